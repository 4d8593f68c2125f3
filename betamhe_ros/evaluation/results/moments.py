"""The scans that a report can draw. However long the run, they fit in a few megabytes."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.diagnosis.thinning import Thinned
from betamhe_ros.evaluation.results.highlights import Trouble
from betamhe_ros.evaluation.scoring import FAR_OFF
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.scan_results import Seen
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats

HALF_WEIGHT = 0.5

_BUDGET = 4_800_000  # bytes, which become 6.4 MB of text in the page
_MOST_RETURNS = 800  # of a scan
_RETURN_BYTES = 4
_DETECTION_BYTES = 12
_LEAST_BYTES = 1000
_OTHER_BYTES = 180  # a pose, an ellipse, a reason and so on
_SAME_MOMENT = 0.06  # s between a scan and a true pose that can judge it
_NO_RETURNS = np.empty(0, dtype=np.complex64)


class Moment(NamedTuple):
    scan: int  # its index in the run
    found: Localization
    mounting: Mounting
    ranges: Floats
    bearings: Floats
    returns: NDArray[np.complex64]

    @classmethod
    def of(cls, scan: int, found: Localization, seen: Seen) -> Moment:
        detections = seen.detections
        returns = _NO_RETURNS
        if detections.returns is not None:
            points = detections.returns.points
            returns = points[:: len(points) // _MOST_RETURNS + 1].astype(np.complex64)
        return cls(scan, found, seen.mounting, detections.ranges, detections.bearings, returns)

    @property
    def size(self) -> int:
        drawn = _RETURN_BYTES * len(self.returns) + _DETECTION_BYTES * len(self.ranges)
        return max(drawn + _OTHER_BYTES, _LEAST_BYTES)


class _Unfiled(NamedTuple):
    """The newest scan. It waits for a true pose that may show it to be far off."""

    scan: int
    found: Localization
    seen: Seen
    trouble: Trouble | None

    def moment(self) -> Moment:
        return Moment.of(self.scan, self.found, self.seen)


class Moments:
    """Sorts scans by how they went, and thins whichever kind takes the most room.

    So what is rare, such as the moment at which the pose was lost, is kept in full.
    """

    def __init__(self) -> None:
        self._kinds: defaultdict[str, Thinned[Moment]] = defaultdict(Thinned)
        self._sizes: Counter[str] = Counter()
        self._waiting: _Unfiled | None = None
        self._truth: TruePose | None = None
        self._error = 0.0  # m, at the last scan that the truth could judge
        self._state = ""
        self._worst: tuple[float, Moment] | None = None

    def add(self, scan: int, found: Localization, seen: Seen, trouble: Trouble | None) -> None:
        if self._waiting:
            self._file(self._waiting)
        self._waiting = _Unfiled(scan, found, seen, trouble)
        self._judge()

    def add_truth(self, truth: TruePose) -> None:
        self._truth = truth
        self._judge()

    def kept(self) -> list[Moment]:
        """In the order of the run, with its last scan and its worst."""
        moments = [moment for kind in self._kinds.values() for moment in kind.items]
        moments += [self._waiting.moment()] if self._waiting else []
        moments += [self._worst[1]] if self._worst else []
        by_scan = {moment.scan: moment for moment in moments}
        return [by_scan[scan] for scan in sorted(by_scan)]

    def _judge(self) -> None:
        if self._waiting and self._truth:
            found = self._waiting.found
            truth = self._truth
            if found.pose and abs(found.time - truth.time) < _SAME_MOMENT:
                self._error = abs(found.pose.position - truth.pose.position)

    def _file(self, newest: _Unfiled) -> None:
        if newest.found.pose and self._error > (self._worst[0] if self._worst else 0.0):
            self._worst = self._error, newest.moment()
        kind = self._kind(newest.found, newest.trouble)
        if self._kinds[kind].is_due():
            moment = newest.moment()
            self._kinds[kind].items.append(moment)
            self._sizes[kind] += moment.size
            if self._sizes.total() > _BUDGET:
                ((largest, _),) = self._sizes.most_common(1)
                self._kinds[largest].halve()
                self._sizes[largest] = sum(each.size for each in self._kinds[largest].items)

    def _kind(self, found: Localization, trouble: Trouble | None) -> str:
        before = self._state
        self._state = "far off" if found.pose and self._error > FAR_OFF else found.status
        if self._state != before:
            return "change"
        if trouble:
            return trouble
        if self._state is Status.TRACKING:
            for sighting in found.sightings:
                if sighting.range_weight < HALF_WEIGHT or sighting.bearing_weight < HALF_WEIGHT:
                    return "discounted"
        return self._state
