"""Landmark maps. A file's `header` is found first, then its `rows` are read, and then checked."""

from betamhe_ros.formats.maps.files import MAP_FILE, SAME_PLACE, load_map, map_text, read_map

__all__ = ["MAP_FILE", "SAME_PLACE", "load_map", "map_text", "read_map"]
