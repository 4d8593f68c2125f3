"""Faults of the scene and the vehicle, applied to a bag's events on their way to the detector."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import Event, Sweep, stamp_of
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Scan, Velocity
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults.cones import ConeFaults
from betamhe_ros.simulation.faults.kidnapping import Kidnapper
from betamhe_ros.simulation.faults.objects import View
from betamhe_ros.simulation.faults.odometry import Slipping
from betamhe_ros.simulation.faults.restocking import Restocking
from betamhe_ros.simulation.faults.settings import Faults
from betamhe_ros.simulation.faults.shadow import Shadow

_SLIP_DURATION = 1.0  # s
_TRACK = 0.6  # m between the wheels of a small warehouse vehicle


class SceneFaults:
    """This applies every fault but those of `RangeFaults`. It never looks ahead.

    With a fault of the cones or with restocking, a cloud comes out as its detections.
    """

    def __init__(
        self, faults: Faults, settings: Settings, landmarks: LandmarkMap, grid: Grid | None = None
    ) -> None:
        if faults.of_cones and not landmarks:
            raise InputError("a fault of the cones needs their map: give --map, or map_file")
        if faults.restocked_share and grid is None:
            raise InputError("restocking needs the walls: give --grid, or grid_file")
        self._faults = faults
        self._landmarks = landmarks
        self._shadow: Shadow | None = None
        self._cones: ConeFaults | None = None
        self._restocking: Restocking | None = None
        if faults.of_cones or faults.restocked_share or faults.kidnap_distance:
            shadow = Shadow(settings, landmarks, grid)
            self._shadow = shadow
        if faults.of_cones:
            self._cones = ConeFaults(faults, shadow, landmarks, settings.detector.cone_radius)
        if faults.restocked_share and grid is not None:
            self._restocking = Restocking(faults, shadow, grid, landmarks)
        self._kidnapper = Kidnapper(faults)
        self._slipping = Slipping()
        slips = faults.random("slips")
        self._slip_phase = slips.random()
        self._slipping_side = float(slips.choice([-1, 1]))
        self._start: float | None = None
        self._elapsed = 0.0
        self._begun = False

    @property
    def jumps(self) -> tuple[float, ...]:
        """The stamps of the scans at which the pose has jumped so far."""
        return tuple(self._kidnapper.jumps)

    @property
    def pushed(self) -> str | None:
        """The id of the landmark that is pushed, once it is chosen."""
        index = self._cones.pushed if self._cones else None
        return None if index is None else self._landmarks.ids[index]

    def apply(self, events: Iterable[Event]) -> Iterator[Event]:
        if self._shadow and self._faults.kidnap_distance:
            for event in events:
                yield from self._kidnapper.take(self._disturbed(event), self._shadow.pose)
            yield from self._kidnapper.finish()
        elif self._shadow or self._faults.slip_speed:
            yield from map(self._disturbed, events)
        else:
            yield from events

    def _disturbed(self, event: Event) -> Event:
        if self._shadow:
            self._shadow.follow(event)
        if isinstance(event, Velocity):
            return self._slipped(event)
        if not isinstance(event, Sweep):
            return event
        self._start = stamp_of(event) if self._start is None else self._start
        self._elapsed = stamp_of(event) - self._start
        if not (self._shadow and (self._cones or self._restocking)):
            return event
        return self._seen(event) if isinstance(event, Scan) else self._seen(self._shadow.detections)

    def _seen(self, view: View) -> View:
        """The scan that gives the first pose is left alone, so that others can find theirs too."""
        if not self._begun:
            self._begun = self._shadow is not None and self._shadow.pose is not None
            return view
        if self._cones:
            view = self._cones.apply(view, self._elapsed)
        return self._restocking.apply(view) if self._restocking else view

    def _slipped(self, velocity: Velocity) -> Velocity:
        slips = self._faults.during(self._elapsed, _SLIP_DURATION, self._slip_phase)
        spin = self._faults.slip_speed if slips else 0.0
        return self._slipping.apply(velocity, spin / 2, self._slipping_side * spin / _TRACK)
