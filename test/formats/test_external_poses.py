"""Another system's poses in a bag: read only when asked for, and never taken for the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES, write_bag
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.ros.external_poses import external_pose_message, read_external_pose
from betamhe_ros.preprocessing.inputs import ExternalPose, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

COVARIANCE = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, 0.002], [0.0, 0.002, 0.01]])
FIX = ExternalPose(100.0, Pose(3.0, -2.0, 0.5), COVARIANCE, received=100.3)


@pytest.fixture
def bag(tmp_path):
    scan = Scan(100.0, np.full(90, 2.0), -1.0, 0.02, 0.1, 10.0)
    write_bag(tmp_path / "bag", "bag", [scan, FIX], origin="test")
    return tmp_path / "bag"


def fixes_in(opened):
    return [event for event in opened.events() if isinstance(event, ExternalPose)]


def test_a_named_topic_gives_its_poses_with_both_times(bag):
    with open_bag(bag, Topics(external="external_pose")) as opened:
        (fix,) = fixes_in(opened)
    assert (fix.time, fix.received) == (100.0, 100.3)
    assert fix.pose == pytest.approx(FIX.pose)
    assert np.array_equal(fix.covariance, COVARIANCE)


def test_the_topic_is_guessed_neither_as_an_input_nor_as_the_truth(bag):
    with open_bag(bag) as opened:
        assert not fixes_in(opened)
        assert not opened.has_truth
        assert any("--external-topic" in warning for warning in opened.warnings)


def test_one_topic_cannot_be_both_an_input_and_the_truth(bag):
    topics = Topics(truth="/external_pose", external="/external_pose")
    with pytest.raises(InputError, match="must differ"), open_bag(bag, topics):
        pass


def test_another_frame_is_refused_with_a_warning_that_names_both(bag):
    settings = Settings().updated({"map_frame": "site"})
    with open_bag(bag, Topics(external="/external_pose"), settings) as opened:
        assert not fixes_in(opened)
        assert any("'map'" in warning and "'site'" in warning for warning in opened.warnings)


@pytest.mark.parametrize("variance", [10.0, 1e6, math.inf])
def test_a_position_alone_needs_no_valid_orientation(variance):
    position = replace(FIX, covariance=np.diag([0.01, 0.01, variance]))
    message = external_pose_message(BAG_MESSAGES, position, "map")
    message.pose.pose.orientation.w = math.nan
    fix = read_external_pose(message, None, "map")
    assert not fix.has_heading
    assert fix.pose.position == 3 - 2j
    assert np.isfinite(fix.covariance).all()
