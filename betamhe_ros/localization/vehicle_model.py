"""The vehicle as the estimator sees it: how it moves, and what its lidar measures."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from statistics import NormalDist

import casadi as ca
import numpy as np

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Estimator, Model
from betamhe_ros.estimation.algebra import wrapped
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

TOLERANCE = 0.03  # standard deviations; a step this small leaves well under a millimetre
GATE = 0.999  # the share of good values that the gated EKF lets through
WALL_ROW = 12  # numbers in each of `pose_rows`


def vehicle_model(settings: LocalizerSettings, walls: bool = False) -> Model:
    """The state is (x, y, yaw), and the input the step (dx, dy, dyaw) in the vehicle's frame.

    A measurement is (range, bearing) from the lidar, with the bearing counted from the
    vehicle's heading. Its parameters are the landmark's x and y, and the lidar's on the vehicle.
    With `walls`, a measurement may also be one of `pose_rows`.
    """
    drift = max(settings.forward_noise, settings.sideways_noise)
    return _model(drift, settings.turn_noise, settings.range_noise, settings.bearing_noise, walls)


def make_estimator(
    settings: LocalizerSettings, max_observations: int, walls: bool = False
) -> Estimator:
    """The estimator that the settings name, waiting to be `reset` to a pose."""
    start = vehicle_model(settings, walls), np.zeros(3), np.eye(3)
    if settings.estimator == "ukf":
        return UKF(*start, max_observations=max_observations)
    if settings.estimator in ("ekf", "gated-ekf"):
        gate = GATE if settings.estimator == "gated-ekf" else None
        return EKF(*start, gate=gate, max_observations=max_observations)
    return BetaMHE(
        *start,
        beta=settings.beta if settings.estimator == "beta-mhe" else 0.0,
        horizon=settings.horizon,
        loss=settings.loss,
        arrival_cost=settings.arrival_cost,
        tolerance=TOLERANCE,
        max_observations=max_observations,
    )


def loss_of(settings: LocalizerSettings) -> Callable[[Floats], Floats]:
    """The weight that the estimator gives to squared residuals, in standard deviations."""
    if settings.estimator == "gated-ekf":
        limit = NormalDist().inv_cdf((1 - GATE) / 2) ** 2
        return lambda squared: (squared < limit).astype(float)
    slope = -settings.beta / 2 if settings.estimator == "beta-mhe" else 0.0
    return lambda squared: np.exp(slope * squared)


def pose_rows(
    pose: Pose,
    yaw: float,
    rows: Sequence[tuple[float, float, float, float]],
    settings: LocalizerSettings,
) -> list[tuple[float, ...]]:
    """What a scan's walls come down to, as two of the model's measurements.

    The three `rows` have unit variance, are linear in the offset from `pose`, and are given in a
    frame with this `yaw`.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    scales = settings.range_noise, settings.bearing_noise, settings.range_noise
    a, b, c = (
        (scale * value, scale * (cos * x - sin * y), scale * (sin * x + cos * y), scale * turn)
        for scale, (x, y, turn, value) in zip(scales, rows, strict=True)
    )
    return [
        (a[0], b[0], *pose, *a[1:], *b[1:], 1.0),
        (c[0], math.nan, *pose, *c[1:], 0.0, 0.0, 0.0, 1.0),
    ]


@lru_cache(maxsize=4)  # a model keeps its compiled functions, which a sweep needs again and again
def _model(
    drift: float, turn_drift: float, range_noise: float, bearing_noise: float, walls: bool
) -> Model:
    return Model(
        _move,
        _measure_either if walls else _measure,
        Q=np.diag([drift**2, drift**2, turn_drift**2]) * SCAN_PERIOD,
        R=np.diag([range_noise**2, bearing_noise**2]),
        inputs=3,
        parameters=WALL_ROW - 2 if walls else 4,
        state_angles=(2,),
        measurement_angles=(1,),
    )


def _rotate(vector: ca.SX, yaw: ca.SX) -> ca.SX:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])


def _move(pose: ca.SX, step: ca.SX) -> ca.SX:
    return pose + ca.vertcat(_rotate(step[:2], pose[2]), step[2])


def _measure(pose: ca.SX, parameters: ca.SX) -> ca.SX:
    landmark, lidar = parameters[:2], parameters[2:]
    ray = landmark - pose[:2] - _rotate(lidar, pose[2])
    return ca.vertcat(ca.norm_2(ray), ca.atan2(ray[1], ray[0]) - pose[2])


def _measure_either(pose: ca.SX, parameters: ca.SX) -> ca.SX:
    offset = wrapped(pose - parameters[:3], (2,))
    linear = ca.vertcat(ca.dot(parameters[3:6], offset), ca.dot(parameters[6:9], offset))
    return ca.if_else(parameters[9], linear, _measure(pose, parameters[:4]))
