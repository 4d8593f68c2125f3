"""Where the tests find an installed program, under pip or under colcon."""

import os
import shutil
import sysconfig
from pathlib import Path

import pytest


def _find(name):
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    folders = [str(Path(prefix, "lib", "betamhe_ros")) for prefix in prefixes]
    return shutil.which(name, path=os.pathsep.join([sysconfig.get_path("scripts"), *folders]))


def our_program(name):
    """Return the path of `betamhe` or of one of the nodes."""
    found = _find(name)
    assert found, f"{name} is not installed: run the tests with `make test` or `colcon test`"
    return found


def other_program(name):
    """Return the path of a program that package.xml does not declare, or skip the test."""
    return _find(name) or shutil.which(name) or pytest.skip(f"needs {name}")
