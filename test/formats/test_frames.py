"""Bags of vehicles that are built in different ways give the plain vehicle's poses."""

from itertools import islice

import numpy as np
import pytest
from rosbags import rosbag1
from support import rigs
from support.bags import write
from support.drives import assert_same_poses, follow
from support.launch_files import ROOT

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.formats.ros.serialization import OLD_TF_MESSAGE, ros1_types, ros2_types
from betamhe_ros.formats.tf import recorded
from betamhe_ros.formats.topics import SCAN
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.preprocessing.inputs import Mounting, NoMounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

PLAIN = list(rigs.Rig(BAG_MESSAGES).messages())


@pytest.fixture
def read(tmp_path_factory):
    def events_of(messages, settings=None, **topics):
        path = write(tmp_path_factory.mktemp("frames") / "bag", messages)
        with open_bag(path, Topics(**topics), settings or Settings()) as bag:
            return list(bag.events()), bag

    return events_of


@pytest.fixture
def own_map(tmp_path):
    (tmp_path / "map.csv").write_text(map_text(LandmarkMap("abc", warehouse_map().positions)))
    return Settings().updated({"map_file": str(tmp_path / "map.csv")})


def of(rig):
    return list(rig(BAG_MESSAGES).messages())


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def largest_error(track):
    """After the first second, in which the pose is found."""
    return np.hypot(*(track.poses - track.true_poses[:, 1:])[15:, :2].T).max()


@pytest.mark.parametrize(
    "rig", [rigs.Slashes, rigs.Prefix, rigs.BackwardOdometry, rigs.TruthOfAMarker]
)
def test_other_frames_give_the_same_poses_and_truth(read, own_map, rig):
    events, bag = read(of(rig), own_map)
    ours, plain = follow(events), follow(read(PLAIN)[0])
    assert_same_poses(ours, plain)
    np.testing.assert_allclose(ours.true_poses, plain.true_poses, atol=1e-9, rtol=0)
    assert not bag.warnings and not bag.dropped


@pytest.mark.parametrize(
    "rig", [rigs.Turret, rigs.OdometryOnTf, rigs.TwoLidars, rigs.TwoTopics, rigs.TiltedCloud]
)
def test_other_builds_are_localized(read, own_map, rig):
    events, bag = read(of(rig), own_map, lidar="scan, /rear/scan" if rig is rigs.TwoTopics else "")
    track = follow(events)
    assert len(track) == bag.scan_count == len(rigs.SCANS)
    assert largest_error(track) < 0.03
    assert not bag.warnings and not bag.dropped


@pytest.mark.parametrize("rig", [rigs.BackwardOdometry, rigs.OdometryOnTf])
def test_odometry_becomes_the_motion_of_the_base(read, rig):
    def numbers(velocities):
        return [[v.time, v.forward, v.sideways, v.turn, *v.pose] for v in velocities[-40:]]

    events, bag = read(of(rig))
    assert bag.has_odometry
    ours, true = numbers(only(Velocity, events)), numbers(rigs.ODOMETRY)
    np.testing.assert_allclose(ours, true, atol=1e-4, rtol=0)


def test_only_real_odometry_is_taken_from_tf(read):
    def velocities(parent, pose_of, **topics):
        messages = [each for each in PLAIN if each[0] != "/odom"]
        for true in rigs.TRUTH:
            link = rigs.tf(BAG_MESSAGES, true.time, (parent, "base_link", pose_of(true)))
            command = BAG_MESSAGES.twist(Velocity(0.0, 0.5, 0.0))
            messages += [("/tf", true.time, link), ("/cmd_vel", true.time, command)]
        return {each.measured for each in only(Velocity, read(messages, **topics)[0])}

    def driven(true):
        return true.pose

    assert velocities("odom", driven) == {False, True}
    assert velocities("odom", driven, motion="tf") == {True}
    assert velocities("odom", driven, motion="cmd_vel") == {False}
    assert velocities("odom", lambda _: Pose()) == {False}  # a stand-in for odometry
    assert velocities("map", driven) == velocities("mocap", driven) == {False}  # the answer


def test_a_frame_that_tf_static_lacks_is_guessed_only_with_the_default_cones(read, own_map):
    renamed = of(rigs.Renamed)
    with pytest.raises(InputError, match=r"'base_link'.*'laser_6'.*'laser'.*lidar_mounting"):
        read(renamed, own_map)
    shipped = Settings().updated(read_parameters(ROOT / "config" / "warehouse.yaml"))
    for messages, settings in ((renamed, Settings()), (renamed, shipped), (renamed[1:], own_map)):
        events, bag = read(messages, settings)
        assert not only(Mounting | NoMounting, events) and "default" in bag.warnings[0]
    events, bag = read(renamed, own_map.updated({"lidar_mounting": tuple(rigs.LIDAR)}))
    assert largest_error(follow(events, lidar_mounting=tuple(rigs.LIDAR))) < 0.03
    assert not bag.warnings


def test_a_driver_that_renames_its_frame_in_mid_drive_gets_no_pose_from_then_on(read, own_map):
    events, bag = read(PLAIN[:91] + of(rigs.Renamed)[91:], own_map)
    posed = np.isfinite(follow(events).poses[:, 0])
    assert posed[29] and not posed[30:].any()
    assert "'laser_6'" in bag.warnings[0]


def test_a_mast_is_not_guessed_while_its_first_link_is_on_its_way(read):
    messages = of(rigs.Turret)
    late = [each for each in messages[1:13] if each[0] != "/tf"]
    mountings = only(Mounting | NoMounting, read([messages[0], *late, *messages[13:]])[0])
    assert "waiting for TF" in mountings[0].reason and mountings[1].yaw == pytest.approx(0.15)


