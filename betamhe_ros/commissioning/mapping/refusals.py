"""What to tell the user about a drive that gives no map, or a doubtful one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.drive_check import check_moves
from betamhe_ros.commissioning.mapping.plane import places
from betamhe_ros.commissioning.mapping.pose_graph import MapLayout, PoseGraph
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.errors import InputError

_MOST_LEFT_OUT = 0.05  # of the scans, such as a few between two pauses
_LONGEST_GUESS = 2.0  # s; over less, the guess is no further off than a map is anyway


def check_route(sweeps: Sweeps, layout: MapLayout) -> None:
    """Refuse a drive that never moves, sees nothing, or falls apart."""
    timeline = sweeps.timeline
    loose = np.isnan(layout.poses[:, 0])
    names = ", ".join(drive.name for drive in timeline.drives)
    if not loose.any():
        check_moves(names, layout.poses)
    if not (len(layout.objects) or sweeps.has_returns):
        raise nothing_to_map(sweeps, ())
    if loose.mean() > _MOST_LEFT_OUT:
        where = _when(sweeps, _longest(sweeps, loose))
        raise InputError(
            f"the drive falls into unconnected parts: {loose.mean():.0%} of it, such as {where}, "
            "shares no pattern of landmarks with the rest. After a break in the recording, pass "
            "three or more landmarks that were seen before it, or give a grid of the site as --grid"
        )


def route_warnings(sweeps: Sweeps, layout: MapLayout) -> list[str]:
    loose = np.isnan(layout.poses[:, 0])
    if not loose.any():
        return []
    where = _when(sweeps, _longest(sweeps, loose))
    return [f"{loose.mean():.1%} of the drive has no link to the rest and is left out: {where}"]


def guesswork_warnings(graph: PoseGraph, layout: MapLayout) -> list[str]:
    """Warn of a stretch on which nothing shows how far the vehicle went."""
    sweeps = graph.sweeps
    times = sweeps.timeline.times
    guessed = graph.odometry.unmeasured & np.isfinite(layout.poses[:, 0])
    guessed[sweeps.timeline.scan_of[layout.sightings.detections]] = False
    if graph.anchors is not None or not guessed.any():
        return []
    longest = _longest(sweeps, guessed)
    if times[longest[-1]] - times[longest[0]] < _LONGEST_GUESS:
        return []
    return [
        f"{_when(sweeps, longest)}, no velocity came and the scans do not show how far the "
        "vehicle went, as in a bare corridor. The map may be too short there; record the odometry"
    ]


def _longest(sweeps: Sweeps, flagged: NDArray[np.bool_]) -> range:
    """The longest run of flagged scans within one drive."""
    labels = np.where(flagged, sweeps.timeline.drive_of, -1)
    edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).tolist()
    return max((range(start, end) for start, end in pairwise(edges) if flagged[start]), key=len)


def _when(sweeps: Sweeps, scans: range) -> str:
    return f"from {sweeps.when(scans[0])} to {sweeps.when(scans[-1])}"


def check_localized(odometry: Odometry, lost: NDArray[np.bool_] | None) -> None:
    """Refuse a drive that is `lost` on the given grid for most of its length."""
    if lost is None:
        return
    lengths = np.abs(places(odometry.steps))
    if lengths @ lost > lengths.sum() / 2:
        raise InputError(
            f"the drive is lost on the grid for {lengths @ lost:.0f} of its "
            f"{lengths.sum():.0f} m, so it cannot refresh it; check --grid, give the start as "
            "initial_pose, or leave the grid out to map the site afresh"
        )


def nothing_to_map(sweeps: Sweeps, flaws: Sequence[Flaw | None]) -> InputError:
    reasons = Counter(flaw.value for flaw in flaws if flaw).most_common()
    seen = "; ".join(f"{number} {reason}" for reason, number in reasons)
    detail = f"of the objects seen, {seen}" if seen else "no object was detected again and again"
    walls = "its scans hit no wall" if sweeps.has_returns else "it has no scans to draw walls from"
    return InputError(
        f"the drive sees no landmark ({detail}), and {walls}. Put out cones that stand free, "
        "and drive past them"
    )
