"""The scan assembler: some lidars send each sweep as several messages, one for each sector."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import (
    LONGEST_SWEEP,
    AssembledScan,
    detection_lags,
    points_of,
)
from betamhe_ros.preprocessing.deskewed_scan import MIN_BEAM_STEP
from betamhe_ros.preprocessing.inputs import Detections, Returns
from betamhe_ros.registration.geometry import Floats, Points, wrap

TOUCHING = 0.15  # m between neighbouring returns of one object
OBJECT_WIDTH = 0.25  # m; what is wider is no landmark, and no piece of one is further from a cut
UNSEEN_RANGE = 0.01  # m; how far the beams of a lost sector are taken to have got


class _Sector(NamedTuple):
    message: AssembledScan
    returns: Returns

    @property
    def middle(self) -> float:
        """The bearing in the middle of its view."""
        return self.returns.first + self.returns.span / 2

    @property
    def time(self) -> float:
        return self.message.time


class ScanAssembler:
    """It holds one lidar's messages until the one comes that looks where the last sweep ended."""

    def __init__(self) -> None:
        self._pending: list[_Sector] = []
        self._previous: _Sector | None = None
        self._end_bearing: float | None = None  # within the message that ended the last sweep
        self._sweep_start = -math.inf  # when the last sweep of several sectors began
        self._sweep_period = 0.0  # s from the sweep before to that one

    def continues(self, scan: Detections) -> bool:
        """Return whether this is another sector under the stamp of the message before."""
        previous = self._previous
        returns = scan.returns
        if previous is None or returns is None or scan.time != previous.message.detections.time:
            return False
        return not any(_covers(returns, each.middle) for each in (previous, *self._pending))

    def add(self, message: AssembledScan) -> AssembledScan | None:
        """Return the sweep that a message completes or shows to be over, if it does."""
        returns = message.detections.returns
        if returns is None or not returns.span:
            # It does not say where it looked. Amid sectors it is an empty one, and else a sweep.
            amid_sectors = abs(message.time - self._sweep_start) < 2 * LONGEST_SWEEP
            return None if amid_sectors else message
        sector = _Sector(message, returns)
        previous = self._previous
        self._previous = sector
        if previous is None or _covers(returns, previous.middle):
            # It looks where the message before did, so each message is a whole sweep.
            self._pending = []
            self._end_bearing = sector.middle
            return message

        pending = [each for each in self._pending if 0 <= message.time - each.time < LONGEST_SWEEP]
        has_new_stamp = _share_a_stamp(pending) and message.time != pending[0].time
        ends_sweep = self._end_bearing is not None and _covers(returns, self._end_bearing)
        if ends_sweep and not has_new_stamp:
            self._pending = []
            return self._join([*pending, sector], message)
        if has_new_stamp or (pending and _covers(returns, pending[0].middle)):
            # It begins the next sweep.
            self._pending = [sector]
            self._end_bearing = pending[-1].middle
            return self._join(pending, message)
        self._pending = [*pending, sector]
        return None

    def _join(self, sectors: list[_Sector], newest: AssembledScan) -> AssembledScan:
        """Make one sweep of sectors, which are given in the order of their arrival."""
        began = sectors[0].time
        if 0 < began - self._sweep_start < LONGEST_SWEEP:
            self._sweep_period = began - self._sweep_start
        self._sweep_start = began
        time = (began + sectors[-1].time) / 2
        last_sector = sectors[-1].message.detections
        shared_stamp = _share_a_stamp(sectors)
        if shared_stamp:
            starts = self._starts_under_one_stamp(sectors)
        else:
            starts = np.array([each.time - time for each in sectors])

        order = _counter_clockwise(sectors)
        sectors = [sectors[index] for index in order]
        scan = _joined_detections(sectors, starts[order], last_sector)
        indices = [
            each.message.indices
            if each.message is newest
            else np.full_like(each.message.indices, -1)
            for each in sectors
        ]
        sweep = AssembledScan(
            detections=scan,
            indices=np.concatenate(indices),
            time=time,
            blocked=_missing_beams(sectors),
            last_sector=None if shared_stamp else last_sector,
        )
        if scan.bright:
            return sweep
        return _merge_split_objects(sweep, [each.returns for each in sectors])

    def _starts_under_one_stamp(self, sectors: list[_Sector]) -> Floats:
        """Return how long after their common stamp the lags of each sector count from."""
        first_lags = sectors[0].returns.lags
        last_lags = sectors[-1].returns.lags
        if first_lags is not None and last_lags is not None:
            lags_run_through_the_sweep = last_lags.min(initial=1) > first_lags.max(initial=1e-9)
            if lags_run_through_the_sweep:
                return np.zeros(len(sectors))
        bearings = np.array([each.middle for each in sectors]) - sectors[0].middle
        # Two half turns could run either way, and are taken to run counter-clockwise.
        direction = math.copysign(1.0, wrap(bearings.item(1) - MIN_BEAM_STEP))
        return direction * bearings % math.tau * (self._sweep_period / math.tau)


