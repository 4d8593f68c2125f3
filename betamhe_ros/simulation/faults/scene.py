"""Faults of the scene and the vehicle, applied to a bag's events on their way to the detector."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

from betamhe_ros.formats.events import Event, Sweep, stamp_of
from betamhe_ros.localization.inputs import Scan, Velocity
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import Settings
from betamhe_ros.simulation.faults.cones import ConeFaults
from betamhe_ros.simulation.faults.kidnapping import Kidnapper
from betamhe_ros.simulation.faults.settings import Faults
from betamhe_ros.simulation.faults.shadow import Shadow

_SLIP_DURATION = 1.0  # s
_TRACK = 0.6  # m between the wheels of a small warehouse vehicle


class SceneFaults:
    """Every fault but those of `RangeFaults`. What comes out depends on no later event.

    With a fault of the cones, a cloud comes out as its detections.
    """

    def __init__(self, faults: Faults, settings: Settings, landmarks: LandmarkMap) -> None:
        self._faults, self._landmarks = faults, landmarks
        of_cones = (
            faults.pass_through_probability
            or faults.legs_distance
            or faults.push_distance
            or faults.hidden_duration
        )
        self._shadow = Shadow(settings, landmarks) if of_cones or faults.kidnap_distance else None
        self._cones = None
        if self._shadow and of_cones:
            self._cones = ConeFaults(faults, self._shadow, landmarks, settings.detector.cone_radius)
        self._kidnapper = Kidnapper(faults)
        slips = faults.random("slips")
        self._slip_phase, self._slipping_side = slips.random(), float(slips.choice([-1, 1]))
        self._start: float | None = None
        self._elapsed = 0.0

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
            return self._slipping(event)
        if not isinstance(event, Sweep):
            return event
        self._start = stamp_of(event) if self._start is None else self._start
        self._elapsed = stamp_of(event) - self._start
        if not (self._cones and self._shadow):
            return event
        if isinstance(event, Scan):
            return self._cones.apply(event, self._elapsed)
        return self._cones.apply(self._shadow.detections, self._elapsed)

    def _slipping(self, velocity: Velocity) -> Velocity:
        spin = self._faults.slip_speed
        if not (spin and self._faults.during(self._elapsed, _SLIP_DURATION, self._slip_phase)):
            return velocity
        return dataclasses.replace(
            velocity,
            forward=velocity.forward + spin / 2,
            turn=velocity.turn + self._slipping_side * spin / _TRACK,
        )
