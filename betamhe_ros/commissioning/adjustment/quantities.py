"""The quantities that an adjustment fits, and where each stands in its vector of unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from betamhe_ros.commissioning.adjustment.solver import Unknowns
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, Indices, Points
from betamhe_ros.settings import LocalizerSettings


@dataclass(frozen=True)
class Quantity:
    """A calibration parameter. A fit that is less sure than `prior_sigma` adds nothing."""

    name: str
    unit: str
    prior_sigma: float
    needs_truth: bool = False  # whether the poses or the map could take up a change in it


LIDAR = (
    Quantity("lidar_delay", "s", 0.05, needs_truth=True),
    Quantity("lidar_x", "m", 0.05, needs_truth=True),
    Quantity("lidar_y", "m", 0.05, needs_truth=True),
    Quantity("lidar_yaw", "rad", 0.03, needs_truth=True),
    Quantity("range_scale", "", 0.02, needs_truth=True),
    Quantity("range_offset", "m", 0.05),
)
WHEELS = (
    Quantity("speed_scale", "", 0.05),
    Quantity("speed_bias", "m/s", 0.01),
    Quantity("turn_scale", "", 0.1),
    Quantity("turn_bias", "rad/s", 0.01),
    Quantity("odometry_yaw", "rad", 0.05),
    Quantity("odometry_delay", "s", 0.1),
)
QUANTITIES = LIDAR + WHEELS
MOUNTING = ("lidar_x", "lidar_y", "lidar_yaw")  # the parts of the setting lidar_mounting
LANDMARK_PRIOR_SIGMA = 0.1  # m in each coordinate, as from a tape measure
_POSE_PRIOR_SIGMA = 0.1  # m and rad
_STEP = 0.05  # prior sigmas, for central differences. The delays need one that spans some jitter.

# The unknowns are these quantities, then x and y of each landmark, then any unknown poses.
LIDAR_INDICES = tuple(range(len(LIDAR)))
MOUNTING_INDICES = tuple(i for i, quantity in enumerate(LIDAR) if quantity.name in MOUNTING)
_NAMES = [quantity.name for quantity in QUANTITIES]
RANGE_SCALE = _NAMES.index("range_scale")
RANGE_OFFSET = _NAMES.index("range_offset")
ODOMETRY_YAW = _NAMES.index("odometry_yaw")
WHEEL_INDICES = tuple(range(len(LIDAR), len(QUANTITIES)))


def prior_values(settings: LocalizerSettings, mounting: Mounting) -> Floats:
    values = settings.values() | dict(zip(MOUNTING, mounting.pose, strict=True))
    return np.array([values[quantity.name] for quantity in QUANTITIES])


def unknowns_of(quantities: Floats, landmarks: Floats, poses: Floats) -> Unknowns:
    """All are free, but for poses that are NaN. A pose has no prior, only a first guess."""
    values = np.concatenate([quantities, landmarks.ravel(), poses.ravel()])
    priors = np.concatenate([quantities, landmarks.ravel(), np.full(poses.size, np.nan)])
    prior_sigmas = np.r_[
        [quantity.prior_sigma for quantity in QUANTITIES],
        np.full(landmarks.size, LANDMARK_PRIOR_SIGMA),
        np.full(poses.size, _POSE_PRIOR_SIGMA),
    ]
    no_constraints = sparse.csr_matrix((0, len(values)))
    return Unknowns(
        values, priors, prior_sigmas, _STEP * prior_sigmas, np.isfinite(values), no_constraints
    )


def rigid_motions(unknowns: Unknowns, count: int) -> Floats:
    """Rows for the free landmarks' common shift in x and in y, their turn, and their growth."""
    x, y = landmark_indices(np.arange(count))
    points = landmarks_in(unknowns.values, count)
    free = unknowns.free[x]
    arms = (points - points[free].sum() / max(free.sum(), 1)) * free
    rows = np.zeros((4, len(unknowns.values)))
    rows[0, x] = 1.0
    rows[1, y] = 1.0
    rows[2, x] = -arms.imag
    rows[2, y] = arms.real
    rows[3, x] = arms.real
    rows[3, y] = arms.imag
    return rows


def landmarks_in(values: Floats, count: int) -> Points:
    x, y = landmark_indices(np.arange(count))
    return values[x] + 1j * values[y]


def poses_in(values: Floats, landmark_count: int) -> Floats:
    return values[len(QUANTITIES) + 2 * landmark_count :].reshape(-1, 3)


def landmark_indices(landmarks: Indices) -> tuple[Indices, Indices]:
    return len(QUANTITIES) + 2 * landmarks, len(QUANTITIES) + 2 * landmarks + 1


def pose_indices(scans: Indices, landmark_count: int) -> tuple[Indices, ...]:
    return tuple(len(QUANTITIES) + 2 * landmark_count + 3 * scans + axis for axis in range(3))
