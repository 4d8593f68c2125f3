import errno
import os
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.drives import simulated

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.grids import read_grid, write_grid
from betamhe_ros.formats.ros.grid_messages import occupancy_grid, read_occupancy_grid
from betamhe_ros.formats.saved_pose import SavedPose, read_saved_pose, write_saved_pose
from betamhe_ros.formats.site_maps import SiteMaps
from betamhe_ros.localization.landmarks import no_landmarks, warehouse_map
from betamhe_ros.registration.geometry import Pose

AMCLS_FILE = (
    "timestamp: 1767225600.250000000\nframe_id: map\n"
    "x: 12.500000\ny: -3.250000\nz: 0.000000\nyaw: 1.570796\n"
)
SAVED = SavedPose(Pose(12.5, -3.25, 1.570796), "map", "0123abcd")
COORDINATES = st.floats(-1e7, 1e7)


def test_amcls_file_is_read_and_ours_only_adds_a_line_to_it(tmp_path):
    path = tmp_path / "new folder" / "pose"
    write_saved_pose(path, SAVED, stamp=1767225600.25)
    assert path.read_text() == AMCLS_FILE + "map: 0123abcd\n"
    assert os.listdir(path.parent) == ["pose"]  # noqa: PTH208
    path.write_text("# a comment\n\n" + AMCLS_FILE + "battery: low\n")
    assert read_saved_pose(path) == replace(SAVED, map_fingerprint="")


@given(COORDINATES, COORDINATES, st.floats(-3.15, 3.15))
def test_a_pose_comes_back_to_a_micrometre(tmp_path_factory, x, y, yaw):
    path = tmp_path_factory.getbasetemp() / "pose"
    write_saved_pose(path, replace(SAVED, pose=Pose(x, y, yaw)), stamp=1.0)
    assert read_saved_pose(path).pose == pytest.approx((x, y, yaw), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("\0" * 90, "it is empty"),
        (AMCLS_FILE[:58], "no line 'y: NUMBER'"),
        (AMCLS_FILE.replace("12.500000", "nan"), "x must be a number"),
        (AMCLS_FILE.replace("12.500000", "12,5"), "not '12,5'"),
        (AMCLS_FILE.replace("1.570796", "1e400"), "yaw must be a number"),
        (AMCLS_FILE * 2, "twice"),
    ],
    ids=["empty", "zeros", "cut", "nan", "comma", "huge", "doubled"],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "pose").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_saved_pose(tmp_path / "pose")


def test_a_pipe_is_neither_waited_for_nor_replaced(tmp_path):
    os.mkfifo(tmp_path / "pose")
    with pytest.raises(InputError, match="not a regular file"):
        read_saved_pose(tmp_path / "pose")
    with pytest.raises(InputError, match="not a regular file"):
        write_saved_pose(tmp_path / "pose", SAVED, stamp=1.0)


@pytest.mark.parametrize(
    ("mishap", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (SystemExit(), SystemExit)],
    ids=["full disk", "killed"],
)
def test_a_write_that_fails_halfway_leaves_the_last_good_file(
    tmp_path, monkeypatch, mishap, raised
):
    def fail(_descriptor):
        raise mishap

    path = tmp_path / "pose"
    newer = replace(SAVED, pose=Pose(1.0, 2.0, 3.0))
    write_saved_pose(path, SAVED, stamp=1.0)
    with monkeypatch.context() as patch, pytest.raises(raised):
        patch.setattr(os, "fsync", fail)
        write_saved_pose(path, newer, stamp=2.0)
    assert read_saved_pose(path) == SAVED
    write_saved_pose(path, newer, stamp=3.0)
    assert read_saved_pose(path) == newer


def test_a_fingerprint_depends_on_the_contents_of_the_maps_and_not_on_their_source(tmp_path):
    grid = replace(simulated()[0].grid, origin=Pose(-3.525, 7.1, 0.3))
    write_grid(tmp_path, grid)
    from_file = read_grid(tmp_path / "grid.yaml")
    from_topic = read_occupancy_grid(occupancy_grid(BAG_MESSAGES, grid, 0.0, "map"))
    same = {SiteMaps(no_landmarks(), each).fingerprint for each in (grid, from_file, from_topic)}
    others = [
        SiteMaps(warehouse_map(), grid),
        SiteMaps(warehouse_map(), None),
        SiteMaps(no_landmarks(), replace(grid, cells=grid.cells[::-1])),
        SiteMaps(no_landmarks(), replace(grid, origin=Pose(-3.525, 7.11, 0.3))),
    ]
    assert len(same) == 1
    assert len(same | {maps.fingerprint for maps in others}) == 1 + len(others)
