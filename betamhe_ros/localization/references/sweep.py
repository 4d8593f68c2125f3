"""A search of the whole site that takes several scans, while the vehicle drives on."""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from betamhe_ros.registration.geometry import Floats, Pose

# Each yield ends one scan's share of the work. That share is counted in operations and not in
# seconds, so a result does not depend on the machine. It returns rows of x, y and yaw.
Work = Generator[None, None, Floats]


class Sweep:
    def __init__(self) -> None:
        self._work: Work | None = None
        self._start = Pose()

    def advance(self, pose: Pose, begin: Callable[[], Work]) -> Floats | None:
        """Do a share. The last one returns the poses found, carried on by the motion since the
        first. `pose` is the vehicle's in any frame that does not jump."""
        if self._work is None:
            self._work, self._start = begin(), pose
        try:
            next(self._work)
        except StopIteration as finished:
            self._work, since = None, self._start.inverse().compose(pose)
            poses = finished.value
            shifts = since.position * np.exp(1j * poses[:, 2])
            return poses + np.column_stack([shifts.real, shifts.imag, 0 * shifts.real + since.yaw])
        return None

    def stop(self) -> None:
        self._work = None
