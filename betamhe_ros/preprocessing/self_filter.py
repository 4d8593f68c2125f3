"""The self filter. It removes the vehicle's own body from a scan: posts, forks, a mast, a load.

A return is the body's if it stays in its place while the vehicle moves, and nothing that stands
on the floor could do so. A corridor's wall stays too, but the motion only slides it along itself.
A post that attached along would have left an empty place behind, or come from one.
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
RANGE_TOLERANCE = 0.06  # m by which a range of the body may vary
CLEAR = 0.1  # m by which beams must pass a place to show that it is empty
PERIOD = 0.5  # s between range images
BASELINE = 0.2  # m of motion between two range images that are compared
TURN_ARM = 1.0  # m at which a rotation counts as motion
CERTAIN = 0.5  # m of motion after which a return has shown itself to be the body's
MAX_GAIN = 0.24  # m that one comparison counts for, since two things may be alike by chance
CHANCE = 0.3  # the share of changed ranges that a wrong step may explain
FLICKER = 0.02  # the share of ranges that change at the edges of things while all stands still
FORGETTING = 2.0  # s after which one that has gone is forgotten
NOTHING = 1e3  # m; the depth of a direction without a return. One that was not seen has 0

_RAYS = np.exp(1j * math.tau * ((np.arange(DIRECTIONS) + 0.5) / DIRECTIONS - 0.5))
_AROUND = (np.arange(DIRECTIONS) + np.arange(-1, 2)[:, None]) % DIRECTIONS


class _RangeImage(NamedTuple):
    depths: Floats
    lidar: Pose  # in a frame that does not jump; mirrored for a lidar that hangs upside down


class SelfFilter:
    """For each direction from one lidar, a range that may be the body's, and the evidence of it."""

    def __init__(self) -> None:
        self._ranges, self._evidence = np.zeros((2, DIRECTIONS))
        self._limits: Floats | None = None  # what is nearer is left out
        self._learnt_at = -math.inf
        self._before: _RangeImage | None = None

    def apply(self, sweep: AssembledScan) -> AssembledScan:
        limits, scan = self._limits, sweep.detections
        if limits is None:
            return sweep
        own = scan.ranges < limits[_directions(scan.bearings)] + CLEAR  # a centre lies deeper
        if scan.returns is None:
            return sweep.blocked_at(points_of(scan)[own]).only((~own).nonzero()[0])
        points = scan.returns.points
        hit = np.abs(points) < limits[_directions(np.angle(points))]
        scan = replace(scan, returns=some_returns(scan.returns, ~hit))
        return sweep._replace(detections=scan).blocked_at(points[hit]).only((~own).nonzero()[0])

    def learn(self, sweep: AssembledScan, vehicle: Pose, mounting: Mounting) -> None:
        """Learn from a whole sweep. `vehicle` is its pose in any frame that does not jump."""
        seconds = abs(sweep.time - self._learnt_at)
        if seconds < PERIOD:
            return
        self._learnt_at, (x, y, yaw) = sweep.time, vehicle.compose(mounting.pose)
        image = _RangeImage(
            _depths(sweep), Pose(x, -y, -yaw) if mounting.upside_down else Pose(x, y, yaw)
        )
        stayed = self._follow(image.depths, min(seconds, 2 * PERIOD))
        before = self._before = self._before or image
        step = before.lidar.step_to(image.lidar)
        moved = abs(step.position) + TURN_ARM * abs(step.yaw)
        if moved >= BASELINE:
            self._before, attached = (
                image,
                _moved_with_vehicle(stayed, before.depths, image.depths, step),
            )
            if len(attached):
                evidence = self._evidence[attached] + min(moved, MAX_GAIN)
                self._evidence[attached] = np.minimum(evidence, 2 * CERTAIN)
        self._limits, known = None, self._evidence >= CERTAIN
        if np.count_nonzero(known):
            self._limits = np.where(known, self._ranges + RANGE_TOLERANCE, -np.inf)[_AROUND].max(
                axis=0
            )

    def _follow(self, depths: Floats, seconds: float) -> NDArray[np.bool_]:
        """Start anew where a range has changed. Returns the directions where it has stayed."""
        near = (depths > 0) & (depths < REACH)
        kept = stayed = near & (np.abs(depths - self._ranges) < RANGE_TOLERANCE)
        if self._limits is not None:
            self._evidence[~stayed & (depths > 0)] -= CERTAIN * seconds / FORGETTING
            kept = stayed | (self._evidence >= CERTAIN)
        self._ranges = np.where(kept, self._ranges, depths)
        self._evidence *= kept
        return stayed


def _directions(bearings: Floats) -> Indices:
    return (bearings * (DIRECTIONS / math.tau) + 50.5 * DIRECTIONS).astype(np.intp) % DIRECTIONS


def _depths(sweep: AssembledScan) -> Floats:
    """The range of a return in each direction."""
    scan, returns = sweep.detections, sweep.detections.returns
    depths = np.full(DIRECTIONS, NOTHING)
    if returns is None:
        order = np.argsort(-scan.ranges)  # the nearest is written last
        filled = _directions(scan.bearings[order, None]) + np.arange(-WIDTH, WIDTH + 1)
        depths[filled % DIRECTIONS] = scan.ranges[order, None]
        return depths
    first = int((returns.first / math.tau + 0.5) % 1 * DIRECTIONS)
    seen = math.ceil(returns.span / math.tau * DIRECTIONS)
    depths.put(np.arange(first + seen, first + DIRECTIONS), 0.0, mode="wrap")
    if sweep.blocked is not None:
        depths[_directions(np.angle(sweep.blocked))] = 0.0
    if returns.masked is not None:
        depths[_directions(returns.masked)] = 0.0
    points = returns.points
    depths[_directions(np.arctan2(points.imag, points.real))] = np.abs(points)
    return depths


def _moved_with_vehicle(
    stayed: NDArray[np.bool_], before: Floats, now: Floats, step: Pose
) -> Indices:
    """Those directions whose range is the same, though the step should have changed it."""
    same = np.abs(now - before) < RANGE_TOLERANCE
    attached = (stayed & same).nonzero()[0]
    if len(attached):
        points = now[attached] * _RAYS[attached]
        came = _beyond(step.transform(points), before).min(axis=0) > CLEAR
        left = _beyond(step.inverse().transform(points), now).min(axis=0) > CLEAR
        attached = attached[came | left]
    return (
        attached if not len(attached) or _scene_confirms(step, before, now, same) else attached[:0]
    )


def _scene_confirms(step: Pose, before: Floats, now: Floats, same: NDArray[np.bool_]) -> bool:
    """Where wheels spin, the whole site seems to ride along. So a step must show in the rest."""
    hit, beyond = (now > 0) & (now < NOTHING), _beyond(step.transform(now * _RAYS), before)
    changed, count = hit & ~same, np.count_nonzero
    far_and_same = hit & same & (now >= REACH) & (beyond.min(axis=0) > CLEAR)
    doubts = count(far_and_same) + CHANCE * count(changed) + FLICKER * count(hit)
    return bool(count(changed & (np.abs(beyond).min(axis=0) < CLEAR)) > doubts)


def _beyond(points: Points, depths: Floats) -> Floats:
    """How far three neighbouring beams went past each point."""
    directions = _directions(np.arctan2(points.imag, points.real))
    return depths.take(_AROUND.take(directions, axis=1)) - np.abs(points)
