"""The peers, each behind `start(pose)` and `step(sample)`, on the default settings' noise."""

from __future__ import annotations

import math
import warnings
from typing import Any

import casadi as ca
import gtsam
import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from betamhe_ros.estimation import BetaMHE, Model
from betamhe_ros.experiments.vehicle import START_COVARIANCE
from betamhe_ros.experiments.vehicle_pieces import IdentifiedScan
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.localization.solver import TOLERANCE
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING
from betamhe_ros.registration.geometry import Floats, wrap
from betamhe_ros.settings import LocalizerSettings

HORIZON = 10
SETTINGS = LocalizerSettings()
CONES = warehouse_map().positions
AHEAD = WAREHOUSE_MOUNTING.x  # m from the base to the lidar


def _drive(pose: Any, control: Any, functions: Any = math) -> list[Any]:
    return [
        pose[0] + control[0] * functions.cos(pose[2]),
        pose[1] + control[0] * functions.sin(pose[2]),
        pose[2] + control[1],
    ]


def _sight(pose: ca.SX, geometry: ca.SX) -> ca.SX:
    """Predict a cone's range and bearing. `geometry` holds its place and the lidar's mounting."""
    cos = ca.cos(pose[2])
    sin = ca.sin(pose[2])
    ray = geometry[:2] - pose[:2] - ca.blockcat([[cos, -sin], [sin, cos]]) @ geometry[2:]
    return ca.vertcat(ca.norm_2(ray), ca.atan2(ray[1], ray[0]) - pose[2])


# The paper's problem, which every solver here gets: the pose alone, at 15 Hz
MODEL = Model(
    lambda pose, control: ca.vertcat(*_drive(pose, control, ca)),
    _sight,
    np.diag([SETTINGS.forward_noise, SETTINGS.sideways_noise, SETTINGS.turn_noise]) ** 2 / 15,
    np.diag([SETTINGS.range_noise, SETTINGS.bearing_noise]) ** 2,
    inputs=2,
    parameters=4,
    state_angles=(2,),
    measurement_angles=(1,),
)


class Ours:
    def __init__(self, **options: Any) -> None:
        options = {"horizon": HORIZON, "tolerance": TOLERANCE, "max_observations": 3} | options
        self._estimator = BetaMHE(MODEL, np.zeros(3), np.eye(3), **options)

    def start(self, pose: Floats) -> None:
        self._estimator.reset(pose, START_COVARIANCE)

    def step(self, sample: IdentifiedScan) -> Floats:
        measured = sample.measured
        control = sample.control
        return self._estimator.step(measured, control, parameters=sample.geometry).mean


class Gtsam:
    """A fixed-lag smoother over the lidar's poses. Welsch with c = √(2/β) is the β loss."""

    def __init__(self) -> None:
        noise = gtsam.noiseModel
        welsch = noise.mEstimator.Welsch.Create(math.sqrt(2 / SETTINGS.beta))
        sighting = noise.Diagonal.Sigmas([SETTINGS.bearing_noise, SETTINGS.range_noise])
        self._sighting = noise.Robust.Create(welsch, sighting)
        self._motion = noise.Gaussian.Covariance(MODEL.Q)
        self._lidar = gtsam.Pose2(AHEAD, 0, 0)
        self._base = self._lidar.inverse()
        self._cones = [gtsam.symbol("l", index) for index in range(len(CONES))]

    def start(self, pose: Floats) -> None:
        self._smoother = gtsam.BatchFixedLagSmoother(float(HORIZON))
        self._key = 0
        self._pose = gtsam.Pose2(*pose).compose(self._lidar)
        factors = gtsam.NonlinearFactorGraph()
        values = gtsam.Values()
        factors.add(
            gtsam.PriorFactorPose2(
                0, self._pose, gtsam.noiseModel.Gaussian.Covariance(START_COVARIANCE)
            )
        )
        for key, place in zip(self._cones, CONES, strict=True):
            factors.add(
                gtsam.PriorFactorPoint2(key, place, gtsam.noiseModel.Isotropic.Sigma(2, 1e-4))
            )
            values.insert(key, place)
        self._update(factors, values)

    def step(self, sample: IdentifiedScan) -> Floats:
        forward, turn = sample.control
        move = self._base.compose(gtsam.Pose2(forward, 0, turn)).compose(self._lidar)
        self._key = self._key + 1
        self._pose = self._pose.compose(move)
        factors = gtsam.NonlinearFactorGraph()
        factors.add(gtsam.BetweenFactorPose2(self._key - 1, self._key, move, self._motion))
        for cone, (distance, bearing) in zip(self._cones, sample.measured.tolist(), strict=True):
            factors.add(
                gtsam.BearingRangeFactor2D(
                    self._key, cone, gtsam.Rot2(bearing), distance, self._sighting
                )
            )
        self._update(factors, gtsam.Values())
        base = self._pose.compose(self._base)
        return np.array([base.x(), base.y(), base.theta()])

    def _update(self, factors: Any, values: Any) -> None:
        values.insert(self._key, self._pose)
        times: Any = dict.fromkeys((self._key, *self._cones), float(self._key))  # the cones stay
        self._smoother.update(factors, values, times)
        self._pose = self._smoother.calculateEstimatePose2(self._key)


