"""How the grid differs from what the lidar sees, estimated while driving."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.gaussian import inverse
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.registration.icp import Registration, Source
from betamhe_ros.settings import LocalizerSettings

CELL_NOISE = 0.25  # cells by which a surfel misses its wall on a good map
BEAM_BEARING = 0.1  # of `bearing_noise`: a beam's direction is known far better than an object's
NOISE_SCALES = (0.45, 3.0)  # the bounds
# Of its logarithm, a second. A pose that is off also has wide residuals, and a wider kernel would
# let it stray further. So the scale follows the scans that fit best: it falls faster than it rises.
SCALE_RATES = (-0.4, 0.05)
SCALE_BETA = 0.7  # of the kernel that finds the scale
# Of the depth in m and the stretch: the standard deviations at the start, and after a second
PRIOR, DRIFT = np.array([0.12, 0.007]), np.array([1e-3, 1e-4])
MAX_STRETCH = 0.06


class MapError(NamedTuple):
    depth: float  # m behind a drawn wall's face at which the real one lies: 0 on a drawing
    stretch: float = 0.0  # the share by which the map is larger than the lidar's ranges say
    covariance: Floats = np.diag(PRIOR**2)  # of those two
    noise_scale: float = 0.7  # the residuals' size, against what the lidar and the cells explain

    def source(self, scan: DownsampledScan, cell: float, settings: LocalizerSettings) -> Source:
        """The scan as the matcher is to take it. The variances set the width of the β kernel."""
        variances = settings.range_noise**2 / scan.beams + (CELL_NOISE * cell) ** 2
        variances += (BEAM_BEARING * settings.bearing_noise * scan.ranges) ** 2
        points = scan.points * (1 + self.stretch)
        return Source(points, variances * self.noise_scale**2, scan.information_weights, scan.lidar)

    def depth_bounds(self, half_widths: Floats) -> tuple[Floats, Floats]:
        """How much shallower and deeper than `depth` the surface of such walls may yet lie."""
        doubt = 2 * math.sqrt(self.covariance.item(0))
        lowest, assumed, deepest = np.minimum.outer(
            [max(self.depth - doubt, 0.0), self.depth, self.depth + doubt], half_widths
        )
        return assumed - lowest, deepest - assumed

    def updated(self, source: Source, found: Registration, seconds: float) -> MapError:
        """A Kalman update of the depth and the stretch, with the pose left free, and an
        M-estimate of the scale. A second of scans counts as one measurement."""
        residuals, normals, squared, half_widths = found.correspondences
        rays = (source.points - source.lidar) * np.exp(1j * found.pose.yaw)
        # Goods stand before walls and never behind, so only that side gets the benefit of doubt.
        behind = residuals < 0
        doubtful = found.variances + self.covariance.item(3) * np.abs(rays) ** 2
        variances = np.where(behind, doubtful, source.variances)
        weights = np.exp(-0.1 * squared / variances) * source.information_weights / source.variances
        slopes = [half_widths > 0.7 * self.depth, -(rays * normals.conj()).real]
        terms = np.vstack([found.jacobian, *slopes, residuals])
        sums = (terms * weights) @ terms.T
        sums = sums[3:, 3:] - sums[3:, :3] @ np.linalg.solve(sums[:3, :3] + np.eye(3), sums[:3, 3:])
        prior = inverse(self.covariance + np.diag(DRIFT**2 * seconds))
        covariance = inverse(prior + seconds * sums[:2, :2])
        depth, stretch = ((self.depth, self.stretch) - seconds * covariance @ sums[:2, 2]).tolist()

        normalized = squared / found.variances
        weights = np.exp(-SCALE_BETA / 2 * normalized) * source.information_weights * behind
        ratio = ((1 + SCALE_BETA) * (weights @ normalized) + 1) / (weights.sum() + 1)
        # Scatter has two like tails. A long one in front is goods, which must stay out.
        tails = source.information_weights * (normalized > 4) * (squared < 1)
        symmetric = bool(tails @ ~behind < 2 * (tails @ behind))
        rate = min(max(math.log(ratio), SCALE_RATES[0]), SCALE_RATES[1] * symmetric)
        scale = self.noise_scale * math.exp(rate * seconds)
        stretch = min(max(stretch, -MAX_STRETCH), MAX_STRETCH)
        scale = min(max(scale, NOISE_SCALES[0]), NOISE_SCALES[1])
        return MapError(max(depth, 0.0), stretch, covariance, scale)
