"""Which frame the new map is in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.route.sources import PoseSource
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.commissioning.mapping.updating.entries import ids_of
from betamhe_ros.commissioning.mapping.updating.known import identify
from betamhe_ros.commissioning.timeline import named_landmarks
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Points, Pose

_SAME_FRAME = 0.2  # m; two frames that put the landmarks this close together are meant to be one


@dataclass(frozen=True, eq=False)
class Frame:
    pose: Pose  # of the layout's frame, in the map
    name: str
    given: Points  # each object's place in the given map, or NaN
    warnings: tuple[str, ...] = ()


def from_start(sweeps: Sweeps, layout: MapLayout) -> Pose:
    """The frame in which the first pose is `initial_pose`, or else the origin."""
    first = Pose(*layout.poses[np.isfinite(layout.poses[:, 0])][0].tolist())
    return Pose(*sweeps.settings.initial_pose).compose(first.inverse())


def frame_of(
    sweeps: Sweeps,
    layout: MapLayout,
    flaws: Sequence[Flaw | None],
    source: PoseSource,
    known: LandmarkMap,
) -> Frame:
    """That of the `known` landmarks, else that of the source, else that of the start."""
    given = np.full(len(layout.objects), np.nan, dtype=complex)
    anchored = source.anchors is not None
    started = bool(sweeps.settings.initial_pose)
    start = Frame(
        from_start(sweeps, layout), "initial_pose" if started else "the first pose", given
    )
    own = Frame(Pose(), source.name, given) if anchored else start
    good = np.flatnonzero([flaw is None for flaw in flaws])
    if not len(known):
        return own

    points = layout.objects[good]
    named = named_landmarks(ids_of(sweeps, layout)[good], known)
    found = identify(points, named, known, own.pose if anchored or started else None)
    if not len(found.objects):
        warning = f"the landmarks of --map were not recognized, so the frame is that of {own.name}"
        return replace(own, warnings=(warning,))
    given[good[found.objects]] = known.points[found.landmarks]
    apart = np.abs(found.frame.transform(points) - points)[found.objects].max()
    if anchored and apart < _SAME_FRAME:
        return replace(own, name=f"{own.name} and of the given map")
    warning = (
        f"the frames of --map and of {own.name} differ by {apart:.2f} m; that of --map is kept"
    )
    return Frame(found.frame, "the given map", given, (warning,) if anchored else ())
