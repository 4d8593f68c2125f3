"""The objects that stand free in a scan, whatever their size, each with its radius as measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.diagnosis.sample import LocalizedScan
from betamhe_ros.preprocessing.detection import MEAN_DEPTH
from betamhe_ros.registration.geometry import Floats, Points

_GAP = 0.25  # m of free space around an object
_LARGEST = 0.5  # m of radius
_SAME_BEARING = 1e-4  # rad


class ObjectOutlines(NamedTuple):
    fronts: Points  # the mean of each one's returns, in the lidar's frame as seen from above
    radii: Floats  # m, from how wide each one looks

    @classmethod
    def of(cls, scan: LocalizedScan) -> ObjectOutlines:
        returns = scan.detections.returns
        if returns is None or not len(returns.points):
            return cls(np.empty(0, dtype=complex), np.empty(0))
        points = scan.returns
        starts = np.flatnonzero(np.abs(np.diff(points, prepend=np.inf)) > _GAP)
        beams = np.diff(starts, append=len(points))
        fronts = (np.add.reduceat(points, starts) / beams).astype(complex)
        first = points[starts]
        last = points[starts + beams - 1]
        # A thin beam stops half a step short of each edge on average, and a wide one does not.
        radii = np.abs(fronts) * (np.abs(np.angle(last * first.conj())) + returns.step / 2) / 2
        small = (beams >= 2) & (radii < _LARGEST)
        return cls(fronts[small], radii[small])

    @property
    def centres(self) -> Points:
        return self.fronts + MEAN_DEPTH * self.radii * np.exp(1j * np.angle(self.fronts))

    def assumed_radii(self, detected: Points) -> Floats:
        """For each object the radius that the detector gave it, or NaN if it passed it over.

        The detector puts a centre behind the returns by a share of `cone_radius`, so that setting
        shows in the data even to a node that does not have it.
        """
        if not len(detected) or not len(self.fronts):
            return np.full(len(self.fronts), np.nan)
        apart = np.abs(np.angle(detected * self.fronts[:, None].conj()))
        depths = np.abs(detected[apart.argmin(axis=1)]) - np.abs(self.fronts)
        same = apart.min(axis=1) < _SAME_BEARING
        return np.where(same, depths / MEAN_DEPTH, np.nan)
