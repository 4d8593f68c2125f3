"""Fixtures and settings that every test shares."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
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
