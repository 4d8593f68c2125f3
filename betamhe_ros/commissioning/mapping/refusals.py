"""The drives from which no map can be made, and what to tell the user about each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from betamhe_ros.commissioning.drive_check import check_moves
from betamhe_ros.commissioning.mapping.pose_graph import Layout
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.errors import InputError

_MOST_LEFT_OUT = 0.05  # of the scans, such as a few between two pauses


def check_route(sweeps: Sweeps, layout: Layout) -> list[str]:
    """Refuse a drive that never moves, sees nothing, or falls apart. Returns warnings."""
    timeline, loose = sweeps.timeline, np.isnan(layout.poses[:, 0])
    names = ", ".join(drive.name for drive in timeline.drives)
    if not loose.any():
        check_moves(names, layout.poses)
    if not len(layout.objects):
        check_landmarks(sweeps, 0, ())
    if not loose.any():
        return []
    edges = np.flatnonzero(np.diff(np.where(loose, timeline.drive_of, -1), prepend=-1, append=-1))
    start, end = max(
        ((a, b) for a, b in pairwise(edges) if loose[a]),
        key=lambda ends: ends[1] - ends[0],
    )
    own = timeline.drive_of[start]
    since = timeline.times[[start, end - 1]] - timeline.times[timeline.drive_of == own][0]
    where = f"{timeline.drives[own].name} from {since[0]:.0f} to {since[1]:.0f} s"
    if loose.mean() > _MOST_LEFT_OUT:
        raise InputError(
            f"the drive falls into unconnected parts: {loose.mean():.0%} of it, such as {where}, "
            "shares no pattern of landmarks with the rest. After a break in the recording, pass "
            "three or more landmarks that were seen before it"
        )
    return [f"{loose.mean():.1%} of the drive has no link to the rest and is left out: {where}"]


def check_landmarks(sweeps: Sweeps, count: int, flaws: Sequence[Flaw | None]) -> None:
    if count:
        return
    reasons = Counter(flaw.value for flaw in flaws if flaw).most_common()
    seen = "; ".join(f"{number} {reason}" for reason, number in reasons)
    detail = f"of the objects seen, {seen}" if seen else "no object was detected again and again"
    size = "min_intensity" if sweeps.bright else f"cone_radius ({sweeps.radius:g} m)"
    advice = f", and check {size}" if sweeps.has_returns else ""
    raise InputError(
        f"the drive sees no landmark: {detail}. Put out cones that stand free, drive past "
        f"them{advice}"
    )
