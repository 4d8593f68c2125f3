"""Fixtures and settings that every test shares."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Ubuntu 22.04's pytest has no option `pythonpath`.
TESTS = Path(__file__).resolve().parent
sys.path[:0] = [str(TESTS.parent), str(TESTS)]

from support.skips import (  # noqa: E402, F401
    HAS_ROS,
    pytest_addoption,
    pytest_make_collect_report,
    pytest_runtest_makereport,
)

collect_ignore = [] if HAS_ROS else ["nodes"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are other people's data and not in the project."""
    folder = os.environ.get("BETAMHE_RECORDINGS")
    if not folder:
        pytest.skip("set BETAMHE_RECORDINGS to the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cases(recordings):
    """The folder of small bags of hard situations, which lies beside the recordings."""
    folder = recordings.with_name("cases")
    if not folder.is_dir():
        pytest.skip(f"there is no folder {folder}")
    return folder
