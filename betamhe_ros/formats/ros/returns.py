"""The message on `returns`: all that `lidar_node` knows of a sweep and `detections` does not say.

It is a `PointCloud2` of one point whose fields are arrays of float64, as PCL sends a descriptor.
So it has a header and names, and a live localizer gets the very numbers that a replay's does.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import Sweep
from betamhe_ros.formats.ros.message_writer import MessageWriter
from betamhe_ros.formats.ros.messages import frame_name, stamp_to_seconds
from betamhe_ros.preprocessing.inputs import Detections, Returns
from betamhe_ros.registration.geometry import Floats

_FLOAT64 = 8  # sensor_msgs/PointField.FLOAT64
_AS_SENT = ["x", "y", "z", "range", "bearing"]  # the fields of `detections`, each a float32
_MOST_WAITING = 16  # sweeps, of all lidars, whose detections have yet to be read
_ROUNDING = 1e-5  # of a range, or in rad: more than float32 loses, and less than any noise


def returns_message(write: MessageWriter, header: Any, detections: Detections) -> Any:
    """Of detections that `detect` has made."""
    returns = detections.returns
    assert returns is not None
    arrays = {
        "view": np.array(
            [returns.step, returns.first, returns.span, returns.reach, detections.bright]
        ),
        "points": np.ascontiguousarray(returns.points).view(float),  # x and y in turn
        "detected": np.concatenate([detections.ranges, detections.bearings]),
    }
    if returns.lags is not None and detections.lags is not None:
        arrays["lags"] = np.concatenate([returns.lags, detections.lags])
    if returns.masked is not None:
        arrays["masked"] = returns.masked
    field = write.types("sensor_msgs/msg/PointField")
    fields = []
    size = 0
    for name, values in arrays.items():
        fields.append(field(name=name, offset=size, datatype=_FLOAT64, count=len(values)))
        size += values.nbytes
    data = np.concatenate(list(arrays.values())).astype("<f8", copy=False).view(np.uint8)
    return write.types("sensor_msgs/msg/PointCloud2")(
        header=header,
        height=1,
        width=1,
        fields=fields,
        is_bigendian=False,
        point_step=size,
        row_step=size,
        data=write.sequence(data),
        is_dense=True,
    )


def read_returns(message: Any) -> Detections:
    """The detections as `detect` made them, but for their time and frame."""
    try:
        data = bytearray(message.data)
        arrays: dict[str, Floats] = {
            field.name: np.frombuffer(data, "<f8", field.count, field.offset)
            for field in message.fields
        }
        values = np.frombuffer(data, "<f8")
        step, first, span, reach, bright = arrays["view"].tolist()
        points = arrays["points"].view(complex)
        ranges, bearings = arrays["detected"].reshape(2, -1)
        lags = arrays["lags"].reshape(len(points) + len(ranges)) if "lags" in arrays else None
    except (KeyError, ValueError):
        raise InputError("it is not as lidar_node packs its returns") from None
    if np.count_nonzero(np.isfinite(values)) < len(values):
        raise InputError("the returns hold NaN or infinity")
    of_points, of_detections = (None, None) if lags is None else np.split(lags, [len(points)])
    returns = Returns(points, step, of_points, first, span, reach, arrays.get("masked"))
    return Detections(0.0, ranges, bearings, None, None, returns, bool(bright), of_detections)


def completed(detections: Detections, original: Detections) -> Detections:
    """`detections` with the rest of their sweep. A node on the way may have altered them."""
    ranges = detections.ranges
    bearings = detections.bearings
    lags = None
    if len(original):
        twins = np.abs(bearings[:, None] - original.bearings).argmin(axis=1)
        exact_ranges = original.ranges[twins]
        exact_bearings = original.bearings[twins]
        ranges = np.where(np.abs(ranges - exact_ranges) < _ROUNDING * ranges, exact_ranges, ranges)
        bearings = np.where(np.abs(bearings - exact_bearings) < _ROUNDING, exact_bearings, bearings)
        lags = None if original.lags is None else original.lags[twins]
    elif not len(detections):
        lags = original.lags
    return replace(
        detections,
        ranges=ranges,
        bearings=bearings,
        lags=lags,
        returns=original.returns,
        bright=original.bright,
    )


class RecordedReturns:
    """Pairs a bag's `returns` with the `detections` of the same frame and stamp that follow."""

    def __init__(self) -> None:
        self._waiting: deque[Detections] = deque(maxlen=_MOST_WAITING)

    def add(self, message: Any) -> None:
        time = stamp_to_seconds(message.header.stamp)
        frame = frame_name(message.header.frame_id)
        self._waiting.append(replace(read_returns(message), time=time, frame=frame))

    def complete(self, sweep: Sweep) -> Sweep:
        """Give detections the rest of their sweep, if that has come."""
        if isinstance(sweep, Detections):
            for original in reversed(self._waiting):
                if (original.time, original.frame) == (sweep.time, sweep.frame):
                    self._waiting.remove(original)
                    return completed(sweep, original)
        return sweep


def is_unaltered(message: Any, original: Detections) -> bool:
    """Whether a message on `detections` is still as `lidar_node` sent it for a level lidar. That
    is far quicker to tell than to read it."""
    count = len(original)
    data = message.data
    if len(data) != 20 * count or [field.name for field in message.fields] != _AS_SENT:
        return False
    sent = np.array((original.ranges, original.bearings), "<f4")
    return np.frombuffer(data, "<f4").reshape(count, 5).T[3:].tobytes() == sent.tobytes()
