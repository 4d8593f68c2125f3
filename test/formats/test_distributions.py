"""What differs between the distributions of ROS, and between the libraries that come with them."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from support.bags import write

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.ros.messages import read_cloud
from betamhe_ros.formats.storage import open_contents
from betamhe_ros.preprocessing import clustering

String = BAG_MESSAGES.types("std_msgs/msg/String")


def bag_of(folder, names):
    """Write a file for each name, with its place in `names` as its message, all at one time."""
    (folder / "bag").mkdir()
    for place, name in enumerate(names):
        written = write(folder / str(place), [("/place", 1.0, String(chr(ord("a") + place)))])
        next(written.glob("*.mcap")).rename(folder / "bag" / name)
    return folder / "bag"


@pytest.mark.parametrize(
    "pattern",
    [
        "drive_{counter}.mcap",
        "rosbag2_2026_12_25-10_00_00_{counter}.mcap",
        "7_drive_2026_12_25-10_00_00_{counter}.mcap",
        "{counter}_drive_2026_10_25-02_{minute}_00.mcap",
        "{counter}_7_aisle_3_2026_10_25-02_{minute}_00.mcap",
    ],
)
def test_the_files_of_a_bag_without_metadata_are_read_by_their_counter(tmp_path, pattern):
    # The time in a name is local, so it goes back when summer time ends.
    minutes = {0: 57, 2: 59, 10: 11}
    names = [pattern.format(counter=counter, minute=minute) for counter, minute in minutes.items()]
    with open_contents(bag_of(tmp_path, names)) as contents:
        letters = [data[8:9] for _, _, data in contents.records(contents.counts)]
    assert letters == [b"a", b"b", b"c"]
    assert not contents.warnings


@pytest.mark.parametrize("other", ["0_drive_2026_12_26", "1_walk_2026_12_25"])
def test_two_recordings_in_one_folder_are_not_joined(tmp_path, other):
    bag = bag_of(tmp_path, ["0_drive_2026_12_25-10_00_00.mcap", f"{other}-10_00_00.mcap"])
    with pytest.raises(InputError, match="several bags"), open_contents(bag):
        pass


@pytest.mark.parametrize(("datatype", "number"), [(9, "<i8"), (10, "<u8"), (10, ">u8")])
@pytest.mark.parametrize("origin", [0, 1_800_000_000 * 10**9])
def test_a_point_time_of_64_bits_is_read(datatype, number, origin):
    real = number[0] + "f4"
    points = np.ones(3, [("x", real), ("y", real), ("t", number), ("intensity", "?")])
    points["t"] = [origin, origin + 40_000_000, origin + 80_000_000]
    points["intensity"] = [True, False, True]
    datatypes = {"x": 7, "y": 7, "t": datatype, "intensity": 11}
    cloud = SimpleNamespace(
        header=BAG_MESSAGES.header(1_800_000_000.0, "laser"),
        width=3,
        height=1,
        fields=[
            SimpleNamespace(name=name, offset=offset, datatype=datatypes[name])
            for name, (_, offset) in points.dtype.fields.items()
        ],
        is_bigendian=number[0] == ">",
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=points.tobytes(),
    )
    read = read_cloud(cloud)
    np.testing.assert_allclose(read.lags, [0.0, 0.04, 0.08], atol=1e-6)
    assert read.intensities.tolist() == [1, 0, 1]


def test_every_type_of_field_that_rosbags_knows_can_be_read():
    field = get_typestore(Stores.LATEST).fielddefs["sensor_msgs/msg/PointField"]
    for _, _, datatype in field[0]:
        cloud = SimpleNamespace(
            header=BAG_MESSAGES.header(1.0, "laser"),
            width=1,
            height=1,
            fields=[SimpleNamespace(name=name, offset=0, datatype=datatype) for name in "xy"],
            is_bigendian=False,
            point_step=8,
            row_step=8,
            data=bytes(8),
        )
        assert read_cloud(cloud).x.tolist() == [0]


def test_a_rotation_needs_no_working_transforms3d(tmp_path):
    # It fails as release 0.3.1 does under NumPy 1.24, and takes tf_transformations with it.
    (tmp_path / "transforms3d.py").write_text("raise AttributeError('numpy has no float')")
    (tmp_path / "tf_transformations.py").write_text("import transforms3d")
    program = (
        "from betamhe_ros.formats.ros.quaternions import rotation_matrix\n"
        "print(rotation_matrix((0.5, 0.5, 0.5, 0.5)).tolist())"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}
    )
    np.testing.assert_allclose(json.loads(printed), [[0, 0, 1], [1, 0, 0], [0, 1, 0]], atol=1e-12)


def test_clusters_are_the_same_without_scikit_learn(monkeypatch):
    if clustering.load_dbscan() is None:
        pytest.skip("scikit-learn does not work under this NumPy")
    points = np.random.default_rng(0).uniform(0, 4, (600, 2))
    points = np.vstack([points, points[:5]])
    expected = clustering.cluster_labels(points, gap=0.15)
    monkeypatch.setattr(clustering, "load_dbscan", lambda: None)
    assert 20 < expected.max() < 300
    assert clustering.cluster_labels(points, gap=0.15).tolist() == expected.tolist()