def _covers(returns: Returns, bearing: float) -> bool:
    return (bearing - returns.first + returns.step / 2) % math.tau <= returns.span + returns.step


def _share_a_stamp(sectors: list[_Sector]) -> bool:
    return len(sectors) > 1 and sectors[0].time == sectors[-1].time


def _gap(one: Returns, following: Returns) -> float:
    """Return the angle from one sector's last beam to the next one's first. Overlap is negative."""
    return (following.first - one.first) % math.tau - one.span


def _counter_clockwise(sectors: list[_Sector]) -> list[int]:
    """Return the sectors' order, counter-clockwise from the widest gap between them."""
    order = sorted(range(len(sectors)), key=lambda i: sectors[i].returns.first % math.tau)

    def gap_before(place: int) -> float:
        return _gap(sectors[order[place - 1]].returns, sectors[order[place]].returns)

    start = max(range(len(order)), key=gap_before)
    return order[start:] + order[:start]


def _joined_detections(sectors: list[_Sector], starts: Floats, like: Detections) -> Detections:
    """Put the sectors' detections and returns in one message, whose other fields are `like`'s."""
    scans = [each.message.detections for each in sectors]
    ids = [np.full(len(scan), np.nan) if scan.ids is None else scan.ids for scan in scans]
    lags = [detection_lags(scan) + start for scan, start in zip(scans, starts, strict=True)]
    return replace(
        like,
        ranges=np.concatenate([scan.ranges for scan in scans]),
        bearings=np.concatenate([scan.bearings for scan in scans]),
        ids=None if like.ids is None else np.concatenate(ids),
        lags=np.concatenate(lags),
        returns=_joined_returns([each.returns for each in sectors], starts),
    )


def _joined_returns(parts: list[Returns], starts: Floats) -> Returns:
    lags = [np.zeros(len(each.points)) if each.lags is None else each.lags for each in parts]
    masked = [each.masked for each in parts if each.masked is not None]
    return Returns(
        points=np.concatenate([each.points for each in parts]),
        step=min(each.step for each in parts),
        lags=np.concatenate(lags) + starts.repeat([len(each) for each in lags]),
        first=parts[0].first,
        span=(parts[-1].first - parts[0].first) % math.tau + parts[-1].span,
        reach=max(each.reach for each in parts),
        masked=np.concatenate(masked) if masked else None,
    )


def _missing_beams(sectors: list[_Sector]) -> Points | None:
    """Return stand-ins for the beams of lost sectors, which have seen no free space."""
    bearings = []
    for one, following in pairwise(each.returns for each in sectors):
        step = max(one.step, MIN_BEAM_STEP)
        gap = _gap(one, following)
        if gap > 2 * step:
            bearings.append(one.first + one.span + np.arange(step, gap - step / 2, step / 2))
    return UNSEEN_RANGE * np.exp(1j * np.concatenate(bearings)) if bearings else None


def _merge_split_objects(sweep: AssembledScan, parts: list[Returns]) -> AssembledScan:
    """Where an edge cuts an object, make its pieces one detection, or none if it is a wall."""
    scan = sweep.detections
    indices = sweep.indices.copy()
    centres = points_of(scan)
    lags = detection_lags(scan).copy()
    kept = np.ones(len(scan), bool)
    for one, following in pairwise([parts[-1], *parts]):
        # Both of these begin at the cut, and lead away from it.
        before = one.points[::-1]
        after = following.points
        if not (len(before) and len(after)) or abs(before[0] - after[0]) > TOUCHING:
            continue
        pieces = np.flatnonzero(kept & (np.abs(centres - after[0]) < OBJECT_WIDTH))
        if not len(pieces):
            continue
        kept[pieces] = False
        whole = np.append(_connected(before)[::-1], _connected(after))
        if abs(whole[0] - whole[-1]) < OBJECT_WIDTH:
            merged = pieces[0]
            distance = float(scan.ranges[pieces].mean())
            centres[merged] = cmath.rect(distance, cmath.phase(whole.mean()))
            lags[merged] = lags[pieces].mean()
            indices[merged] = indices[pieces].max()
            kept[merged] = True
    scan = replace(scan, ranges=np.abs(centres), bearings=np.angle(centres), lags=lags)
    return sweep._replace(detections=scan, indices=indices).only(np.flatnonzero(kept))


def _connected(points: Points) -> Points:
    """Return the points up to the first jump between two of them."""
    jumps = np.flatnonzero(np.abs(np.diff(points)) > TOUCHING)
    return points[: jumps[0] + 1] if len(jumps) else points
