"""The topic `external_pose`: where another system, such as tags or a radio, puts the vehicle."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from geometry_msgs.msg import PoseWithCovarianceStamped

from betamhe_ros.formats.ros.external_poses import read_external_pose
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.preprocessing.inputs import ExternalPose

# Tags come seldom and at no fixed rate, so the rate is a count over a long window.
_RATE_WINDOW = 10.0  # s
_MOST_ARRIVALS = 1000  # that are remembered


class ExternalPoseInput:
    """A message in another frame, or one that holds NaN, is refused with a warning."""

    def __init__(
        self, node: BaseNode, map_frame: str, on_pose: Callable[[ExternalPose], None]
    ) -> None:
        self._frame = map_frame
        self._on_pose = on_pose
        self._arrivals: deque[float] = deque(maxlen=_MOST_ARRIVALS)
        self._inbox = Inbox(node, PoseWithCovarianceStamped, "external_pose", self._take)

    def drain(self) -> None:
        """Take in every pose that has arrived, so that a scan never overtakes one."""
        self._inbox.drain()

    def values(self) -> dict[str, str]:
        if not self._arrivals:
            return {"external_pose rate (Hz)": "0.0", "external_pose age (s)": "never"}
        now = time.monotonic()
        window = min(now - self._arrivals[0], _RATE_WINDOW)
        count = sum(now - arrival < window for arrival in self._arrivals)
        return {
            "external_pose rate (Hz)": f"{count / window if count else 0.0:.1f}",
            "external_pose age (s)": f"{now - self._arrivals[-1]:.3f}",
        }

    def _take(self, message: PoseWithCovarianceStamped, received: float) -> None:
        self._arrivals.append(time.monotonic())
        self._on_pose(read_external_pose(message, received, self._frame))
