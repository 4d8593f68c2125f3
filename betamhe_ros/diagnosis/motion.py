"""Whether the scene moves past the lidar as the velocity and the mounting say. It needs no map."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis.findings import MIN_WINS, beats
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanPair, evenly_spaced
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, Points, Pose

_MOST_POINTS = 40  # of a scan
_SPACING = 0.3  # m between them, so that a near wall does not stand for the whole scene
_NOISE, _ANGLE_NOISE = 0.05, 0.015  # m and rad, of a point from one scan to another
_MARGIN = 0.05  # of the share of points that fit
_YAWS = np.radians(np.arange(0, 360, 20))
_FINE_YAWS = np.radians(np.arange(-12, 13, 3))


class MotionTest:
    """`turn_sign` is 1 or -1, or 0 if the pairs do not tell. `yaw_error` is 0 unless they do."""

    def __init__(self, pairs: Sequence[ScanPair]) -> None:
        scenes = [(move, _scene(move.before), _thinned(_scene(move.after))) for move in pairs]
        self._moves = [
            (move, before, after) for move, before, after in scenes if len(before) and len(after)
        ]
        self.turn_sign, self.yaw_error = 0, 0.0
        if len(self._moves) < MIN_WINS:
            return
        still = self._fits(_YAWS[:1], speed=0.0)[:, 0]
        right, wrong = self._fits(_YAWS), self._fits(_YAWS, turn_sign=-1)
        right_yaw, wrong_yaw = right.sum(axis=0).argmax(), wrong.sum(axis=0).argmax()
        best, flipped = right[:, right_yaw], wrong[:, wrong_yaw]
        if beats(flipped, best, _MARGIN) and beats(flipped, still, _MARGIN):
            self.turn_sign = -1
        elif beats(best, still, _MARGIN):
            self.turn_sign = int(beats(best, flipped, _MARGIN))
            if beats(best, right[:, 0], _MARGIN, share=0.25):
                yaws = _YAWS[right_yaw] + _FINE_YAWS
                self.yaw_error = float(yaws[self._fits(yaws).sum(axis=0).argmax()])

    def prefers(self, mounting: Mounting, rival: Mounting) -> bool:
        """Whether the lidar moves as it would at `mounting`, and not as at `rival`."""
        ours, theirs = (self._fits(_YAWS[:1], mounting=m)[:, 0] for m in (mounting, rival))
        return beats(ours, theirs, _MARGIN)

    def _fits(
        self,
        yaws: Floats,
        turn_sign: int = 1,
        speed: float = 1.0,
        mounting: Mounting | None = None,
    ) -> Floats:
        """For each move and each yaw added to the mounting's, the share of points that fit."""
        fits = np.empty((len(self._moves), len(yaws)))
        for fit, (move, before, after) in zip(fits, self._moves, strict=True):
            x, y, turn = move.odometry_delta
            step = Pose(speed * x, speed * turn_sign * y, speed * turn_sign * turn)
            turns, shifts = _lidar_steps(
                step, mounting or move.before.mounting, mounting or move.after.mounting, yaws
            )
            misses = _to_nearest(turns * after + shifts[:, None], before)
            noise = _NOISE + _ANGLE_NOISE * np.abs(after)
            fit[:] = np.exp(-0.5 * (misses / noise) ** 2).mean(axis=1)
        return fits


def _lidar_steps(
    step: Pose, start: Mounting, end: Mounting, yaws: Floats
) -> tuple[complex, Points]:
    """The vehicle's step in the lidar's own frame: its turn, and its shift for each added yaw."""
    own = start.pose.inverse().compose(step).compose(end.pose)
    turn, shifts = complex(math.cos(own.yaw), math.sin(own.yaw)), own.position * np.exp(-1j * yaws)
    return (turn.conjugate(), shifts.conj()) if end.upside_down else (turn, shifts)


def _scene(scan: LocalizedScan) -> Points:
    returns = scan.detections.returns
    if returns is None:
        return scan.centres.conj() if scan.mounting.upside_down else scan.centres
    return returns.points


def _to_nearest(points: Points, targets: Points) -> Floats:
    """The distance from each point. SciPy's k-d tree would cost a live node 30 MB."""
    plane, lengths = np.array([targets.real, targets.imag]), np.abs(targets) ** 2
    squares = [(lengths - 2 * np.c_[row.real, row.imag] @ plane).min(axis=1) for row in points]
    return np.sqrt(np.maximum(squares + np.abs(points) ** 2, 0.0))


def _thinned(points: Points) -> Points:
    _, first = np.unique(np.round(points / _SPACING), return_index=True)
    nearest = first[np.abs(points[first]).argsort()][: 2 * _MOST_POINTS]
    return points[evenly_spaced(nearest.tolist(), _MOST_POINTS)]
