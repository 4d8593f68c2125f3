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
from betamhe_ros.preprocessing.inputs import Detections, Returns
from betamhe_ros.registration.geometry import Floats, Points, wrap

TOUCHING = 0.15  # m between neighbouring returns of one object
OBJECT = 0.25  # m; what is wider is no landmark, and a piece of one lies no further from the cut
UNSEEN = 0.01  # m; how far the beams of a lost sector are taken to have got
FINEST = 1e-3  # rad between those beams


class _Sector(NamedTuple):
    message: AssembledScan
    returns: Returns

    @property
    def middle(self) -> float:
        return self.returns.first + self.returns.span / 2


class ScanAssembler:
    """One lidar's messages, held until the one comes that looks where the last sweep ended."""

    def __init__(self) -> None:
        self._pending: list[_Sector] = []
        self._end: float | None = None  # a bearing in the message that ended the last sweep
        self._previous: _Sector | None = None
        self._joined = -math.inf  # when the last sweep of several sectors began
        self._period = 0.0  # s since the one before it

    def continues(self, scan: Detections) -> bool:
        """Whether this is another sector under the stamp of the message before."""
        newest, returns = self._previous, scan.returns
        if newest is None or returns is None or scan.time != newest.message.detections.time:
            return False
        return not any(_covers(returns, each.middle) for each in (newest, *self._pending))

    def add(self, message: AssembledScan) -> AssembledScan | None:
        """The sweep that a message completes, or shows to be over."""
        returns = message.detections.returns
        if returns is None or not returns.span:  # it does not say where it looked
            return None if abs(message.time - self._joined) < 2 * LONGEST_SWEEP else message
        before, sector = self._previous, _Sector(message, returns)
        self._previous = sector
        if before is None or _covers(returns, before.middle):
            self._pending, self._end = [], sector.middle
            return message
        pending = [
            each for each in self._pending if 0 <= message.time - each.message.time < LONGEST_SWEEP
        ]
        restamped = _share_a_stamp(pending) and message.time != pending[0].message.time
        if not restamped and self._end is not None and _covers(returns, self._end):
            self._pending = []
            return self._join([*pending, sector], message)
        if restamped or (pending and _covers(returns, pending[0].middle)):
            self._pending, self._end = [sector], pending[-1].middle
            return self._join(pending, message)
        self._pending = [*pending, sector]
        return None

    def _join(self, sectors: list[_Sector], newest: AssembledScan) -> AssembledScan:
        """`sectors` are in the order of their arrival."""
        times = np.array([each.message.time for each in sectors])
        last = sectors[-1].message.detections
        if 0 < times[0] - self._joined < LONGEST_SWEEP:
            self._period = times.item(0) - self._joined
        self._joined, middle = times.item(0), (times.item(0) + times.item(-1)) / 2
        shared = _share_a_stamp(sectors)
        starts = self._starts(sectors) if shared else times - middle
        order = _counter_clockwise(sectors)
        sectors, starts = [sectors[i] for i in order], starts[order]
        scans = [each.message.detections for each in sectors]
        counts = [len(scan) for scan in scans]
        ids = [np.full(len(s), np.nan) if s.ids is None else s.ids for s in scans]
        scan = replace(
            last,
            ranges=np.concatenate([scan.ranges for scan in scans]),
            bearings=np.concatenate([scan.bearings for scan in scans]),
            ids=None if last.ids is None else np.concatenate(ids),
            lags=np.concatenate([detection_lags(scan) for scan in scans]) + starts.repeat(counts),
            returns=_joined_returns([each.returns for each in sectors], starts),
        )
        own = np.repeat([each.message is newest for each in sectors], counts)
        indices = np.where(own, np.concatenate([each.message.indices for each in sectors]), -1)
        sweep = AssembledScan(
            scan, indices, middle, _missing_beams(sectors), None if shared else last
        )
        return (
            sweep
            if scan.bright
            else _merge_split_objects(sweep, [each.returns for each in sectors])
        )

    def _starts(self, sectors: list[_Sector]) -> Floats:
        """When sectors under one stamp began: by their bearings, unless their lags tell."""
        first, last = sectors[0].returns.lags, sectors[-1].returns.lags
        if first is not None and last is not None and last.min(initial=1) > first.max(initial=1e-9):
            return np.zeros(len(sectors))
        middles = np.array([each.middle for each in sectors]) - sectors[0].middle
        way = math.copysign(1.0, wrap(middles.item(1) - FINEST))
        return way * middles % math.tau * (self._period / math.tau)


