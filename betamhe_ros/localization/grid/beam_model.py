"""How much a scan speaks for a pose on a grid: each beam is a hit, short of the map, or through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.grid.map import FREE, OCCUPIED
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.reference import Evidence
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.registration.icp import Source

TOLERANCE = (0.03, 0.004)  # m, and m for each metre of range, that a hit may miss by on any map
BEHIND = 0.25  # m by which a return must lie behind a wall to have passed through it
MAX_STEPS = 200  # along one beam
PATCH = 1.5  # m; the side of a square of floor that counts as one feature
MAX_LENGTH = 0.4  # m; a far return stands for no more surface than this
# At a right pose the shares of the classes depend on the map, and so the likelihood is a mixture
# over kinds of map. Each row holds a kind's log prior, and then the log likelihood ratios against
# a wrong pose for about a metre of surface that is: a hit, just before a wall, short, through.
MAP_KINDS = np.array(
    [
        [0.0, 1.35, 0.2, -1.9, -4.5],  # true to the site
        [-1.5, 1.1, 0.8, -0.6, -4.5],  # with goods along its walls since
        [-1.0, 0.55, 0.1, -0.15, -1.5],  # without its furniture, or with people about
        [-2.0, 0.5, -0.3, -1.0, -0.2],  # with glass, mirrors or doors drawn as walls
    ]
)
USUAL_TOLERANCE = 0.06  # m; with a wider one, a wrong pose has more hits, and each says less
# What fits another site by chance is a plain corner or corridor, and seldom in full. So a view that
# fits in its details shows that the vehicle is on this map: by a log likelihood ratio of 1 for each
# point of detail that hits, less so much for each piece of surface that does not, up to a limit.
STRAY, MAX_RECOGNITION = 4.0, 10.0


class Beams(NamedTuple):
    """What became of each point of a scan. A point that is in no class says nothing."""

    lidar: complex  # in the map, as are the `ends`
    ends: Points
    classes: Floats  # a row each, from 0 to 1: hit, just before a wall, short, through
    features: Points  # the wall that it passed through, or else its end
    weights: Floats  # how many independent pieces of surface it stands for
    tolerance: float  # m, typical for a hit


def classify(
    walls: Walls, scan: DownsampledScan, source: Source, pose: Pose, error: MapError
) -> Beams:
    ends, lidar = pose.transform(source.points), pose.transform(source.lidar)
    pairs = walls.correspond(ends, lidar, error.depth)
    variances = TOLERANCE[0] ** 2 + 2 * source.variances
    variances += (TOLERANCE[1] ** 2 + error.covariance.item(3)) * scan.ranges**2
    outward, inward = error.depth_bounds(pairs.half_widths)
    misses = pairs.residuals - np.minimum(np.maximum(pairs.residuals, -inward), outward)
    squared = pairs.squared_distances - pairs.residuals**2 + misses**2
    hits = np.exp(-0.5 * (squared / variances / 1.5) ** 2)
    # A beam that ends on a wall may graze others on its way, so only the rest are followed.
    rest = (hits < 0.5).nonzero()[0]
    through, features = np.zeros(len(ends)), ends.copy()
    if len(rest):
        ranges = np.maximum(scan.ranges[rest], 1e-3)
        lengths = np.maximum(ranges - BEHIND - error.depth, 0.0)
        steps = np.linspace(0, 1, min(int(lengths.max() / walls.cell) + 2, MAX_STEPS))
        crossed = lidar + ((ends[rest] - lidar) * lengths / ranges)[:, None] * steps
        blocked = walls.occupancy.take(walls.cells(crossed)) == OCCUPIED
        first = np.arange(len(rest)), blocked.argmax(axis=1)
        through[rest] = blocked[first]
        features[rest] = np.where(blocked[first], crossed[first], ends[rest])
    occupancy, near = walls.occupancy.take(walls.cells(ends)), pairs.squared_distances < 1
    stopped = (1 - hits) * (1 - through)
    before = stopped * (near & (pairs.residuals > 0))
    short = (stopped - before) * (near | (occupancy >= FREE))
    # What is close and not on the map may ride along, and then says nothing of the place.
    classes = np.array([hits, before * scan.static, short * scan.static, (1 - hits) * through])
    weights = 2 * np.sqrt(np.minimum(scan.lengths, MAX_LENGTH) * scan.information_weights)
    tolerance = float(
        (np.sqrt(variances) + (outward + inward) / 3)
        @ scan.information_weights
        / scan.information_weights.sum()
    )
    return Beams(lidar, ends, classes, features, weights, tolerance)


def log_likelihood_ratio(beams: Beams) -> Evidence:
    """For each patch, under the likeliest kind of map."""
    ratios = MAP_KINDS[:, 1:].copy()
    ratios[:, 0] *= min(USUAL_TOLERANCE / beams.tolerance, 1.0) ** 0.5
    counts = beams.classes * beams.weights
    totals = counts.sum(axis=1)
    if totals[1] > totals[0]:  # with few walls in sight, "goods" are as well another, smaller room
        ratios[:, 1] += (ratios[:, 2] - ratios[:, 1]) * (1 - totals[0] / totals[1])
    kind = int((MAP_KINDS[:, 0] + ratios @ totals).argmax())
    gains = (ratios[kind] + MAP_KINDS[kind, 0] / max(totals.sum(), 1e-9)) @ counts
    places = np.floor(beams.features.view(float) / PATCH).view(complex) + (0.5 + 0.5j)
    patches, which = np.unique(places, return_inverse=True)
    return dict(zip(patches.tolist(), np.bincount(which, gains).tolist(), strict=True))


def recognition(beams: Beams, scan: DownsampledScan) -> float:
    """How much the best fit that a search has found speaks for the map as a whole."""
    hits = beams.classes[0]
    gain = float(hits @ scan.detail - STRAY * (1 - hits) @ beams.weights)
    return min(max(gain, 0.0), MAX_RECOGNITION)
