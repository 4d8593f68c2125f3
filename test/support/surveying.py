"""Where a simulated drive's beams really end, for comparing them with its maps."""

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.simulation.casting import as_rows


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def true_path(events):
    return np.array([true.pose.position for true in of_kind(TruePose, events)])


def ends(simulation, events, min_intensity=0.0):
    """Return the place in the map of every return that is at least this bright."""
    points = []
    for scan, true in zip(of_kind(Scan, events), of_kind(TruePose, events), strict=True):
        (beams,) = np.isfinite(scan.ranges).nonzero()
        if min_intensity:
            beams = beams[scan.intensities[beams] >= min_intensity]
        bearings = scan.angle_min + scan.angle_increment * beams
        points.append(simulation.true_mounting.placed(true.pose, scan.ranges[beams], bearings))
    return np.concatenate(points)


def distances(points, to):
    return cKDTree(as_rows(to)).query(as_rows(points))[0]


def cells_at(grid, points):
    places = grid.origin.inverse().transform(points) / grid.resolution
    return grid.cells[places.imag.astype(int), places.real.astype(int)]
