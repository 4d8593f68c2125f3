"""The adjustment of all poses and objects, by the same solver and terms as a calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from betamhe_ros.commissioning.adjustment.quantities import (
    LIDAR_INDICES,
    landmark_indices,
    landmarks_in,
    pose_indices,
    poses_in,
    rigid_motions,
    unknowns_of,
)
from betamhe_ros.commissioning.adjustment.solver import Term, Unknowns, adjust, linearize, relax
from betamhe_ros.commissioning.adjustment.terms import motion_term, pose_term, sighting_term
from betamhe_ros.commissioning.adjustment.uncertainty import widened_deviations
from betamhe_ros.commissioning.mapping.plane import moved, rows
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.commissioning.timeline import Sightings
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose, wrap

_ITERATIONS = 8  # the last millimetre of every pose is not worth waiting for
_SURVEY_NOISE, _LEAST_SURVEY_NOISE = 0.03, 0.01  # m, of a landmark whose place is given
_LEAST_WALL_NOISE = 0.3  # times what scan matching claims


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the vehicle was and where the objects are."""

    poses: Floats  # of each scan; NaN if it has no place
    objects: Points
    sightings: Sightings

    @property
    def counts(self) -> Indices:
        return np.bincount(self.sightings.landmarks, minlength=len(self.objects))

    def seen_from(self, frame: Pose) -> Layout:
        """In the outer frame, if this layout is in `frame`."""
        return Layout(moved(frame, self.poses), frame.transform(self.objects), self.sightings)

    def only(self, objects: Indices) -> Layout:
        renamed = np.full(len(self.objects), -1)
        renamed[objects] = np.arange(len(objects))
        labels = renamed[self.sightings.landmarks]
        sightings = Sightings(self.sightings.detections[labels >= 0], labels[labels >= 0])
        return Layout(self.poses, self.objects[objects], sightings)


class Adjustment:
    """`anchors` are poses and `surveyed` places that are given, with NaN where they are not.

    With neither, the objects as a whole neither shift nor turn.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        odometry: Odometry,
        layout: Layout,
        anchors: Floats | None = None,
        surveyed: Points | None = None,
    ) -> None:
        timeline, settings, count = sweeps.timeline, sweeps.settings, len(layout.objects)
        self._sightings, self._count = layout.sightings, count
        linked = np.flatnonzero((np.diff(odometry.parts) == 0) & np.isfinite(layout.poses[1:, 0]))
        self._terms = [
            sighting_term(timeline, layout.sightings, settings, count),
            motion_term(timeline, linked, linked + 1, settings, count),
            *_wall_terms(odometry, linked, timeline.times, count),
        ]
        unknowns = unknowns_of(sweeps.quantities, rows(layout.objects), layout.poses)
        unknowns.free[list(LIDAR_INDICES)] = False  # the map must suit the settings as they are
        unknowns.priors[np.concatenate(landmark_indices(np.arange(count)))] = np.nan
        if anchors is not None:
            self._terms.append(pose_term(timeline, anchors, count))
        elif surveyed is not None and np.isfinite(surveyed).sum() >= 2:
            self._terms.append(_survey_term(surveyed))
        else:
            unknowns = replace(
                unknowns, constraints=sparse.csr_matrix(rigid_motions(unknowns, count)[:3])
            )
        self._unknowns: Unknowns = unknowns

    def solve(self, from_afar: bool = False, iterations: int = _ITERATIONS) -> Layout:
        if from_afar:
            self._unknowns = relax(self._terms, self._unknowns)
        self._terms, self._unknowns = adjust(self._terms, self._unknowns, iterations)
        values = self._unknowns.values
        poses = poses_in(values, self._count).copy()
        return Layout(poses, landmarks_in(values, self._count), self._sightings)

    @property
    def noise(self) -> Floats:
        """Of a range and of a bearing."""
        return self._terms[0].noise

    def deviations(self) -> Floats:
        """Of each object's position, as a distance.

        An object seems to shift with the side that it is seen from, and no number of sightings
        averages that away. So none counts as better known than a single range.
        """
        wanted = np.concatenate(landmark_indices(np.arange(self._count)))
        linear = linearize(self._terms, self._unknowns)
        spread = widened_deviations(self._terms, self._unknowns, linear, wanted)
        return np.hypot(np.hypot(*spread.reshape(2, -1)), self.noise[0])


def _wall_terms(odometry: Odometry, first: Indices, times: Floats, count: int) -> list[Term]:
    """The steps that scan matching found, along the directions that it could tell."""
    first = first[odometry.wall_information[first + 1].any(axis=(1, 2))]
    if not len(first):
        return []
    strengths, directions = np.linalg.eigh(odometry.wall_information[first + 1])
    whitening = directions * np.sqrt(strengths.clip(0.0))[:, None]

    def errors(*values: Floats) -> Floats:
        x, y, yaw, next_x, next_y, next_yaw = values
        made = (next_x - x + 1j * (next_y - y)) * np.exp(-1j * yaw)
        misses = np.column_stack([made.real, made.imag, next_yaw - yaw]) - odometry.steps[first + 1]
        misses[:, 2] = wrap(misses[:, 2])
        return np.where(strengths > 1.0, np.einsum("ni,nij->nj", misses, whitening), np.nan)

    arguments = *pose_indices(first, count), *pose_indices(first + 1, count)
    series = np.zeros_like(first)
    return [Term(errors, arguments, times[first], series, np.ones(3), [_LEAST_WALL_NOISE] * 3)]


def _survey_term(surveyed: Points) -> Term:
    given = np.flatnonzero(np.isfinite(surveyed))

    def errors(x: Floats, y: Floats) -> Floats:
        return rows(x + 1j * y - surveyed[given])

    noise, least = np.full(2, _SURVEY_NOISE), [_LEAST_SURVEY_NOISE] * 2
    return Term(errors, landmark_indices(given), np.zeros(len(given)), given, noise, least)
