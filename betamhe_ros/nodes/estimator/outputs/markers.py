"""What RViz draws: the map's landmarks, the detections coloured by weight, and the path."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.preprocessing.inputs import Detections

_PERIOD = 0.2  # s; enough for the eye, and markers take longer to build than a pose does
_MAP_PERIOD = 1.0  # s
_MOST_LANDMARKS = 500  # that are drawn, the nearest first
_MOST_LABELS = 20
_PATH_POINTS = 300
_PATH_STEP = 0.1  # m between two of them

_ORANGE = ColorRGBA(r=0.9, g=0.6, b=0.0, a=1.0)
_RED = ColorRGBA(r=0.9, g=0.1, b=0.1, a=1.0)
_BLUE = ColorRGBA(r=0.2, g=0.6, b=1.0, a=1.0)
_GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=0.6)


class Markers:
    """Nothing is built unless someone subscribes."""

    def __init__(self, node: BaseNode, localizer: Localizer, map_frame: str) -> None:
        self._localizer = localizer
        self._header = Header(frame_id=map_frame)
        self._publisher = node.create_publisher(MarkerArray, "markers", 10)
        self._path: deque[complex] = deque(maxlen=_PATH_POINTS)
        self._due = 0.0
        node.every(_MAP_PERIOD, self._show_map)

    def show(self, found: Localization, detections: Detections) -> None:
        if found.pose and not (
            self._path and abs(found.pose.position - self._path[-1]) < _PATH_STEP
        ):
            self._path.append(found.pose.position)
        if time.monotonic() >= self._due and self._publisher.get_subscription_count():
            self._due = time.monotonic() + _PERIOD
            self._publisher.publish(MarkerArray(markers=[self._detections(found, detections)]))

    def forget_floor(self) -> None:
        self._path.clear()
        self._publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))

    def _detections(self, found: Localization, detections: Detections) -> Marker:
        """From green at full weight to red at none. Clutter is grey."""
        if found.pose is None:
            return Marker(header=self._header, ns="detections", action=Marker.DELETE)
        points = self._localizer.mounting.placed(found.pose, detections.ranges, detections.bearings)
        marker = self._marker("detections", Marker.SPHERE_LIST, 0.14, _GREY, points.tolist())
        colours = [_GREY] * len(points)
        for sighting in found.sightings:
            weight = min(sighting.range_weight, sighting.bearing_weight)
            colours[sighting.detection] = ColorRGBA(r=1.0 - weight, g=weight, b=0.0, a=1.0)
        marker.colors = colours
        return marker

    def _show_map(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        site = self._localizer.landmarks
        faulty = {fault.id for fault in self._localizer.faults}
        here = self._path[-1] if self._path else site.points[:1].sum()
        nearest = np.abs(site.points - here).argsort()[:_MOST_LANDMARKS].tolist()
        cones = self._marker(
            "landmarks", Marker.CUBE_LIST, 0.1, _ORANGE, site.points[nearest].tolist()
        )
        cones.colors = [_RED if site.ids[index] in faulty else _ORANGE for index in nearest]
        markers = [cones] if nearest else []
        if len(self._path) > 1:
            markers.append(self._marker("path", Marker.LINE_STRIP, 0.02, _BLUE, self._path))
        for rank, index in enumerate(nearest[:_MOST_LABELS]):
            label = self._marker("labels", Marker.TEXT_VIEW_FACING, 0.25, _ORANGE, ())
            label.id = rank
            label.text = site.ids[index]
            label.pose.position = _point(site.points.item(index) + 0.25j)
            markers.append(label)
        self._publisher.publish(MarkerArray(markers=markers))

    def _marker(
        self, name: str, shape: int, size: float, colour: ColorRGBA, points: Iterable[complex]
    ) -> Marker:
        marker = Marker(header=self._header, ns=name, type=shape, color=colour)
        marker.scale = Vector3(x=size, y=size, z=size)
        marker.points = [_point(point) for point in points]
        return marker


def _point(point: complex) -> Point:
    return Point(x=point.real, y=point.imag)
