"""A piece of a bag, in each kind of storage and on clocks that differ."""

from dataclasses import replace
from datetime import datetime

import pytest
from rosbags.rosbag2 import StoragePlugin
from support import bags
from support.drives import later, simulated

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import Sweep
from betamhe_ros.formats.time_span import BagPiece, TimeSpan

EVENTS = simulated(motion="odom", duration=6.0)[1][1:]
START = EVENTS[0].time


def scans_of(folder, piece):
    with open_bag(folder, piece=piece) as bag:
        stamps = [event.time for event in bag.events() if isinstance(event, Sweep)]
        assert bag.scan_count == len(stamps)
        return stamps, bag.clock


@pytest.mark.parametrize("plugin", list(StoragePlugin))
def test_stamps_on_another_clock_are_chosen_and_dated_by_the_recorders(tmp_path, plugin):
    """A driver stamps with its uptime, which is 50 s when the recording starts."""
    events = [replace(event, time=event.time - START + 50) for event in EVENTS]
    folder = bags.write(tmp_path / "bag", timed_messages(events), plugin)
    stamps, clock = scans_of(folder, BagPiece("1.99", "2001-09-09T01:46:43.01Z"))
    assert (stamps[0], stamps[-1], len(stamps)) == pytest.approx((52, 53, 16))
    assert clock.seconds(stamps[0]) == pytest.approx(2)
    assert clock.date(stamps[0]).timestamp() == pytest.approx(START + 2, abs=1e-3)


def test_a_bag_on_simulated_time_has_no_time_of_day(tmp_path):
    folder = bags.write(tmp_path / "bag", timed_messages(later(EVENTS, 10 - START)))
    stamps, clock = scans_of(folder, BagPiece(start="5"))
    assert stamps[0] == pytest.approx(15) and clock.date(stamps[0]) is None
    with pytest.raises(InputError, match="give --start and --end in seconds"):
        scans_of(folder, BagPiece(start="14:10"))


def test_a_time_with_no_date_finds_its_day_in_a_night_shift():
    def stamp(day, hour, minute=0):
        return datetime(2027, 1, day, hour, minute).timestamp()

    span = BagPiece("23:50", "00:10").within(TimeSpan(stamp(4, 22), stamp(5, 6)))
    assert span == TimeSpan(stamp(4, 23, 50), stamp(5, 0, 10))
