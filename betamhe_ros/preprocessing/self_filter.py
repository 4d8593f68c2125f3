"""The self filter. It removes the vehicle's own body from a scan: posts, forks, a mast, a load.

A return is the body's if it stays in its place while the vehicle moves, and nothing that stands
on the floor could do so. A corridor's wall stays too, but the motion only slides it along itself.
A post that stood on the floor would have left an empty place behind, or come from one.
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
DIRECTIONS = 360  # of a range image
DETECTION_WIDTH = 2  # directions on either side that a detection without returns is taken to fill
RANGE_TOLERANCE = 0.06  # m by which a range of the body may vary
CLEARANCE = 0.1  # m by which beams must pass a place to show that it is empty
PERIOD = 0.5  # s between range images
BASELINE = 0.2  # m of motion between two range images that are compared, with 1 rad as 1 m
CERTAIN = 0.5  # m of motion after which a return has shown itself to be the body's
MAX_GAIN = 0.24  # m that one comparison counts for, since two things may be alike by chance
CHANCE = 0.3  # the share of changed ranges that a wrong step may explain
FLICKER = 0.02  # the share of ranges that change at the edges of things while all stands still
FORGETTING = 2.0  # s after which a part of the body that has gone is forgotten
NO_RETURN = 1e3  # m; the depth of a direction without a return. One that was not seen has 0.

# The unit vector of each direction, counter-clockwise from straight behind
_RAYS = np.exp(1j * math.tau * ((np.arange(DIRECTIONS) + 0.5) / DIRECTIONS - 0.5))
# A column for each direction, with its neighbours above and below it
_NEIGHBOURS = (np.arange(DIRECTIONS) + np.arange(-1, 2)[:, None]) % DIRECTIONS


class _RangeImage(NamedTuple):
    depths: Floats
    lidar: Pose  # in a frame that does not jump; mirrored for a lidar that hangs upside down


class SelfFilter:
    """For each direction from one lidar, it keeps a range that may be the body's."""

    def __init__(self) -> None:
        self._ranges = np.zeros(DIRECTIONS)
        self._evidence = np.zeros(DIRECTIONS)  # m of motion through which each range has stayed
        self._limits: Floats | None = None  # What is nearer is left out. None: no body is known.
        self._learnt_at = -math.inf
        self._reference: _RangeImage | None = None  # that the next images are compared with

    def apply(self, sweep: AssembledScan) -> AssembledScan:
        """Return the sweep without what lies on the body."""
        limits = self._limits
        if limits is None:
            return sweep
        scan = sweep.detections
        # The centre of a detected object lies deeper than its returns.
        own_detections = scan.ranges < limits[_directions(scan.bearings)] + CLEARANCE
        if scan.returns is None:
            sweep = sweep.blocked_at(points_of(scan)[own_detections])
        else:
            points = scan.returns.points
            own_returns = np.abs(points) < limits[_directions(np.angle(points))]
            scan = replace(scan, returns=some_returns(scan.returns, ~own_returns))
            sweep = sweep._replace(detections=scan).blocked_at(points[own_returns])
        return sweep.only(np.flatnonzero(~own_detections))

    def learn(self, sweep: AssembledScan, vehicle: Pose, mounting: Mounting) -> None:
        """Learn from a whole sweep. `vehicle` is its pose in any frame that does not jump."""
        seconds = abs(sweep.time - self._learnt_at)
        if seconds < PERIOD:
            return
        self._learnt_at = sweep.time
        lidar = vehicle.compose(mounting.pose)
        if mounting.upside_down:
            lidar = Pose(lidar.x, -lidar.y, -lidar.yaw)
        image = _RangeImage(_depths(sweep), lidar)
        stayed = self._follow(image.depths, min(seconds, 2 * PERIOD))

        reference = self._reference or image
        step = reference.lidar.step_to(image.lidar)
        moved = abs(step.position) + abs(step.yaw)
        if moved >= BASELINE:
            attached = _moved_with_vehicle(stayed, reference.depths, image.depths, step)
            evidence = self._evidence[attached] + min(moved, MAX_GAIN)
            self._evidence[attached] = np.minimum(evidence, 2 * CERTAIN)
            reference = image
        self._reference = reference

        known = self._evidence >= CERTAIN
        self._limits = None
        if known.any():
            limits = np.where(known, self._ranges + RANGE_TOLERANCE, -np.inf)
            self._limits = limits[_NEIGHBOURS].max(axis=0)

    def _follow(self, depths: Floats, seconds: float) -> NDArray[np.bool_]:
        """Start anew where a range has changed, and return the directions where it has stayed."""
        seen = depths > 0
        stayed = seen & (depths < REACH) & (np.abs(depths - self._ranges) < RANGE_TOLERANCE)
        self._evidence[seen & ~stayed] -= CERTAIN * seconds / FORGETTING
        kept = stayed | (self._evidence >= CERTAIN)
        self._ranges = np.where(kept, self._ranges, depths)
        self._evidence = np.where(kept, self._evidence, 0.0)
        return stayed


