"""The largest inputs that are taken. Each is far above what users bring, and bounds the work."""

from betamhe_ros.errors import InputError

MAX_POINTS = 4_000_000  # in a scan or a cloud; a 128-beam lidar gives about 260,000
MAX_DETECTIONS = 2_000  # in a scan; a cluttered warehouse gives about 25
MAX_LANDMARKS = 100_000  # in a map
MAX_COORDINATE = 1e7  # m from the map's origin, which leaves room for UTM coordinates


def check_count(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what`, such as "points in a cloud", if that is past the limit."""
    if count > limit:
        raise InputError(f"{count:,} {what}: the limit is {limit:,}")
