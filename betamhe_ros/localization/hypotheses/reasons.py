"""Why there is no pose, in words that say what to do about it."""

from __future__ import annotations

from betamhe_ros.localization.hypotheses.hypothesis import CONVINCING
from betamhe_ros.localization.hypotheses.rivals import Rivals


def why_lost(rivals: Rivals, landmarks: int, has_grid: bool) -> str:
    leader, what = rivals.leader, "scans" if has_grid else "detections"
    if not landmarks and not has_grid:
        return "waiting for a grid"
    if rivals.mirrored:
        return "the scan fits the given pose only when mirrored; check lidar_upside_down"
    if rivals.crowded or (leader and leader.odds.value >= CONVINCING):
        return f"the {what} match the map in several places; drive on, or send initialpose"
    if leader and leader.confirmed:
        return "the map has not borne the pose out for too long; its landmarks may be hidden"
    if leader and leader.supported and leader.odds.value > 0:
        return "too little is in view to be sure of the pose"
    if landmarks < 3 and not has_grid:
        return "a map of fewer than three landmarks fixes no pose; send initialpose"
    return f"the {what} do not match the map; it may be another site's"
