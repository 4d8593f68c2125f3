"""The vehicle as the estimator sees it: how it moves, and what its lidar measures."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Estimator, Model
from betamhe_ros.localization.settings import LocalizerSettings

SCAN_PERIOD = 1 / 15  # s; the step for which the model's own Q holds
TOLERANCE = 0.03  # standard deviations; a step this small leaves well under a millimetre
GATE = 0.999  # the share of good values that the gated EKF lets through


def vehicle_model(settings: LocalizerSettings) -> Model:
    """The state is (x, y, yaw), and the input the step (dx, dy, dyaw) in the vehicle's frame.

    A measurement is (range, bearing) from the lidar, with the bearing counted from the
    vehicle's heading. Its parameters are the landmark's x and y, and the lidar's on the vehicle.
    """
    drift = max(settings.forward_noise, settings.sideways_noise)
    return _model(drift, settings.turn_noise, settings.range_noise, settings.bearing_noise)


def make_estimator(settings: LocalizerSettings, max_observations: int) -> Estimator:
    """The estimator that the settings name, waiting to be `reset` to a pose."""
    start = vehicle_model(settings), np.zeros(3), np.eye(3)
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


@lru_cache(maxsize=4)  # a model keeps its compiled functions, which a sweep needs again and again
def _model(drift: float, turn_drift: float, range_noise: float, bearing_noise: float) -> Model:
    return Model(
        _move,
        _measure,
        Q=np.diag([drift**2, drift**2, turn_drift**2]) * SCAN_PERIOD,
        R=np.diag([range_noise**2, bearing_noise**2]),
        inputs=3,
        parameters=4,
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
