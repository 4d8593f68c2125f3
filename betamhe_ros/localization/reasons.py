"""Why there is no pose, in words that say what to do about it."""

from __future__ import annotations

from collections.abc import Sequence

from betamhe_ros.localization.odds import KEEP
from betamhe_ros.localization.relocalization import Relocalizer
from betamhe_ros.localization.track import Track


def why_lost(tracks: Sequence[Track], search: Relocalizer, landmarks: int, has_grid: bool) -> str:
    best, what = tracks[0] if tracks else None, "scans" if has_grid else "detections"
    if not landmarks and not has_grid:
        return "waiting for a grid"
    if search.mirrored:
        return "the scan fits the given pose only when mirrored; check lidar_upside_down"
    if search.progress is not None:
        return f"searching the map, {search.progress:.0%} done"
    if search.too_many_places or (len(tracks) > 1 and tracks[0].odds.value >= KEEP):
        return f"the {what} match the map in several places; drive on, or send initialpose"
    if best and best.expired:
        cause = "the vehicle may have left it" if has_grid else "its landmarks may be hidden"
        return f"the map has not borne the pose out for too long; {cause}"
    if best and best.supported and best.odds.value > 0:
        return "too little is in view to be sure of the pose"
    if landmarks < 3 and not has_grid:
        return "a map of fewer than three landmarks fixes no pose; send initialpose"
    if has_grid and best and best.was_accepted:
        return "the scans do not match the map here; it may be drawn wrongly, or the pose be wrong"
    return f"the {what} do not match the map; it may be another site's"
