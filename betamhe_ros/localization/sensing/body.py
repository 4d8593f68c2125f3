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

from betamhe_ros.localization.geometry import Floats, Indices, Points, Pose
from betamhe_ros.localization.inputs import Mounting
from betamhe_ros.localization.sensing.turn import Turn, points_of, some_returns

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


class Body:
    """For each direction from one lidar, a range that may be the body's, and the proof of it."""

    def __init__(self) -> None:
        self._ranges, self._proof = np.zeros((2, DIRECTIONS))
        self._limits: Floats | None = None  # what is nearer is left out
        self._suspects: Floats | None = None  # the ranges that stayed at the last look, or 0
        self._looked = -math.inf
        self._before: _Look | None = None

    def left_out(self, turn: Turn) -> Turn:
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

    def suspects(self, points: Points) -> NDArray[np.bool_]:
        """Which points may be the body's, because they have yet to be seen moving."""
        if self._suspects is None:
            return np.zeros(len(points), dtype=bool)
        return _found(points, self._suspects)[1]

    def look(self, turn: Turn, vehicle: Pose, mounting: Mounting) -> None:
        """Learn from a whole turn. `vehicle` is its pose in any frame that does not jump."""
        seconds = abs(turn.taken - self._looked)
        if seconds < LOOK:
            return
        self._looked, (x, y, yaw) = turn.taken, vehicle.compose(mounting.pose)
        look = _Look(_depths(turn), Pose(x, -y, -yaw) if mounting.upside_down else Pose(x, y, yaw))
        stayed = np.abs(look.depths - self._ranges) < SAME
        if self._limits is not None:
            gone = ~stayed & (look.depths > 0)
            self._proof[gone] -= PROOF * min(seconds, 2 * LOOK) / FORGETTING
        known = self._proof >= PROOF
        stayed &= (look.depths < REACH) & (look.depths > 0)
        self._ranges = np.where(known | stayed, self._ranges, look.depths)
        self._proof *= known | stayed
        new = self._before is None  # then nothing has been seen moving
        self._suspects = self._ranges * (stayed | (new & (self._ranges < REACH)))
        before = self._before or look
        step = before.lidar.inverse().compose(look.lidar)
        moved = abs(step.position) + TURN_ARM * abs(step.yaw)
        if moved >= STRIDE and stayed.any():
            rode = stayed & _rode_along(before.depths, look.depths, step)
            self._proof[rode] += min(moved, MOST_PROOF)
            known = np.minimum(self._proof, 2 * PROOF, out=self._proof) >= PROOF
        if moved >= STRIDE or new:
            self._before = look
        self._limits = None
        if known.any():
            self._limits = np.where(known, self._ranges + SAME, -np.inf)[_AROUND].max(axis=0)


def _directions(bearings: Floats) -> Indices:
    return (bearings * (DIRECTIONS / math.tau) + 50.5 * DIRECTIONS).astype(np.intp) % DIRECTIONS


def _depths(turn: Turn) -> Floats:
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
    points = returns.points
    depths[_directions(np.arctan2(points.imag, points.real))] = np.abs(points)
    return depths


def _rode_along(before: Floats, now: Floats, step: Pose) -> NDArray[np.bool_]:
    """The directions whose range is the same, though the step should have changed it."""
    hit = (now > 0) & (now < NOTHING)
    same = hit & (np.abs(now - before) < SAME)
    was_empty, was_there = _found(step.transform(now * _RAYS), before)
    rode = same & (was_empty | _found(step.inverse().transform(before * _RAYS), now)[0])
    # Where wheels spin, the whole site seems to ride along. So the step must show in the rest.
    changed, count = hit & ~same, np.count_nonzero
    doubts = count(rode & (now >= REACH)) + CHANCE * count(changed) + FLICKER * count(hit)
    return rode if count(changed & was_there) > doubts else np.zeros_like(rode)


def _found(points: Points, depths: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each point, whether beams passed through its place, and whether one ended there."""
    beyond = depths[_AROUND[:, _directions(np.angle(points))]] - np.abs(points)
    return beyond.min(axis=0) > CLEAR, np.abs(beyond).min(axis=0) < CLEAR
