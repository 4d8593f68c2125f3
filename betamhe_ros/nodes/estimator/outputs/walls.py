"""What RViz draws of the walls: the grid in use, and where it is out of date."""

from __future__ import annotations

from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import LAST_LATCHED, BaseNode
from betamhe_ros.registration.geometry import Points

_PERIOD = 1.0  # s
_MOST_PATCHES = 2000  # of a kind; each takes about 10 µs to build, in which no scan is handled
_GONE = ColorRGBA(r=0.8, g=0.47, b=0.65, a=1.0)  # the report's pink
_APPEARED = ColorRGBA(r=0.0, g=0.62, b=0.45, a=1.0)  # the report's green


class WallViews:
    """Nothing is built unless someone subscribes."""

    def __init__(self, node: BaseNode, localizer: Localizer, frame: str) -> None:
        self._node = node
        self._localizer = localizer
        self._frame = frame
        self._grid = node.create_publisher(OccupancyGrid, "grid_in_use", LAST_LATCHED)
        self._changes = node.create_publisher(MarkerArray, "wall_changes", LAST_LATCHED)
        self._shown: Grid | None = None
        node.every(_PERIOD, self._show)

    def _show(self) -> None:
        grid = self._localizer.grid
        if grid is None:
            self._clear()
            return
        if grid is not self._shown and self._grid.get_subscription_count():
            self._grid.publish(occupancy_grid(ROS_MESSAGES, grid, self._node.now(), self._frame))
            self._shown = grid
        if self._changes.get_subscription_count():
            changes = self._localizer.wall_changes
            gone = self._patches("gone", changes.gone, changes.size, _GONE)
            appeared = self._patches("appeared", changes.appeared, changes.size, _APPEARED)
            self._changes.publish(MarkerArray(markers=[gone, appeared]))

    def _clear(self) -> None:
        """A floor with no grid must not be drawn with the last floor's."""
        if self._shown is not None:
            self._grid.publish(OccupancyGrid(header=Header(frame_id=self._frame)))
            self._changes.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
            self._shown = None

    def _patches(self, name: str, middles: Points, size: float, colour: ColorRGBA) -> Marker:
        """Of too many, an even share is drawn."""
        drawn = middles[:: len(middles) // _MOST_PATCHES + 1].tolist()
        return Marker(
            header=Header(frame_id=self._frame),
            ns=name,
            type=Marker.CUBE_LIST,
            action=Marker.ADD if drawn else Marker.DELETE,
            scale=Vector3(x=size, y=size, z=size),
            color=colour,
            points=[Point(x=middle.real, y=middle.imag) for middle in drawn],
        )
