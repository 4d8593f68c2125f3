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
from betamhe_ros.commissioning.adjustment.solver import Term, adjust, linearize, relax
from betamhe_ros.commissioning.adjustment.terms import (
    RelativePoses,
    motion_term,
    pose_term,
    relative_pose_term,
    sighting_term,
)
from betamhe_ros.commissioning.adjustment.uncertainty import widened_deviations
from betamhe_ros.commissioning.mapping.plane import moved, rows
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.commissioning.timeline import Sightings
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

_ITERATIONS = 8  # the last millimetre of every pose is not worth waiting for
_SURVEY_NOISE = 0.03  # m, of a landmark whose place is given
_LEAST_SURVEY_NOISE = 0.01  # m; the fit estimates that noise, but as no less than this


@dataclass(frozen=True, eq=False)
class MapLayout:
    """Where the vehicle was and where the objects are."""

    poses: Floats  # of each scan; NaN if it has no place
    objects: Points
    sightings: Sightings

    @property
    def counts(self) -> Indices:
        return np.bincount(self.sightings.landmarks, minlength=len(self.objects))

    def seen_from(self, frame: Pose) -> MapLayout:
        """In the outer frame, if this layout is in `frame`."""
        return MapLayout(moved(frame, self.poses), frame.transform(self.objects), self.sightings)

    def only(self, objects: Indices) -> MapLayout:
        renamed = np.full(len(self.objects), -1)
        renamed[objects] = np.arange(len(objects))
        labels = renamed[self.sightings.landmarks]
        sightings = Sightings(self.sightings.detections[labels >= 0], labels[labels >= 0])
        return MapLayout(self.poses, self.objects[objects], sightings)


@dataclass(frozen=True, eq=False)
class PoseGraph:
    """All that was measured of the poses, but for the sightings."""

    sweeps: Sweeps
    odometry: Odometry
    loops: RelativePoses
    anchors: Floats | None  # poses that are given, with NaN where they are not


class Adjustment:
    """The best `layout`, from a first one. `surveyed` are given places of objects, or NaN.

    With neither those nor anchors, the objects as a whole stay put, or else the first pose does.
    """

    def __init__(
        self,
        graph: PoseGraph,
        layout: MapLayout,
        surveyed: Points | None = None,
        *,
        from_afar: bool = False,
        iterations: int = _ITERATIONS,
    ) -> None:
        sweeps = graph.sweeps
        odometry = graph.odometry
        anchors = graph.anchors
        timeline = sweeps.timeline
        settings = sweeps.settings
        count = len(layout.objects)
        linked = np.flatnonzero((np.diff(odometry.parts) == 0) & np.isfinite(layout.poses[1:, 0]))
        terms = [
            sighting_term(timeline, layout.sightings, settings, count),
            motion_term(timeline, linked, linked + 1, settings, count),
            relative_pose_term(timeline, odometry.relative_poses, count),
            relative_pose_term(timeline, graph.loops, count),
        ]
        unknowns = unknowns_of(sweeps.quantities, rows(layout.objects), layout.poses)
        unknowns.free[list(LIDAR_INDICES)] = False  # the map must suit the settings as they are
        unknowns.priors[np.concatenate(landmark_indices(np.arange(count)))] = np.nan
        if anchors is not None:
            terms.append(pose_term(timeline, anchors, count))
        elif surveyed is not None and np.isfinite(surveyed).sum() >= 2:
            terms.append(_survey_term(surveyed))
        elif count < 2:
            first = np.flatnonzero(np.isfinite(layout.poses[:, 0]))[:1]
            unknowns.free[np.concatenate(pose_indices(first, count))] = False
        else:
            unknowns = replace(
                unknowns, constraints=sparse.csr_matrix(rigid_motions(unknowns, count)[:3])
            )
        if from_afar:
            unknowns = relax(terms, unknowns)
        self._terms, self._unknowns = adjust(terms, unknowns, iterations)
        values = self._unknowns.values
        poses = poses_in(values, count).copy()
        self.layout = MapLayout(poses, landmarks_in(values, count), layout.sightings)

    @property
    def noise(self) -> Floats:
        """Of a range and of a bearing."""
        return self._terms[0].noise

    def deviations(self) -> Floats:
        """Of each object's position, as a distance.

        An object seems to shift with the side that it is seen from, and no number of sightings
        averages that away. So none counts as better known than a single range.
        """
        wanted = np.concatenate(landmark_indices(np.arange(len(self.layout.objects))))
        linear = linearize(self._terms, self._unknowns)
        spread = widened_deviations(self._terms, self._unknowns, linear, wanted)
        return np.hypot(np.hypot(*spread.reshape(2, -1)), self.noise[0])


def _survey_term(surveyed: Points) -> Term:
    given = np.flatnonzero(np.isfinite(surveyed))

    def errors(x: Floats, y: Floats) -> Floats:
        return rows(x + 1j * y - surveyed[given])

    noise = np.full(2, _SURVEY_NOISE)
    least = [_LEAST_SURVEY_NOISE] * 2
    return Term(errors, landmark_indices(given), np.zeros(len(given)), given, noise, least)
