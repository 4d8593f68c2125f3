"""The ways in which a person or a program gives the pose, or asks for it to be found anew."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile
from std_srvs.srv import Empty, Trigger

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import (
    frame_name,
    read_covariance,
    read_pose,
    stamp_to_seconds,
)
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.inputs.twins import POLICIES, Twins
from betamhe_ros.registration.geometry import Floats, Pose

try:
    from nav2_msgs.srv import SetInitialPose
except ImportError:  # it comes with Nav2
    SetInitialPose = None  # type: ignore[assignment, misc, unused-ignore]

# Nav2's simple commander sends one message each second until a pose comes back. Were each copy
# to start the localizer afresh, a wrong one would keep it from ever finding the right place.
_REPEAT = 3.0  # s after a message in which the very same one is not news
_DEPTH = 100  # messages
# The scan after a start pose costs a search, which the topic's time budget does not count.
_MOST_IN_A_SECOND = 10


class PoseRequests:
    """`driven_since` gives the vehicle's step from a stamp up to the localizer's present."""

    def __init__(
        self,
        node: BaseNode,
        map_frame: str,
        *,
        driven_since: Callable[[float], Pose],
        on_pose: Callable[[Pose, Floats], None],
        on_forget: Callable[[], None],
    ) -> None:
        self._node = node
        self._on_pose = on_pose
        self._on_forget = on_forget
        self._driven_since = driven_since
        self._twins = Twins(_DEPTH)
        self._frame = frame_name(map_frame)
        self._last: PoseWithCovarianceStamped | None = None
        self._last_time = -math.inf
        self._starts: deque[float] = deque(maxlen=_MOST_IN_A_SECOND)  # the times of the last few
        for policy in POLICIES:
            qos = QoSProfile(depth=_DEPTH, reliability=policy)
            take = partial(self._take, policy)
            Inbox(node, PoseWithCovarianceStamped, "initialpose", take, qos)
        node.create_service(Trigger, "relocalize", self._relocalize)
        node.create_service(Empty, "reinitialize_global_localization", self._reinitialize)
        # AMCL skips the scans of a vehicle that stands still. Here every scan is used anyway.
        node.create_service(Empty, "request_nomotion_update", lambda _, response: response)
        if SetInitialPose is not None:
            node.create_service(SetInitialPose, "set_initial_pose", self._set_initial_pose)

    def _take(self, policy: Any, message: PoseWithCovarianceStamped, _received: float) -> None:
        if self._twins.is_second(policy, repr(message)):  # as text, since NaN equals nothing
            return
        now = time.monotonic()
        if message != self._last or now - self._last_time > _REPEAT:
            self._count_start()
            self._set_pose(message)
        self._last = message
        self._last_time = now

    def _count_start(self) -> None:
        now = self._node.own_time.now()
        if len(self._starts) == _MOST_IN_A_SECOND and now - self._starts[0] < 1.0:
            raise InputError("too many start poses come; send such a stream to external_pose")
        self._starts.append(now)

    def _set_initial_pose(self, request: Any, response: Any) -> Any:
        try:
            self._set_pose(request.pose)
        except InputError as error:  # the response has no field for it
            self._node.get_logger().warning(f"refused a call of set_initial_pose: {error}")
        return response

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        if (frame := frame_name(message.header.frame_id)) not in ("", self._frame):
            raise InputError(f"its frame is {frame!r}, not {self._frame!r}")
        pose = read_pose(message)
        covariance = read_covariance(message)
        if stamp := stamp_to_seconds(message.header.stamp):
            pose = pose.compose(self._driven_since(stamp))
        self._on_pose(pose, covariance)

    def _relocalize(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._forget()
        response.success = True
        response.message = "searching the whole map"
        return response

    def _reinitialize(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._forget()
        return response

    def _forget(self) -> None:
        self._last = None
        self._on_forget()
