import math

import numpy as np
import pytest

from betamhe_ros.commissioning.drive_check import check_drive
from betamhe_ros.errors import InputError
from betamhe_ros.registration.geometry import wrap


def standing(yaw=0.0):
    poses = np.random.default_rng(0).normal((3, 4, yaw), (0.02, 0.02, 0.01), (300, 3))
    poses[:, 2] = wrap(poses[:, 2])
    return poses


@pytest.mark.parametrize("yaw", [0.0, math.pi])
def test_noise_and_a_stray_pose_are_not_motion(yaw):
    poses = standing(yaw)
    poses[17] += 5
    with pytest.raises(InputError, match="parked: the vehicle never moves"):
        check_drive("parked", 300, poses)


@pytest.mark.parametrize("change", [(1, 0, 0), (0, 0, 1)])
def test_driving_and_turning_on_the_spot_both_count(change):
    assert check_drive("drive", 300, standing() + np.linspace(0, change, 300)) is None


@pytest.mark.parametrize(("found", "scans"), [(0, 0), (0, 300), (5, 300), (30, 3000)])
def test_too_few_sightings_are_refused_with_the_reason(found, scans):
    with pytest.raises(InputError, match=r"landmarks were found in .*\(fog\)"):
        check_drive("blind", scans, np.linspace(0, (5, 5, 0), found), "fog")
