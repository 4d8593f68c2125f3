"""Pieces of drives joined into one, in which the vehicle jumps and no stamp or odometry says so."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from betamhe_ros.formats.events import SAME_TIME, Event, TruePose
from betamhe_ros.preprocessing.inputs import Mounting, NoMounting, Velocity
from betamhe_ros.registration.geometry import Pose


class Cut(NamedTuple):
    """`events[begin:end]`, where both indices are those of scans."""

    events: list[Any]
    begin: int
    end: int

    def odometry_before(self, index: int) -> Pose:
        earlier = (event for event in self.events[index::-1] if isinstance(event, Velocity))
        return next((event.pose for event in earlier if event.pose), Pose())

    def contents(self) -> Iterator[Event]:
        """A true pose goes by its stamp, since it may come before or after its scan."""
        for event in self.events[self.begin : self.end]:
            if not isinstance(event, TruePose | Mounting | NoMounting):
                yield event
        since, until = (self.events[index].time - SAME_TIME for index in (self.begin, self.end))
        yield from (e for e in self.events if isinstance(e, TruePose) and since <= e.time < until)


def spliced(cuts: list[Cut]) -> list[Event]:
    """Each cut begins when the scan that follows the one before it was due."""
    events, begin, _ = cuts[0]
    joined: list[Event] = [next(event for event in events if isinstance(event, Mounting))]
    now = events[begin].time
    odometry = Pose()
    for cut in cuts:
        first = cut.events[cut.begin]
        following = cut.events[cut.end]
        frame = odometry.compose(cut.odometry_before(cut.begin).inverse())
        joined += _moved(cut.contents(), now - first.time, frame)
        now += following.time - first.time
        odometry = frame.compose(cut.odometry_before(cut.end))
    return joined


def _moved(events: Iterable[Any], seconds: float, frame: Pose) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Velocity) and event.pose:
            event = replace(event, pose=frame.compose(event.pose))
        stamps = {"time": event.time, "received": event.received}
        yield replace(event, **{name: at + seconds for name, at in stamps.items() if at})
