"""The score of what a tf2 listener looks up, on drives whose errors are known."""

import numpy as np
import pytest

from betamhe_ros.evaluation.lookups import Lookups
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.tf.placement import Placed
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.registration.geometry import Pose

TIMES = (100 + np.arange(40) / 8).tolist()


def scored(transforms, with_odometry=True):
    """The vehicle drives along x at 1 m/s, and its poses and its odometry are exact."""
    log, lookups = PoseLog(), Lookups()
    for time in TIMES:
        log.add(Localization(time, Status.TRACKING, Pose(time), np.eye(3)))
        log.add(TruePose(time, Pose(time)))
        if with_odometry:
            lookups.add_odometry(time, Pose(time))
    lookups.add_transforms(transforms)
    return lookups.score(log)


def test_a_wrong_transform_is_seen_although_the_poses_are_right():
    score = scored(Placed("odom", Pose(0.0, 0.3), time + 1, time, True) for time in TIMES)
    for lookups in (score.at_scans, score.at_present):
        assert (lookups.lookups, lookups.answered) == (40, 32)  # the first is dated 1 s ahead
        assert lookups.position_rmse == pytest.approx(0.3)
    assert score.p95_distance_from_pose == pytest.approx(0.3)


def test_a_transform_that_comes_after_its_stamp_serves_the_scans_and_not_the_present():
    score = scored(Placed("odom", Pose(), time, time + 0.3, True) for time in TIMES)
    assert (score.at_scans.answered, score.at_present.answered) == (40, 0)


def test_without_odometry_the_base_itself_is_looked_up():
    score = scored((Placed("base", Pose(t + 0.1), t, t, False) for t in TIMES), False)
    assert score.at_scans.max_position_error == pytest.approx(0.1) and score.at_present is None
    assert scored([]) is None
