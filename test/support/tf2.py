"""One planar link as tf2's buffer answers for it, written apart from the code under test."""

import numpy as np

from betamhe_ros.formats.ros.messages import planar_pose, stamp_to_seconds
from betamhe_ros.registration.geometry import Pose


class Listener:
    """It interpolates between stamps, in whatever order they came, and never extrapolates."""

    def __init__(self, links=()):
        self._poses = {}
        for link in links:
            pose = planar_pose(link.transform.translation, link.transform.rotation)
            self.add(stamp_to_seconds(link.header.stamp), pose)

    def add(self, stamp, pose):
        self._poses[stamp] = pose

    @property
    def newest(self):
        return max(self._poses, default=-np.inf)

    def at(self, time):
        stamps = sorted(self._poses)
        if not stamps or not stamps[0] <= time <= stamps[-1]:
            return None
        x, y, yaw = np.transpose([self._poses[stamp] for stamp in stamps])
        return Pose(*(float(np.interp(time, stamps, each)) for each in (x, y, np.unwrap(yaw))))