def _covers(returns: Returns, bearing: float) -> bool:
    return (bearing - returns.first + returns.step / 2) % math.tau <= returns.span + returns.step


def _share_a_stamp(sectors: list[_Sector]) -> bool:
    return len(sectors) > 1 and sectors[0].message.time == sectors[-1].message.time


def _gap(one: Returns, following: Returns) -> float:
    """From the last beam of one sector to the first of the next. Negative if they overlap."""
    return (following.first - one.first) % math.tau - one.span


def _counter_clockwise(sectors: list[_Sector]) -> list[int]:
    """Their order, from the widest gap between them."""
    order = sorted(range(len(sectors)), key=lambda i: sectors[i].returns.first % math.tau)

    def width(at: int) -> float:
        return _gap(sectors[order[at - 1]].returns, sectors[order[at]].returns)

    start = max(range(len(order)), key=width)
    return order[start:] + order[:start]


def _joined_returns(parts: list[Returns], starts: Floats) -> Returns:
    lags = [np.zeros(len(each.points)) if each.lags is None else each.lags for each in parts]
    first, last = parts[0], parts[-1]
    masked = [each.masked for each in parts if each.masked is not None]
    return Returns(
        np.concatenate([each.points for each in parts]),
        min(each.step for each in parts),
        np.concatenate(lags) + starts.repeat([len(each) for each in lags]),
        first.first,
        (last.first - first.first) % math.tau + last.span,
        max(each.reach for each in parts),
        np.concatenate(masked) if masked else None,
    )


def _missing_beams(sectors: list[_Sector]) -> Points | None:
    """Stand-ins for the beams of lost sectors."""
    bearings = []
    for (_, one), (_, following) in pairwise(sectors):
        step, gap = max(one.step, FINEST), _gap(one, following)
        if gap > 2 * step:
            bearings.append(one.first + one.span + np.arange(step, gap - step / 2, step / 2))
    return UNSEEN * np.exp(1j * np.concatenate(bearings)) if bearings else None


def _merge_split_objects(sweep: AssembledScan, parts: list[Returns]) -> AssembledScan:
    """Where an edge cuts an object, its pieces become one detection, or none if it is a wall."""
    scan, indices = sweep.detections, sweep.indices.copy()
    points, lags, kept = points_of(scan), detection_lags(scan).copy(), np.ones(len(scan), bool)
    for one, following in zip([parts[-1], *parts], parts, strict=False):
        before, after = one.points[::-1], following.points
        if not (len(before) and len(after)) or abs(before[0] - after[0]) > TOUCHING:
            continue
        pieces = (kept & (np.abs(points - after[0]) < OBJECT)).nonzero()[0]
        if not len(pieces):
            continue
        whole = np.append(_connected(before)[::-1], _connected(after))
        kept[pieces] = False
        if abs(whole[0] - whole[-1]) < OBJECT:
            index, distance = pieces[0], float(scan.ranges[pieces].mean())
            points[index] = cmath.rect(distance, cmath.phase(whole.mean()))
            lags[index], indices[index] = lags[pieces].mean(), indices[pieces].max()
            kept[index] = True
    scan = replace(scan, ranges=np.abs(points), bearings=np.angle(points), lags=lags)
    return sweep._replace(detections=scan, indices=indices).only(kept.nonzero()[0])


def _connected(points: Points) -> Points:
    """Those before the first jump."""
    jumps = (np.abs(np.diff(points)) > TOUCHING).nonzero()[0]
    return points[: jumps[0] + 1] if len(jumps) else points
