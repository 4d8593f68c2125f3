"""The TF buffer against SciPy's rotations, and the transform that places the vehicle."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp
from support import rigs
from support.tf2 import Listener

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


@given(st.permutations(range(8)))
def test_late_samples_take_their_place_in_order(order):
    frames, places = VehicleFrames(FrameSettings()), np.arange(8.0) ** 2
    for index in order:
        frames.add_moving(tf(10 + index / 20, ("base_link", "laser", Pose(places[index]))))
    between = [frames.seat("laser", 10 + index / 20).mounting.x for index in np.arange(0.5, 7)]
    assert between == pytest.approx((places[1:] + places[:-1]) / 2)


def test_two_stamps_close_together_do_not_fling_a_link_away():
    frames = VehicleFrames(FrameSettings())
    for index in range(10):  # 50 samples a second at 1 m/s, stamped in pairs 1 ms apart
        stamp = 10 + index / 50 + 0.019 * (index % 2 == 0)
        frames.add_moving(tf(stamp, ("base_link", "laser", Pose(index / 50))))
    assert frames.seat("laser", 10.21).mounting.x == pytest.approx(0.21, abs=0.02)


def placing(**settings):
    frames = VehicleFrames(FrameSettings(**settings))
    return frames, Placement(frames, FrameSettings(**settings))


def place(placement, time, pose, odometry_expected=False):
    placement.add_pose(time, pose, odometry_expected)
    return next(reversed(placement.due()), None)


def test_no_frame_gets_a_second_parent():
    pose, (frames, placement) = Pose(5, 5, 1), placing()
    frames.add_static(tf(0, ("base_footprint", "base_link", Pose(0.2, 0))))
    link = place(placement, 1.0, pose)
    assert link.child == "base_footprint" and link.pose.compose(Pose(0.2, 0)) == pytest.approx(pose)

    for time, x in ((0.9, 1.0), (1.1, 2.0)):
        odometry = BAG_MESSAGES.odometry(Velocity(time, 0, 0), Pose(x), "odom", "base_footprint")
        placement.add_odometry(odometry)
    link = place(placement, 1.0, pose)
    assert link.child == "odom" and link.pose.compose(Pose(1.7, 0)) == pytest.approx(pose)
    assert place(placement, 9.0, pose) is None  # and not map → base

    frames.add_moving(tf(1.0, ("world", "odom", Pose())))
    assert place(placement, 1.0, pose) is None
    assert placement.problem == "odom already has the parent world"

    frames, forced = placing(publish_tf="base")
    frames.add_moving(tf(1.0, ("odom", "base_link", Pose())))
    assert place(forced, 1.0, pose) is None


@pytest.mark.parametrize("odom", ["odom", "wheels"])
def test_odometry_is_placed_through_a_chain_of_moving_links(odom):
    pose, (frames, placement) = Pose(5, 5, 1), placing()
    wheels, body = Pose(1, 2, 3), Pose(0.3, 0, 0.1)
    frames.add_moving(tf(1.0, ("base_footprint", "base_link", body)))
    assert place(placement, 1.0, pose, odometry_expected=True) is None
    frames.add_moving(tf(8.0, (odom, "base_footprint", wheels), ("map", odom, Pose(9, 9))))
    link = place(placement, 8.0, pose, odometry_expected=True)
    assert link.child == odom and link.pose.compose(wheels).compose(body) == pytest.approx(pose)


def standing(placement, frames, poses):
    """What a listener hears of a vehicle that stands at its odometry's origin."""
    listener = Listener()
    for time, pose in poses:
        frames.add_moving(tf(time, ("odom", "base_link", Pose())))
        placement.add_pose(time, pose)
        for placed in placement.due():
            listener.add(placed.stamp, placed.pose)
    return listener


def test_the_transform_waits_for_the_odometry_and_is_sent_once():
    pose, (frames, placement) = Pose(5, 5, 1), placing()
    frames.add_moving(tf(0.9, ("odom", "base_link", Pose(1.0))))
    assert place(placement, 1.0, pose) is None
    frames.add_moving(tf(1.3, ("odom", "base_link", Pose(5.0))))
    (link,) = placement.due()
    assert link.pose.compose(Pose(2.0)) == pytest.approx(pose) and link.stamp == pytest.approx(1.2)
    assert not placement.due()


@pytest.mark.parametrize("when_lost", ["none", "hold"])
@pytest.mark.parametrize("lost_for", [0, 5, 30])
def test_after_a_jump_a_listener_gets_the_old_pose_or_the_new_one(when_lost, lost_for):
    frames, placement = placing(transform_tolerance=1.0, tf_when_lost=when_lost)
    poses = [Pose(1.0)] * 20 + [None] * lost_for + [Pose(21.0)] * 20
    listener = standing(placement, frames, [(100 + i / 10, each) for i, each in enumerate(poses)])
    seen = [listener.at(time).x for time in np.arange(101.005, listener.newest, 0.01)]
    assert set(np.round(seen, 6)) == {1.0, 21.0}


@pytest.mark.parametrize(("when_lost", "valid_until"), [("none", 1.2), ("hold", 4.2)])
def test_while_lost_the_transform_stops_or_is_held(when_lost, valid_until):
    frames, placement = placing(tf_when_lost=when_lost)
    listener = standing(placement, frames, [(0.5, None), (1.0, Pose(3.0)), (4.0, None)])
    assert listener.at(0.8) is None and listener.newest == pytest.approx(valid_until)
    assert listener.at(listener.newest) == pytest.approx(Pose(3.0))


def test_a_node_that_invents_frames_neither_fills_the_buffer_nor_displaces_the_vehicle():
    frames = VehicleFrames(FrameSettings())
    frames.add_static(tf(0.0, ("base_link", "laser", np.eye(4))))
    frames.add_moving(tf(1.0, ("odom", "base_link", np.eye(4))))
    invented = tf(1.0, ("shelf", "", np.eye(4)))
    for number in range(15_000):
        invented.transforms[0].child_frame_id = f"fixed_{number}"
        frames.add_static(invented)
        invented.transforms[0].child_frame_id = f"moving_{number}"
        frames.buffer.add(invented.transforms[0], static=False)
    assert len(frames.buffer.frames) < 12_000
    assert frames.buffer.chain("odom", "laser") is not None
