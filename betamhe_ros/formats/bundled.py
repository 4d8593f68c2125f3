"""The data that ships with the package."""

from __future__ import annotations

from pathlib import Path

from betamhe_ros.errors import InputError

_BAG = Path("rosbags", "simulated_warehouse")


def bundled_bag() -> Path:
    """The short simulated drive among the warehouse's three cones."""
    package = Path(__file__).resolve().parents[1]
    # In a checkout it lies beside the package. pip and colcon put it under the prefix's share/.
    shares = (prefix / "share" / package.name for prefix in package.parents)
    for folder in (package.parent, *shares):
        if (folder / _BAG).is_dir():
            return folder / _BAG
    raise InputError(f"the bundled bag is not installed beside {package}; name a bag")
