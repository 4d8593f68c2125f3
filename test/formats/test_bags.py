"""Bags written by the rosbags library in every form, and then damaged."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.convert import convert
from support import bags
from support.drives import simulated

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES, timed_messages
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.messages import read_pose, stamp_to_seconds
from betamhe_ros.preprocessing.inputs import Mounting, Scan, Velocity

EVENTS = simulated(lidar="scan", duration=6.0)[1]
MESSAGES = list(timed_messages(EVENTS))
MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


def write(folder, messages=MESSAGES, plugin=MCAP, compression=None):
    return bags.write(folder, messages, plugin, compression)


def data_file(folder):
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def ros1(folder, compression=None):
    source = write(folder.with_name("source"))
    convert(
        [source],
        folder.with_suffix(".bag"),
        "sqlite3",
        8,
        compression,
        "file",
        None,
        None,
        [],
        [],
        [],
        [],
    )
    return folder.with_suffix(".bag")


def numbers(event):
    if isinstance(event, Scan):
        return [event.time, event.received, event.angle_min, *event.ranges.tolist()]
    if isinstance(event, Velocity):
        return [event.received, event.forward, event.turn]
    return [*event.pose] if isinstance(event, Mounting) else [event.time, *event.pose]


def read(path, **topics):
    with open_bag(path, Topics(**topics)) as bag:
        return list(bag.events()), bag.warnings


def assert_start_of_the_drive(events, count=None):
    assert [type(event) for event in events] == [type(event) for event in EVENTS[:count]]
    for ours, original in zip(events, EVENTS, strict=False):
        np.testing.assert_allclose(numbers(ours), numbers(original), atol=1e-6, rtol=0)


def without_metadata(folder):
    (folder / "metadata.yaml").unlink()
    return folder


def without_definitions(folder):
    with closing(sqlite3.connect(data_file(write(folder, plugin=SQLITE)))) as database:
        database.execute("DROP TABLE message_definitions")
    return folder


def split(folder):
    folder.mkdir()
    for part, start in enumerate(range(0, len(MESSAGES), 24)):  # more than ten, to test the order
        source = write(folder.with_name(f"part{part}"), MESSAGES[start : start + 24])
        shutil.move(data_file(source), folder / f"bag_{part}.mcap")
    return folder


FORMS = {
    "mcap": write,
    "sqlite": lambda folder: write(folder, plugin=SQLITE),
    "ros 1": ros1,
    "ros 1, lz4": lambda folder: ros1(folder, "lz4"),
    "compressed chunks": lambda folder: write(folder, compression=rosbag2.CompressionMode.STORAGE),
    "compressed file": lambda f: write(f, plugin=SQLITE, compression=rosbag2.CompressionMode.FILE),
    "compressed messages": lambda f: write(
        f, plugin=SQLITE, compression=rosbag2.CompressionMode.MESSAGE
    ),
    "the file inside": lambda folder: data_file(write(folder)),
    "no metadata": lambda folder: without_metadata(write(folder, plugin=SQLITE)),
    "no definitions": without_definitions,
    "split": split,
    "a namespace": lambda f: write(
        f, [(f"/robot/x{t[1:]}".replace("xtf", "tf"), *r) for t, *r in MESSAGES]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_bag_gives_the_same_events(tmp_path, form):
    events, warnings = read(FORMS[form](tmp_path / "bag"))
    assert_start_of_the_drive(events)
    assert not warnings


@pytest.mark.parametrize("form", ["mcap", "sqlite", "ros 1", "compressed chunks"])
def test_a_bag_that_is_cut_short_gives_what_can_be_read_with_a_warning(tmp_path, form):
    path = FORMS[form](tmp_path / "bag")
    file = path if path.is_file() else data_file(without_metadata(path))
    cut = file.read_bytes()[: file.stat().st_size * 3 // 4]
    file.write_bytes(cut)
    events, warnings = read(path)
    assert len(events) > len(EVENTS) / 3 and "cut short" in warnings[0]
    assert_start_of_the_drive(events, len(events))
    assert file.read_bytes() == cut


@pytest.fixture(scope="module")
def small_bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    files = [
        data_file(write(folder / plugin.name, MESSAGES[:7], plugin)) for plugin in (MCAP, SQLITE)
    ]
    return folder, [file.read_bytes() for file in files]


@given(
    st.integers(0, 1),
    st.lists(
        st.tuples(st.floats(0, 0.999), st.binary(min_size=1, max_size=8)), min_size=1, max_size=20
    ),
)
def test_damage_anywhere_gives_events_or_a_clear_error(small_bags, which, damage):
    folder, originals = small_bags
    data = bytearray(originals[which])
    for share, junk in damage:
        start = int(share * len(data))
        data[start : start + len(junk)] = junk
    (folder / "damaged").write_bytes(data)
    try:
        assert len(read(folder / "damaged")[0]) <= 7
    except InputError as error:
        assert "damaged" in str(error)


@pytest.mark.parametrize("kind", ["PoseWithCovarianceStamped", "Odometry"])
def test_ground_truth_may_have_any_pose_type(tmp_path, kind):
    def retyped(message):
        time, pose = stamp_to_seconds(message.header.stamp), read_pose(message)
        if kind == "Odometry":
            return BAG_MESSAGES.odometry(Velocity(time, 0.0, 0.0), pose, "map", "base_link")
        stamped = BAG_MESSAGES.types(f"geometry_msgs/msg/{kind}")
        return stamped(message.header, BAG_MESSAGES.pose_with_covariance(pose))

    messages = [
        ("/slam", s, retyped(m)) if t == "/ground_truth" else (t, s, m) for t, s, m in MESSAGES
    ]
    assert_start_of_the_drive(read(write(tmp_path / "bag", messages))[0])


def test_stamped_commands_and_odometry_are_found_by_themselves(tmp_path):
    for measured in (False, True):
        events = [
            replace(e, time=e.received, measured=measured) if isinstance(e, Velocity) else e
            for e in EVENTS
        ]
        found, _ = read(write(tmp_path / str(measured), timed_messages(events)))
        assert_start_of_the_drive(found)
        assert {event.measured for event in found if isinstance(event, Velocity)} == {measured}
        assert sum(isinstance(event, TruePose) for event in found) == 90


def test_several_topics_that_fit_are_listed_with_the_flag(tmp_path):
    bag = write(tmp_path / "bag", [*MESSAGES, ("/rear", *MESSAGES[-3][1:])])
    with pytest.raises(InputError, match=r"/rear.*/scan.*--lidar-topic"):
        read(bag)
    assert_start_of_the_drive(read(bag, lidar="scan")[0])


def test_what_is_not_a_usable_bag_is_named_with_what_is_there(tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "list.txt").write_bytes(zstandard.compress(b"milk"))
    write(tmp_path / "blind", [each for each in MESSAGES if each[0] != "/scan"])
    with rosbag1.Writer(tmp_path / "empty.bag"):
        pass
    causes = {
        "nowhere": "does not exist",
        "notes": "is not a bag.*list.txt",
        "notes/list.txt": "not an MCAP, SQLite3 or ROS 1 file",
        "blind": r"no lidar topic.*/cmd_vel \(90 Twist\)",
        "empty.bag": "no lidar topic.*no messages",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)
