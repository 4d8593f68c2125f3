"""How the grid differs from what the lidar sees, as it is learnt from keyframes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.gaussian import inverse
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.registration.icp import Registration, Source, welsch_weight
from betamhe_ros.registration.surfaces import Correspondences
from betamhe_ros.settings import LocalizerSettings

CELL_NOISE = 0.25  # cells by which a surfel misses its wall on a good map
BEAM_BEARING = 0.1  # of `bearing_noise`: a beam's direction is known far better than an object's
FIRST_DEPTH = 0.6  # cells; between a drawing and a map that SLAM has made

# Standard deviations of the depth in m, and of the stretch
FIRST_DEVIATIONS = np.array([0.12, 0.007])
DRIFT_PER_KEYFRAME = np.array([1e-3, 1e-4])
MAX_STRETCH = 0.06

# A pose that is off also has wide residuals, and a wider kernel would let it stray further. So the
# noise scale follows the scans that fit best: its logarithm falls faster than it rises.
NOISE_SCALE_FALL = 0.4  # for each keyframe
NOISE_SCALE_RISE = 0.05
MIN_NOISE_SCALE = 0.45
MAX_NOISE_SCALE = 3.0
NOISE_SCALE_BETA = 0.7  # of the kernel that finds the scale


class MapError(NamedTuple):
    depth: float  # m behind a drawn wall's face at which the real one lies: 0 on a drawing
    stretch: float = 0.0  # the share by which the map is larger than the lidar's ranges say
    covariance: Floats = np.diag(FIRST_DEVIATIONS**2)  # of those two
    noise_scale: float = 0.7  # the residuals' size, against what the lidar and the cells explain

    @classmethod
    def at_first(cls, resolution: float) -> MapError:
        return cls(depth=FIRST_DEPTH * resolution)

    @property
    def depth_variance(self) -> float:
        return self.covariance.item(0, 0)

    @property
    def stretch_variance(self) -> float:
        return self.covariance.item(1, 1)

    def source(self, scan: DownsampledScan, cell: float, settings: LocalizerSettings) -> Source:
        """Return the scan as ICP is to take it. The variances set the width of the β kernel."""
        variances = settings.range_noise**2 / scan.beams + (CELL_NOISE * cell) ** 2
        variances += (BEAM_BEARING * settings.bearing_noise * scan.ranges) ** 2
        points = scan.points * (1 + self.stretch)
        return Source(points, variances * self.noise_scale**2, scan.information_weights, scan.lidar)

    def depth_bounds(self, pairs: Correspondences) -> tuple[Floats, Floats]:
        """Return how much shallower, and how much deeper, the surface of such walls may lie."""
        half_widths = pairs.half_widths
        doubt = 2 * math.sqrt(self.depth_variance)
        shallowest = np.minimum(max(self.depth - doubt, 0.0), half_widths)
        assumed = np.minimum(self.depth, half_widths) * ~pairs.is_solid
        deepest = np.minimum(self.depth + doubt, half_widths)
        return np.maximum(assumed - shallowest, 0.0), deepest - assumed

    def updated(self, source: Source, registration: Registration) -> MapError:
        """Learn from one keyframe: a Kalman update of the depth and the stretch, and the noise."""
        information, gradient = self._measured(source, registration)
        prior_information = inverse(self.covariance + np.diag(DRIFT_PER_KEYFRAME**2))
        covariance = inverse(prior_information + information)
        depth_change, stretch_change = (-covariance @ gradient).tolist()
        return MapError(
            depth=max(self.depth + depth_change, 0.0),
            stretch=min(max(self.stretch + stretch_change, -MAX_STRETCH), MAX_STRETCH),
            covariance=covariance,
            noise_scale=self._next_noise_scale(source, registration),
        )

    def _measured(self, source: Source, registration: Registration) -> tuple[Floats, Floats]:
        """Return a scan's information on the depth and the stretch, and its cost's gradient.

        The pose is left free, so what a shift of it could explain says nothing.
        """
        pairs = registration.correspondences
        rays = (source.points - source.lidar) * np.exp(1j * registration.pose.yaw)
        # Goods stand before walls and never behind, so only that side gets the benefit of doubt.
        doubtful = registration.variances + self.stretch_variance * np.abs(rays) ** 2
        variances = np.where(pairs.residuals < 0, doubtful, source.variances)
        weights = welsch_weight(2 * pairs.squared_distances / variances)
        # A solid block may be a rack, in which goods stand at any depth. So it teaches nothing.
        precisions = ~pairs.is_solid * weights * source.information_weights / source.variances

        by_depth = pairs.half_widths > 0.7 * self.depth  # a thinner wall has no room for more
        # This is the distance to the wall, and not to the return. A return's own noise would else
        # stand on both sides of the regression, and in an aisle that alone would shrink the map.
        by_stretch = -((rays * pairs.normals.conj()).real + pairs.residuals)
        of_pose = registration.jacobian
        of_map = np.vstack([by_depth, by_stretch, pairs.residuals])
        pose_information = (of_pose * precisions) @ of_pose.T + np.eye(3)
        coupling = (of_pose * precisions) @ of_map.T
        schur = (of_map * precisions) @ of_map.T
        schur -= coupling.T @ np.linalg.solve(pose_information, coupling)
        return schur[:2, :2], schur[:2, 2]

    def _next_noise_scale(self, source: Source, registration: Registration) -> float:
        """Step toward an M-estimate of the scale, from the returns that lie behind their walls."""
        pairs = registration.correspondences
        is_behind = pairs.residuals < 0
        squared = pairs.squared_distances / registration.variances
        weights = np.exp(-NOISE_SCALE_BETA / 2 * squared) * source.information_weights * is_behind
        variance_ratio = ((1 + NOISE_SCALE_BETA) * (weights @ squared) + 1) / (weights.sum() + 1)

        # Scatter has two like tails. A long one in front is goods, which must not widen the kernel.
        in_tails = source.information_weights * (squared > 2**2) * (pairs.squared_distances < 1)
        is_scatter = in_tails @ ~is_behind < 2 * (in_tails @ is_behind)
        most = NOISE_SCALE_RISE if is_scatter else 0.0
        change = min(max(math.log(variance_ratio), -NOISE_SCALE_FALL), most)
        return min(max(self.noise_scale * math.exp(change), MIN_NOISE_SCALE), MAX_NOISE_SCALE)
