"""Some lidars send each turn as several messages. These are joined again."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import (
    LONGEST_TURN,
    AssembledScan,
    detection_lags,
    points_of,
)
from betamhe_ros.preprocessing.inputs import Detections, Returns
from betamhe_ros.registration.geometry import Floats, Points, wrap

WIDEST = 1.25 * math.pi  # rad; a wider message is a whole turn
TOUCHING = 0.15  # m between neighbouring returns of one object
OBJECT = 0.25  # m; what is wider is no landmark, and a piece of one lies no further from the cut
UNSEEN = 0.01  # m; how far the beams of a lost sector are taken to have got
FINEST = 1e-3  # rad between those beams


class _Sector(NamedTuple):
    turn: AssembledScan
    returns: Returns

    @property
    def middle(self) -> float:
        return self.returns.first + self.returns.span / 2


class Sectors:
    """One lidar's messages, held until the one comes that looks where the last turn ended."""

    def __init__(self) -> None:
        self._held: list[_Sector] = []
        self._end: float | None = None  # a bearing in the message that ended the last turn
        self._newest: _Sector | None = None
        self._joined = -math.inf  # when the last turn of several sectors began
        self._period = 0.0  # s since the one before it

    def continues(self, scan: Detections) -> bool:
        """Whether this is another sector under the stamp of the message before."""
        newest, returns = self._newest, scan.returns
        if newest is None or returns is None or scan.time != newest.turn.scan.time:
            return False
        return not any(_covers(returns, each.middle) for each in (newest, *self._held))

    def add(self, message: AssembledScan) -> AssembledScan | None:
        """The turn that a message completes, or shows to be over."""
        returns = message.scan.returns
        if returns is None or not returns.span:  # it does not say where it looked
            return None if abs(message.taken - self._joined) < 2 * LONGEST_TURN else message
        before, sector = self._newest, _Sector(message, returns)
        self._newest = sector
        if before is None or returns.span > WIDEST or _covers(returns, before.middle):
            self._held, self._end = [], sector.middle
            return message
        held = [each for each in self._held if 0 <= message.taken - each.turn.taken < LONGEST_TURN]
        restamped = _share_a_stamp(held) and message.taken != held[0].turn.taken
        if not restamped and self._end is not None and _covers(returns, self._end):
            self._held = []
            return self._join([*held, sector], message)
        if restamped or (held and _covers(returns, held[0].middle)):
            self._held, self._end = [sector], held[-1].middle
            return self._join(held, message)
        self._held = [*held, sector]
        return None

    def _join(self, sectors: list[_Sector], newest: AssembledScan) -> AssembledScan:
        """`sectors` are in the order of their arrival."""
        times, last = np.array([each.turn.taken for each in sectors]), sectors[-1].turn.scan
        if 0 < times[0] - self._joined < LONGEST_TURN:
            self._period = times.item(0) - self._joined
        self._joined, taken = times.item(0), (times.item(0) + times.item(-1)) / 2
        shared = _share_a_stamp(sectors)
        starts = self._starts(sectors) if shared else times - taken
        order = _counter_clockwise(sectors)
        sectors, starts = [sectors[i] for i in order], starts[order]
        scans = [each.turn.scan for each in sectors]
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
        own = np.repeat([each.turn is newest for each in sectors], counts)
        indices = np.where(own, np.concatenate([each.turn.indices for each in sectors]), -1)
        turn = AssembledScan(scan, indices, taken, _unseen(sectors), None if shared else last)
        return turn if scan.bright else _mended(turn, [each.returns for each in sectors])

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
    return len(sectors) > 1 and sectors[0].turn.taken == sectors[-1].turn.taken


def _gap(one: Returns, following: Returns) -> float:
    """From the last beam of one sector to the first of the next. Negative if they overlap."""
    return (following.first - one.first) % math.tau - one.span


def _counter_clockwise(sectors: list[_Sector]) -> list[int]:
    """Their order, from the widest gap between them."""
    order = sorted(range(len(sectors)), key=lambda i: sectors[i].returns.first % math.tau)

    def width(at: int) -> tuple[int, int]:
        one, following = (sectors[order[i]].returns for i in (at - 1, at))
        return round(_gap(one, following) / max(one.step, FINEST)), abs(order[at] - order[at - 1])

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


def _unseen(sectors: list[_Sector]) -> Points | None:
    """Stand-ins for the beams of lost sectors."""
    bearings = []
    for (_, one), (_, following) in pairwise(sectors):
        step, gap = max(one.step, FINEST), _gap(one, following)
        if gap > 2 * step:
            bearings.append(one.first + one.span + np.arange(step, gap - step / 2, step / 2))
    return UNSEEN * np.exp(1j * np.concatenate(bearings)) if bearings else None


def _mended(turn: AssembledScan, parts: list[Returns]) -> AssembledScan:
    """Where an edge cuts an object, its pieces become one detection, or none if it is a wall."""
    scan, indices = turn.scan, turn.indices.copy()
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
    return turn._replace(scan=scan, indices=indices).only(kept.nonzero()[0])


def _connected(points: Points) -> Points:
    """Those before the first jump."""
    jumps = (np.abs(np.diff(points)) > TOUCHING).nonzero()[0]
    return points[: jumps[0] + 1] if len(jumps) else points
