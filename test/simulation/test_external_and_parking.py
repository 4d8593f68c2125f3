"""Another system's poses, and a stop in the middle of a drive, against the true poses."""

import numpy as np
import pytest
from support.commands import betamhe
from support.drives import simulated
from support.surveying import of_kind, true_path

from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import ExternalPose, Velocity


def drive(**scenario):
    usual = {"site": "corridor", "lidar": "scan", "beam_spacing": 5.0, "duration": 20.0}
    _, events = simulated(**usual | scenario)
    return events


def errors(events):
    """Return a row of the errors in x, y and yaw for each external pose."""
    truth = of_kind(TruePose, events)
    fixes = of_kind(ExternalPose, events)
    true_times = [true.time for true in truth]
    columns = np.array([true.pose for true in truth]).T
    true_poses = [np.interp([fix.time for fix in fixes], true_times, each) for each in columns]
    return np.array([fix.pose for fix in fixes]) - np.transpose(true_poses)


def test_tags_scatter_as_their_covariance_says_around_their_lasting_error():
    lasting = (0.3, -0.2, 0.1)
    events = drive(external="tags", external_rate=50.0, external_error=lasting)
    fix = of_kind(ExternalPose, events)[0]
    assert fix.has_heading
    assert errors(events).mean(axis=0) == pytest.approx(lasting, abs=0.01)
    assert errors(events).var(axis=0) == pytest.approx(fix.covariance.diagonal(), rel=0.2)


def test_a_radio_gives_no_heading_and_some_wild_positions():
    events = drive(external="radio", external_rate=50.0, external_wild_share=0.2)
    assert not any(fix.has_heading for fix in of_kind(ExternalPose, events))
    lengths = np.hypot(*errors(events).T[:2])
    assert np.mean(lengths > 1.5) == pytest.approx(0.2, abs=0.05)
    assert np.mean(lengths < 0.25) == pytest.approx(0.8, abs=0.05)


def test_late_poses_come_in_order_of_arrival_and_change_no_other_message():
    events = drive(external="tags", external_delay=0.8, lidar="spinning")
    fixes = of_kind(ExternalPose, events)
    assert len(fixes) == pytest.approx(5 * (20.0 - 0.8), abs=1)
    assert [fix.received - fix.time for fix in fixes] == pytest.approx([0.8] * len(fixes), abs=1e-5)
    assert (np.diff([event.received for event in events[1:]]) >= 0).all()
    assert np.abs(errors(events)).max() < 0.25
    others = [event for event in events if not isinstance(event, ExternalPose)]
    assert repr(others[:50]) == repr(list(drive(lidar="spinning")[:50]))


def test_tags_are_read_only_near_where_they_hang():
    events = drive(external="tags", tag_spacing=8.0, speed=1.0)
    along = np.array([fix.pose.x for fix in of_kind(ExternalPose, events)])
    along -= true_path(events)[0].real
    assert set(np.round(along / 8.0)) == {0, 1, 2}
    assert np.abs(along - 8.0 * np.round(along / 8.0)).max() < 1.9


def test_the_command_writes_the_poses_on_the_topic_that_it_names(tmp_path):
    printed = betamhe("simulate", "--external", "radio", "--duration", 1, "--out", tmp_path)
    assert "--external-topic /external_pose" in " ".join(printed.split())
    with open_bag(tmp_path, Topics(external="/external_pose")) as bag:
        read = of_kind(ExternalPose, bag.events())
    made = of_kind(ExternalPose, simulated(external="radio", duration=1.0)[1])
    assert len(made) >= 4
    np.testing.assert_allclose([fix.pose for fix in read], [fix.pose for fix in made])


def test_a_parked_vehicle_stands_still_and_then_drives_on_along_its_route():
    events = drive(park_time=5.0, park_duration=10.0, motion="odom", wheel_slip=0.0)
    path = true_path(events)
    speeds = np.array([velocity.forward for velocity in of_kind(Velocity, events)])
    parked = slice(5 * 15 + 1, 15 * 15)
    assert (path[parked] == path[parked][0]).all()
    assert not speeds[parked].any()
    assert np.abs(np.diff(speeds)).max() < 0.05
    # Braking and starting take a second each, at half speed on average.
    unparked = true_path(drive(wheel_slip=0.0))
    assert abs(path[-1] - unparked[-1 - 11 * 15]) < 0.02