class FilterPy:
    """FilterPy's UKF, with residuals that wrap, as its docs advise for bearings."""

    def start(self, pose: Floats) -> None:
        points = MerweScaledSigmaPoints(3, alpha=0.1, beta=2.0, kappa=0.0)
        ukf = UnscentedKalmanFilter(
            dim_x=3,
            dim_z=6,
            dt=1.0,
            hx=self._sight,
            fx=lambda x, _, control: _drive(x, control),
            points=points,
            residual_z=self._residual,
        )
        self._filter = ukf
        ukf.x = pose.copy()
        ukf.P = START_COVARIANCE
        ukf.Q = MODEL.Q
        ukf.R = np.kron(np.eye(3), MODEL.R)

    def step(self, sample: IdentifiedScan) -> Floats:
        self._filter.predict(control=sample.control)
        self._filter.update(sample.measured.ravel())
        return self._filter.x

    @staticmethod
    def _sight(pose: Floats) -> Floats:
        x, y, yaw = pose.tolist()
        rays = (CONES - (x + AHEAD * math.cos(yaw), y + AHEAD * math.sin(yaw))).tolist()
        return np.array(
            [v for dx, dy in rays for v in (math.hypot(dx, dy), math.atan2(dy, dx) - yaw)]
        )

    @staticmethod
    def _residual(first: Floats, second: Floats) -> Floats:
        difference = first - second
        difference[1::2] = wrap(difference[1::2])
        return difference


class DoMpc:
    """do-mpc's MHE with the default objective. The inputs have no noise, as its docs advise."""

    def __init__(self) -> None:
        warnings.filterwarnings("ignore", module="do_mpc|casadi")  # its own, of optional parts
        import do_mpc

        model = do_mpc.model.Model("discrete")
        pose = model.set_variable("_x", "pose", (3, 1))
        control = model.set_variable("_u", "control", (2, 1))
        model.set_rhs("pose", ca.vertcat(*_drive(pose, control, ca)), process_noise=True)
        sights = [MODEL.measurement(pose, [*cone, AHEAD, 0.0]) for cone in CONES]
        model.set_meas("sights", ca.vertcat(*sights), meas_noise=True)
        model.set_meas("inputs", control, meas_noise=False)
        model.setup()
        mhe = do_mpc.estimator.MHE(model)
        self._mhe = mhe
        mhe.settings.n_horizon = HORIZON
        mhe.settings.t_step = 1.0
        mhe.settings.meas_from_data = True
        mhe.settings.supress_ipopt_output()
        P_v = np.linalg.inv(np.kron(np.eye(3), MODEL.R))
        P_w = np.linalg.inv(MODEL.Q)
        mhe.set_default_objective(np.linalg.inv(START_COVARIANCE), P_v, P_w=P_w)
        mhe.setup()

    def start(self, pose: Floats) -> None:
        self._mhe.reset_history()
        self._mhe.x0 = pose
        self._yaw = pose[2]
        self._mhe.set_initial_guess()

    def step(self, sample: IdentifiedScan) -> Floats:
        measured = sample.measured.copy()  # it knows no angles, so give each bearing its turn
        measured[:, 1] = wrap(measured[:, 1] + self._yaw) - self._yaw
        pose = self._mhe.make_step(np.r_[measured.ravel(), sample.control]).ravel()
        self._yaw = pose[2]
        return pose
