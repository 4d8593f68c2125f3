"""While no landmark is seen, the clutter that stood still around the vehicle steadies the pose.

It only takes the drift out of dead reckoning. It confirms nothing, so the status stays
`dead_reckoning`, the covariance keeps growing, and the time-outs keep running.
"""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.references.alignment import Aligner
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.scene import Objects
from betamhe_ros.localization.sensing.sensor import ANY_LANDMARK, Sensor

FEWEST = 3  # objects that must agree; fewer may be someone walking past


class Anchors:
    def __init__(self, steady: Objects, belief: Belief, sensor: Sensor) -> None:
        """`steady` are the objects of the last scans, as seen from `belief`."""
        self._aligner = None
        if len(steady.points) >= FEWEST:
            points = belief.pose.transform(steady.points)
            site = LandmarkMap([""] * len(points), np.column_stack([points.real, points.imag]))
            self._aligner = Aligner(site, sensor)

    def steadied(self, belief: Belief, objects: Objects) -> Belief:
        if self._aligner is None:
            return belief
        unnamed = objects._replace(labels=np.full(len(objects.points), ANY_LANDMARK))
        fits = self._aligner.fit(np.array([belief.pose]), unnamed, belief, {})
        if fits and len(fits[0].pairs) >= FEWEST:
            return belief._replace(pose=fits[0].belief.pose)
        return belief
