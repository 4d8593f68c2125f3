"""The data that ships with the package."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

from betamhe_ros.errors import InputError


def bundled_bag() -> Path:
    """The short simulated drive among the warehouse's three cones."""
    return _bundled("rosbags/simulated_warehouse")


def version() -> str:
    return ElementTree.parse(_bundled("package.xml")).findtext("version", "")


def _bundled(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    # In a checkout it lies beside the package. pip and colcon put it under the prefix's share/.
    shares = (prefix / "share" / package.name for prefix in package.parents)
    for folder in (package.parent, *shares):
        if (folder / name).exists():
            return folder / name
    raise InputError(f"{name} is not installed beside {package}; install the package again")
