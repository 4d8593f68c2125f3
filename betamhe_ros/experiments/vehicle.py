"""The warehouse vehicle, whose lidar now and then reads 20 m instead of the range to a cone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import casadi as ca
import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.experiments import vehicle_page
from betamhe_ros.experiments.trials import Experiment, MonteCarloRun, PaperContender, Plan, Result
from betamhe_ros.experiments.vehicle_pieces import Piece
from betamhe_ros.settings import LocalizerSettings
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE

PLAN = Plan(
    trials=50,
    betas=(1e-4, 1e-3, 0.01, vehicle_page.PAPER_BETA, 0.5),
    outlier_probabilities=(0.01, 0.05),  # the paper's text gives one, and its figure the other
    horizon=3,  # the paper gives none; this is the reactor's
)
START_COVARIANCE = np.diag([0.01, 0.01, 0.01]) ** 2  # the error that the ground truth states


def experiment(plan: Plan, pieces: Sequence[Piece], settings: LocalizerSettings) -> Experiment:
    """The trials spread evenly over the pieces. Two on one piece differ in their outliers."""
    chosen = [pieces[index * len(pieces) // plan.trials] for index in range(plan.trials)]
    trials = [(plan, index, piece, settings) for index, piece in enumerate(chosen)]
    model = _model(settings.range_noise, settings.bearing_noise)
    describe = partial(vehicle_page.describe, plan, chosen, model)
    return Experiment("Warehouse vehicle", _run, trials, describe)


def _drive(pose: ca.SX, control: ca.SX) -> ca.SX:
    distance = control[0]
    turn = control[1]
    return pose + ca.vertcat(distance * ca.cos(pose[2]), distance * ca.sin(pose[2]), turn)


def _sight(pose: ca.SX, geometry: ca.SX) -> list[ca.SX]:
    cos = ca.cos(pose[2])
    sin = ca.sin(pose[2])
    ray = geometry[:2] - pose[:2] - ca.blockcat(cos, -sin, sin, cos) @ geometry[2:]
    return [ca.norm_2(ray), ca.atan2(ray[1], ray[0]) - pose[2]]


@cache
def _model(range_noise: float, bearing_noise: float) -> Model:
    """Make the paper's model. Its Q is a placeholder, since each step brings its own."""
    R = np.diag([range_noise, bearing_noise]) ** 2
    return Model(
        _drive,
        _sight,
        np.eye(3),
        R,
        inputs=2,
        parameters=4,
        state_angles=[2],
        measurement_angles=[1],
    )


def _run(plan: Plan, index: int, piece: Piece, settings: LocalizerSettings) -> list[Result]:
    model = _model(settings.range_noise, settings.bearing_noise)
    samples = piece.samples
    drift = max(settings.forward_noise, settings.sideways_noise)
    Q_per_second = np.diag([drift, drift, settings.turn_noise]) ** 2
    most_landmarks = max(len(sample.landmarks) for sample in samples)
    all_draws = plan.random(index).random((len(samples), most_landmarks))
    ours = PaperContender("component-mhe", plan.nearest_beta(vehicle_page.PAPER_BETA))

    results = []
    for probability in plan.outlier_probabilities:
        steps = []
        for sample, draws in zip(samples, all_draws, strict=True):
            y = sample.measured.copy()
            y[draws[: len(y)] < probability, 0] = OUTLIER_RANGE
            Q = Q_per_second * sample.duration
            steps.append({"y": y, "u": sample.control, "parameters": sample.geometry, "Q": Q})
        trial = MonteCarloRun(index, probability, piece.truth[1:], steps)
        for contender in [*plan.contenders("ukf", "mhe", "gated-ekf"), ours]:
            estimator = contender.build(
                model, piece.truth[0], START_COVARIANCE, plan.horizon, most_landmarks
            )
            result = trial.run(contender, estimator, angles=[2])
            x_squared, y_squared, yaw_squared = np.mean(result.errors**2, axis=0)
            extra = {
                "position_rmse": np.sqrt(x_squared + y_squared),
                "heading_rmse": np.sqrt(yaw_squared),
            }
            results.append(replace(result, extra_columns=extra))
    return results
