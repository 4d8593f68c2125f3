"""The parts of the vehicle that stand in its lidar's view: posts, forks, a mast, a load.

A return is the body's if it stays in its place while the vehicle moves, and nothing that stands
on the floor could do so. A corridor's wall stays too, but the motion only slides it along itself.
A post that rode along would have left an empty place behind, or come from one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.preprocessing.assembled_scan import AssembledScan, points_of, some_returns
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

REACH = 4.0  # m from the lidar; no body is longer
DIRECTIONS = 360
WIDTH = 2  # directions on either side that a detection without returns is taken to fill
SAME = 0.06  # m by which a range of the body may vary
CLEAR = 0.1  # m by which beams must pass a place to show that it is empty
LOOK = 0.5  # s between looks
STRIDE = 0.2  # m of motion between two looks that are compared
TURN_ARM = 1.0  # m at which a turn counts as motion
PROOF = 0.5  # m of motion after which a return has shown itself to be the body's
MOST_PROOF = 0.24  # m that one comparison counts for, since two things may be alike by chance
CHANCE = 0.3  # the share of changed ranges that a wrong step may explain
FLICKER = 0.02  # the share of ranges that change at the edges of things while all stands still
FORGETTING = 2.0  # s after which one that has gone is forgotten
NOTHING = 1e3  # m; the depth of a direction without a return. One that was not seen has 0

_RAYS = np.exp(1j * math.tau * ((np.arange(DIRECTIONS) + 0.5) / DIRECTIONS - 0.5))
_AROUND = (np.arange(DIRECTIONS) + np.arange(-1, 2)[:, None]) % DIRECTIONS


class _Look(NamedTuple):
    depths: Floats
    lidar: Pose  # in a frame that does not jump; mirrored for a lidar that hangs upside down


class SelfFilter:
    """For each direction from one lidar, a range that may be the body's, and the proof of it."""

    def __init__(self) -> None:
        self._ranges, self._proof = np.zeros((2, DIRECTIONS))
        self._limits: Floats | None = None  # what is nearer is left out
        self._looked = -math.inf
        self._before: _Look | None = None

    def left_out(self, turn: AssembledScan) -> AssembledScan:
        limits, scan = self._limits, turn.scan
        if limits is None:
            return turn
        own = scan.ranges < limits[_directions(scan.bearings)] + CLEAR  # a centre lies deeper
        if scan.returns is None:
            return turn.blocked_at(points_of(scan)[own]).only((~own).nonzero()[0])
        points = scan.returns.points
        hit = np.abs(points) < limits[_directions(np.angle(points))]
        scan = replace(scan, returns=some_returns(scan.returns, ~hit))
        return turn._replace(scan=scan).blocked_at(points[hit]).only((~own).nonzero()[0])

    def look(self, turn: AssembledScan, vehicle: Pose, mounting: Mounting) -> None:
        """Learn from a whole turn. `vehicle` is its pose in any frame that does not jump."""
        seconds = abs(turn.taken - self._looked)
        if seconds < LOOK:
            return
        self._looked, (x, y, yaw) = turn.taken, vehicle.compose(mounting.pose)
        look = _Look(_depths(turn), Pose(x, -y, -yaw) if mounting.upside_down else Pose(x, y, yaw))
        stayed = self._follow(look.depths, min(seconds, 2 * LOOK))
        before = self._before = self._before or look
        step = before.lidar.inverse().compose(look.lidar)
        moved = abs(step.position) + TURN_ARM * abs(step.yaw)
        if moved >= STRIDE:
            self._before, rode = look, _rode_along(stayed, before.depths, look.depths, step)
            if len(rode):
                proof = self._proof[rode] + min(moved, MOST_PROOF)
                self._proof[rode] = np.minimum(proof, 2 * PROOF)
        self._limits, known = None, self._proof >= PROOF
        if np.count_nonzero(known):
            self._limits = np.where(known, self._ranges + SAME, -np.inf)[_AROUND].max(axis=0)

    def _follow(self, depths: Floats, seconds: float) -> NDArray[np.bool_]:
        """Start anew where a range has changed. Returns the directions where it has stayed."""
        near = (depths > 0) & (depths < REACH)
        kept = stayed = near & (np.abs(depths - self._ranges) < SAME)
        if self._limits is not None:
            self._proof[~stayed & (depths > 0)] -= PROOF * seconds / FORGETTING
            kept = stayed | (self._proof >= PROOF)
        self._ranges = np.where(kept, self._ranges, depths)
        self._proof *= kept
        return stayed


def _directions(bearings: Floats) -> Indices:
    return (bearings * (DIRECTIONS / math.tau) + 50.5 * DIRECTIONS).astype(np.intp) % DIRECTIONS


def _depths(turn: AssembledScan) -> Floats:
    """The range of a return in each direction."""
    scan, returns = turn.scan, turn.scan.returns
    depths = np.full(DIRECTIONS, NOTHING)
    if returns is None:
        order = np.argsort(-scan.ranges)  # the nearest is written last
        filled = _directions(scan.bearings[order, None]) + np.arange(-WIDTH, WIDTH + 1)
        depths[filled % DIRECTIONS] = scan.ranges[order, None]
        return depths
    first = int((returns.first / math.tau + 0.5) % 1 * DIRECTIONS)
    seen = math.ceil(returns.span / math.tau * DIRECTIONS)
    depths.put(np.arange(first + seen, first + DIRECTIONS), 0.0, mode="wrap")
    if turn.blocked is not None:
        depths[_directions(np.angle(turn.blocked))] = 0.0
    if returns.masked is not None:
        depths[_directions(returns.masked)] = 0.0
    points = returns.points
    depths[_directions(np.arctan2(points.imag, points.real))] = np.abs(points)
    return depths


def _rode_along(stayed: NDArray[np.bool_], before: Floats, now: Floats, step: Pose) -> Indices:
    """Those directions whose range is the same, though the step should have changed it."""
    same = np.abs(now - before) < SAME
    rode = (stayed & same).nonzero()[0]
    if len(rode):
        points = now[rode] * _RAYS[rode]
        came = _beyond(step.transform(points), before).min(axis=0) > CLEAR
        left = _beyond(step.inverse().transform(points), now).min(axis=0) > CLEAR
        rode = rode[came | left]
    return rode if not len(rode) or _is_real(step, before, now, same) else rode[:0]


def _is_real(step: Pose, before: Floats, now: Floats, same: NDArray[np.bool_]) -> bool:
    """Where wheels spin, the whole site seems to ride along. So a step must show in the rest."""
    hit, beyond = (now > 0) & (now < NOTHING), _beyond(step.transform(now * _RAYS), before)
    changed, count = hit & ~same, np.count_nonzero
    far_riders = hit & same & (now >= REACH) & (beyond.min(axis=0) > CLEAR)
    doubts = count(far_riders) + CHANCE * count(changed) + FLICKER * count(hit)
    return bool(count(changed & (np.abs(beyond).min(axis=0) < CLEAR)) > doubts)


def _beyond(points: Points, depths: Floats) -> Floats:
    """How far three neighbouring beams went past each point."""
    directions = _directions(np.arctan2(points.imag, points.real))
    return depths.take(_AROUND.take(directions, axis=1)) - np.abs(points)
