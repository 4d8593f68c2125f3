"""A .db3 file that ends anywhere. The oracle is SQLite, on the whole file."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag2

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.serialization import ros2_types
from betamhe_ros.formats.storage import open_contents


def recorded(folder, sizes, *statements):
    """The file of a bag with messages of these sizes, and the messages that SQLite finds in it."""
    random = np.random.default_rng(0)
    with rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.SQLITE3) as writer:
        topics = [
            writer.add_connection(name, "std_msgs/msg/String", typestore=ros2_types())
            for name in ("/a", "/b")
        ]
        for index, size in enumerate(sizes):
            writer.write(topics[index % 2], 10**18 + index, random.bytes(size))
    file = next(folder.glob("*.db3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        for statement in statements:
            database.execute(statement)
        query = "SELECT timestamp, name, data FROM messages JOIN topics ON topic_id = topics.id"
        return file, sorted(database.execute(query))


def read(file):
    with open_contents(file) as contents:
        found = [(time, to.name, data) for time, to, data in contents.records(contents.counts)]
        assert len(found) == contents.counts.total()
        return found, contents.warnings


@pytest.mark.parametrize("blanked", [False, True], ids=["cut", "blank from there on"])
@pytest.mark.parametrize("size", [60, 3000, 4070, 9000])
def test_wherever_it_ends_every_message_given_is_whole(tmp_path, size, blanked):
    file, messages = recorded(tmp_path / "bag", [size, 50] * (200_000 // (size + 200)))
    whole = file.read_bytes()
    for end in range(90_000, len(whole) - 2 * 4096 * blanked, 13_003):
        file.write_bytes(whole[:end].ljust(len(whole) * blanked, b"\0"))
        found, warnings = read(file)
        assert set(found) <= set(messages) and "cut short" in warnings[0]
        assert len(found) > len(messages) * (end - 85_000) / len(whole)


@pytest.mark.parametrize("page_size", [512, 4096, 65536])
def test_rows_are_found_without_their_parent_pages_and_deleted_ones_are_not(tmp_path, page_size):
    statements = (f"PRAGMA page_size = {page_size}", "VACUUM", "PRAGMA secure_delete = OFF")
    deletion = "DELETE FROM messages WHERE id BETWEEN 20 AND 90"
    file, messages = recorded(tmp_path / "bag", [3000] * 1500, *statements, deletion)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 4])
    found, _ = read(file)
    assert len(found) > 100 and found == messages[: len(found)]


def test_a_whole_file_whose_messages_end_in_zeros_is_not_taken_for_cut(tmp_path):
    zeros = "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, 1, zeroblob(20000))"
    file, messages = recorded(tmp_path / "bag", [10], zeros)
    assert file.read_bytes().endswith(bytes(4096))
    assert read(file) == (messages, [])


@pytest.mark.parametrize("end", [16, 30, 100, 4096, 5000])
def test_a_stump_is_refused_with_the_cause(tmp_path, end):
    file, _ = recorded(tmp_path / "bag", [100])
    file.write_bytes(file.read_bytes()[:end])
    with pytest.raises(InputError, match=r"cut short|header is damaged"):
        read(file)
