"""The landmark map, and localizing against it."""

from betamhe_ros.localization.landmarks.map import (
    LandmarkMap,
    no_landmarks,
    warehouse_map,
)

__all__ = ["LandmarkMap", "no_landmarks", "warehouse_map"]
