"""The TF buffer against SciPy's rotations, and the transform that places the vehicle."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp
from support import rigs

from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.tf.placement import Placement
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import FrameSettings


def tf(time, *links):
    return rigs.tf(BAG_MESSAGES, time, *links)


def transform(shift, rotation):
    return np.block([[rotation.as_matrix(), shift[:, None]], [np.eye(4)[3]]])


@given(st.integers(0, 2**32 - 1), st.floats(0, 1))
def test_any_chain_of_static_and_moving_links_matches_scipy(seed, share):
    random, frames, in_root = (
        np.random.default_rng(seed),
        VehicleFrames(FrameSettings()),
        [np.eye(4)],
    )
    for child in range(1, 7):
        parent = random.integers(child)
        shifts, turns = random.normal(size=(2, 3)), Rotation.from_quat(random.normal(size=(2, 4)))
        links = [(str(parent), f"/{child}", transform(shifts[i], turns[i])) for i in (0, 1)]
        if random.random() < 0.5:
            frames.add_static(tf(0.0, links[0]))
            link = links[0][2]
        else:
            frames.add_moving(tf(1.0, links[0]))
            frames.add_moving(tf(2.0, links[1]))
            link = transform(shifts.T @ [1 - share, share], Slerp([0, 1], turns)(share))
        in_root.append(in_root[parent] @ link)
    target, source = random.integers(7, size=2)
    ours = frames.buffer.chain(str(target), str(source)).at(1.0 + share)
    np.testing.assert_allclose(ours, np.linalg.inv(in_root[target]) @ in_root[source], atol=1e-9)


@given(*[st.floats(-math.pi, math.pi)] * 3)
def test_a_mounting_and_its_tilt_make_up_the_link_and_survive_the_player(roll, pitch, yaw):
    frames, again = VehicleFrames(FrameSettings()), VehicleFrames(FrameSettings())
    link = rigs.spatial(Pose(1.0, 2.0, yaw), 0.5, pitch, roll)
    frames.add_static(tf(0.0, ("base_link", "laser", link)))
    seat = frames.seat("laser", 1.0)
    again.add_static(BAG_MESSAGES.tf([BAG_MESSAGES.mounting(0.0, *seat, "base_link", "laser")]))
    ours = again.buffer.chain("base_link", "laser").at(0.0)
    np.testing.assert_allclose(ours[:2], link[:2], atol=2e-3)  # a slighter tilt is left out


def test_a_link_outlasts_wrong_stamps_silence_and_nonsense():
    frames = VehicleFrames(FrameSettings())
    for time, x in ((10.0, 0.0), (99.0, 7.0), (10.1, 1.0), (10.2, 2.0), (10.3, math.nan)):
        frames.add_moving(tf(time, ("base_link", "laser", Pose(x))))
    places = [frames.seat("laser", time).mounting.x for time in (5.0, 10.15, 10.25, 0.0, 50.0)]
    assert places == pytest.approx([0.0, 1.5, 2.5, 2.0, 2.0])
    frames.add_moving(tf(10.0, ("laser", "base_link", Pose()), ("a", "a", Pose())))  # loops
    assert frames.seat("a", 10.0) is None


def placing(**settings):
    frames = VehicleFrames(FrameSettings(**settings))
    return frames, Placement(frames, FrameSettings(**settings))


def test_no_frame_gets_a_second_parent():
    pose, (frames, placement) = Pose(5, 5, 1), placing()
    frames.add_static(tf(0, ("base_footprint", "base_link", Pose(0.2, 0))))
    link = placement.place(1.0, pose, odometry_expected=False)
    assert link.child == "base_footprint" and link.pose.compose(Pose(0.2, 0)) == pytest.approx(pose)

    for time, x in ((0.9, 1.0), (1.1, 2.0)):
        odometry = BAG_MESSAGES.odometry(Velocity(time, 0, 0), Pose(x), "odom", "base_footprint")
        placement.add_odometry(odometry)
    link = placement.place(1.0, pose, odometry_expected=False)
    assert link.child == "odom" and link.pose.compose(Pose(1.7, 0)) == pytest.approx(pose)
    assert placement.place(9.0, pose, odometry_expected=False) is None  # and not map → base

    frames.add_moving(tf(1.0, ("world", "odom", Pose())))
    assert placement.place(1.0, pose, odometry_expected=False) is None
    assert placement.problem == "odom already has the parent world"

    frames, forced = placing(publish_tf="base")
    frames.add_moving(tf(1.0, ("odom", "base_link", Pose())))
    assert forced.place(1.0, pose, odometry_expected=False) is None


@pytest.mark.parametrize("odom", ["odom", "wheels"])
def test_odometry_is_placed_through_a_chain_of_moving_links(odom):
    pose, (frames, placement) = Pose(5, 5, 1), placing()
    wheels, body = Pose(1, 2, 3), Pose(0.3, 0, 0.1)
    frames.add_moving(tf(1.0, ("base_footprint", "base_link", body)))
    assert placement.place(1.0, pose, odometry_expected=True) is None
    frames.add_moving(tf(8.0, (odom, "base_footprint", wheels), ("map", odom, Pose(9, 9))))
    link = placement.place(8.0, pose, odometry_expected=True)
    assert link.child == odom and link.pose.compose(wheels).compose(body) == pytest.approx(pose)