def test_tf_that_starts_late_is_used_from_then_on(read, own_map, monkeypatch):
    monkeypatch.setattr(recorded, "_PREVIEW", 10**8)  # ns; the drive is short
    start, messages = rigs.SCANS[15].time, of(rigs.Everything)
    early = ("/tf", messages[0][1], rigs.tf(BAG_MESSAGES, 0.0, ("base_link", "wheel", Pose())))
    late = [each for each in messages if each[0] != "/tf" or each[1] >= start]
    events, bag = read([early, *late], own_map, lidar="/turret/scan")
    assert bag.has_odometry and only(Velocity, events)
    assert isinstance(only(Mounting | NoMounting, events)[0], NoMounting)
    assert follow(events).poses[-1] == pytest.approx(rigs.TRUTH[-2].pose, abs=0.03)


def test_a_ros_1_bag_from_before_tf2_gives_its_links(tmp_path):
    types, link = ros1_types(), rigs.tf(BAG_MESSAGES, 1.0, ("base_link", "laser", Pose(0.7)))
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        for topic, kind, message in (("/tf", OLD_TF_MESSAGE, link), ("/scan", SCAN, PLAIN[2][2])):
            data = ros2_types().serialize_cdr(message, message.__msgtype__)
            connection = writer.add_connection(topic, kind, typestore=types)
            writer.write(connection, 1, ros2_types().cdr_to_ros1(data, message.__msgtype__))
    with open_bag(tmp_path / "old.bag") as bag:
        assert only(Mounting, bag.events()) == [Mounting(0.7)]


def test_a_later_link_changes_no_earlier_pose(read):
    time = rigs.SCANS[30].time - 0.01
    moved = ("/tf_static", time, rigs.tf(BAG_MESSAGES, time, ("base_link", "laser", Pose(0.8))))
    ours, plain = (follow(read(messages)[0]).poses for messages in ([*PLAIN, moved], PLAIN))
    np.testing.assert_array_equal(ours[:30], plain[:30])
    assert abs(ours[-1] - plain[-1]).max() > 0.01


def test_truth_in_a_frame_that_nothing_joins_to_the_map_is_remarked_on(read):
    _, bag = read([each for each in of(rigs.TruthOfAMarker) if each[0] != "/tf"])
    assert bag.truth_topic == "/ground_truth" and "'mocap' to 'map'" in bag.warnings[0]


@pytest.mark.parametrize("name", ["/pose", "/amcl_pose", "/robot/odometry"])
def test_a_localizers_estimate_is_truth_only_when_it_is_named(read, name):
    def estimate(true):
        message = BAG_MESSAGES.odometry(Velocity(true.time, 0, 0), true.pose, "map", "base_link")
        stamped = BAG_MESSAGES.types("geometry_msgs/msg/PoseWithCovarianceStamped")
        return message if "odometry" in name else stamped(message.header, message.pose)

    messages = [each for each in PLAIN if each[0] != "/ground_truth"]
    messages += [(name, true.time, estimate(true)) for true in rigs.TRUTH]
    _, bag = read(messages)
    assert not bag.has_truth and name in bag.warnings[0] and "--truth-topic" in bag.warnings[0]
    assert read(messages, truth=name)[1].truth_topic == name


def test_a_bag_in_which_nothing_could_be_detected_is_refused_at_once(read):
    with pytest.raises(InputError, match="min_intensity is 5, but the lidar gives no intensities"):
        read(PLAIN, Settings().updated({"min_intensity": 5}))
    upright = rigs.tf(BAG_MESSAGES, 0.0, ("base_link", "laser", rigs.spatial(Pose(), roll=1.5)))
    with pytest.raises(InputError, match="too steep"):
        read([("/tf_static", PLAIN[0][1], upright), *PLAIN[1:]])


def test_odometry_without_a_valid_pose_keeps_its_twist(read):
    messages = of(rigs.BackwardOdometry)
    for _, _, message in (each for each in messages if each[0] == "/odom"):
        message.pose.pose.position.x = message.twist.twist.linear.z = np.nan
    for ours, true in zip(only(Velocity, read(messages)[0]), rigs.ODOMETRY, strict=True):
        assert ours.pose is None
        assert (ours.forward, ours.sideways) == pytest.approx((true.forward, 0.0))


def test_a_vehicle_with_no_base_link_needs_no_setting(recordings):
    with open_bag(recordings / "agv") as bag:
        assert bag.base_frame == "base_footprint" and bag.has_odometry and not bag.warnings
        unset = only(Mounting | Velocity, islice(bag.events(), 200))
    with open_bag(recordings / "agv", settings="base_footprint") as bag:
        assert unset == only(Mounting | Velocity, islice(bag.events(), 200))
    assert only(Mounting, unset) and only(Velocity, unset)
    named = Settings().updated({"base_frame": "base_link"})
    with open_bag(recordings / "agv", settings=named) as bag:
        assert "'base_link'" in bag.warnings[0]


def test_with_nav2s_file_odometry_on_tf_wins_over_the_topic(read, tmp_path):
    class StuckWheels(rigs.OdometryOnTf):
        def odometry(self, index):
            return self.write.odometry(
                Velocity(rigs.SCANS[index].time, 0, 0), Pose(), "odom", "base_link"
            )

    (tmp_path / "nav2.yaml").write_text("amcl: {ros__parameters: {alpha1: 0.2}}")
    as_amcl = Settings().updated(read_parameters(tmp_path / "nav2.yaml"))
    on_tf, on_topic = (only(Velocity, read(of(StuckWheels), s)[0])[-1] for s in (as_amcl, None))
    assert on_tf.pose == pytest.approx(rigs.ODOMETRY[-1].pose) and on_topic.pose == Pose()