def _directions(bearings: Floats) -> Indices:
    """Return the index in a range image of each bearing."""
    turns = bearings / math.tau + 0.5
    return np.floor(turns * DIRECTIONS).astype(np.intp) % DIRECTIONS


def _depths(sweep: AssembledScan) -> Floats:
    """Return the range of a return in each direction."""
    scan = sweep.detections
    returns = scan.returns
    depths = np.full(DIRECTIONS, NO_RETURN)
    if returns is None:
        order = np.argsort(-scan.ranges)  # The nearest is written last.
        around = np.arange(-DETECTION_WIDTH, DETECTION_WIDTH + 1)
        filled = (_directions(scan.bearings[order, None]) + around) % DIRECTIONS
        depths[filled] = scan.ranges[order, None]
        return depths
    first = int((returns.first / math.tau + 0.5) % 1 * DIRECTIONS)
    seen = math.ceil(returns.span / math.tau * DIRECTIONS)
    depths.put(np.arange(first + seen, first + DIRECTIONS), 0.0, mode="wrap")
    if sweep.blocked is not None:
        depths[_directions(np.angle(sweep.blocked))] = 0.0
    if returns.masked is not None:
        depths[_directions(returns.masked)] = 0.0
    depths[_directions(np.angle(returns.points))] = np.abs(returns.points)
    return depths


def _moved_with_vehicle(
    stayed: NDArray[np.bool_], before: Floats, now: Floats, step: Pose
) -> Indices:
    """Return the directions whose range is the same, though the step should have changed it."""
    same = np.abs(now - before) < RANGE_TOLERANCE
    attached = np.flatnonzero(stayed & same)
    if len(attached):
        points = now[attached] * _RAYS[attached]
        was_empty = _overshoots(step.transform(points), before).min(axis=0) > CLEARANCE
        is_vacated = _overshoots(step.inverse().transform(points), now).min(axis=0) > CLEARANCE
        attached = attached[was_empty | is_vacated]
    if len(attached) and _scene_confirms(step, before, now, same):
        return attached
    return np.empty(0, dtype=np.intp)


def _scene_confirms(step: Pose, before: Floats, now: Floats, same: NDArray[np.bool_]) -> bool:
    """Return whether the step shows in the rest of the scene.

    Where the wheels spin it does not, and the whole site would seem to ride along.
    """
    hit = (now > 0) & (now < NO_RETURN)
    changed = hit & ~same
    overshoots = _overshoots(step.transform(now * _RAYS), before)
    explained = changed & (np.abs(overshoots).min(axis=0) < CLEARANCE)
    far_yet_riding = hit & same & (now >= REACH) & (overshoots.min(axis=0) > CLEARANCE)
    return bool(
        explained.sum() > far_yet_riding.sum() + CHANCE * changed.sum() + FLICKER * hit.sum()
    )


def _overshoots(points: Points, depths: Floats) -> Floats:
    """Return how far three neighbouring beams went past each point, with a row for each beam."""
    directions = _directions(np.angle(points))
    return depths.take(_NEIGHBOURS.take(directions, axis=1)) - np.abs(points)
