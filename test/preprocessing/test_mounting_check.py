"""What is blamed when the lidar sees another motion than the wheels report."""

import math

import numpy as np
import pytest

from betamhe_ros.preprocessing.mounting_check import MountingCheck
from betamhe_ros.registration.geometry import Pose

LIDAR = Pose(0.3, 0.1)
FORWARD = Pose(0.04, 0.0, 0.01)
SIDEWAYS = Pose(0.0, 0.04)
DIAGONAL = Pose(0.03, 0.03)
ON_THE_SPOT = Pose(yaw=0.06)


def checks(true_steps, report=lambda step: step, lidar=LIDAR):
    """Yield the check after each step of a vehicle whose lidar is really at `lidar`."""
    check = MountingCheck()
    noises = np.random.default_rng(0).normal(0, 0.003, (len(true_steps), 3))
    for step, noise in zip(true_steps, noises, strict=True):
        of_lidar = lidar.step_to(step.compose(lidar))
        seen = LIDAR.compose(of_lidar).compose(LIDAR.inverse())
        check.add(report(step), Pose(*(seen + noise)), LIDAR.position)
        yield check


@pytest.mark.parametrize("degrees", [-135, -90, 45, 90, 180])
@pytest.mark.parametrize("then", [FORWARD, SIDEWAYS, DIAGONAL], ids=str)
def test_a_turned_lidar_is_a_fault_whose_angle_is_found(degrees, then):
    turned = LIDAR._replace(yaw=math.radians(degrees))
    *_, check = checks([FORWARD] * 20 + [then] * 20, lidar=turned)
    assert f"{abs(degrees)}°" in check.fault
    assert math.cos(check.yaw_error - turned.yaw) > math.cos(0.05)


@pytest.mark.parametrize("first", [SIDEWAYS, DIAGONAL], ids=str)
def test_a_sideways_speed_of_the_wrong_sign_is_named_and_is_never_a_fault(first):
    steps = [first] * 50 + [FORWARD] * 30 + [SIDEWAYS] * 50
    for check in checks(steps, lambda step: step._replace(y=-step.y)):
        assert not check.fault
    (warning,) = check.warnings
    assert "sideways speed" in warning


@pytest.mark.parametrize(
    "slide", [Pose(), Pose(-0.012), Pose(0.005, 0.015)], ids=["stuck", "back", "aside"]
)
def test_wheels_that_spin_from_the_start_are_not_blamed_on_the_mounting(slide):
    assert not any(check.warnings for check in checks([slide] * 200, lambda _: FORWARD))


def test_a_vehicle_that_is_dragged_aside_after_a_sound_drive_gets_no_fault():
    steps = [FORWARD] * 100 + [Pose(0.0, 0.04, 0.01)] * 150
    assert not any(check.fault for check in checks(steps, lambda _: FORWARD))


def test_turning_about_another_point_than_stated_is_not_blamed_on_the_yaw():
    behind_the_axle = Pose(-0.3, 0.1)
    assert not any(check.fault for check in checks([ON_THE_SPOT] * 200, lidar=behind_the_axle))
