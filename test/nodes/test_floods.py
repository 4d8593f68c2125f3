"""No topic can keep a node busy. `benchmarks.floods` measures the same with live nodes."""

import time
from types import SimpleNamespace

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from support.ros import wait_until

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.nodes.arrival import arrival_time
from betamhe_ros.nodes.base import KEPT_OF_A_FLOOD, LATCHED, RELIABLE, Inbox, Taken
from betamhe_ros.nodes.estimator.inputs import poses
from betamhe_ros.nodes.executor import Executor
from betamhe_ros.nodes.inputs.tf import TfListener
from betamhe_ros.nodes.inputs.tf_sieve import child_frames, sift
from betamhe_ros.nodes.time_budget import OwnTime, TimeBudget
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import FrameSettings

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="`make test` generates tf2_msgs").TFMessage


def work_for(seconds):
    """A budget counts CPU time, so a busy computer changes no outcome."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def connected(network, kind, topic, qos=RELIABLE):
    publisher = network.node("").create_publisher(kind, topic, qos)
    wait_until(publisher.get_subscription_count)
    time.sleep(0.3)
    return publisher


def send_numbers(publisher, count):
    for number in range(count):
        publisher.publish(String(data=str(number)))
    assert publisher.wait_for_all_acked()


@pytest.fixture
def warnings(node, monkeypatch):
    logged = []
    monkeypatch.setattr(node, "get_logger", lambda: SimpleNamespace(warning=logged.append))
    return logged


def costly(handled):
    def handle(message, _received):
        work_for(0.01)
        handled.append(int(message.data))

    return handle


def test_a_flood_is_thinned_to_its_newest_messages_and_counted(network, node, warnings):
    handled = []
    inbox = Inbox(node, String, "flood", costly(handled), RELIABLE)
    send_numbers(connected(network, String, "flood"), 100)
    assert inbox.drain()
    assert len(handled) < 25 and handled == sorted(handled)
    assert handled[-KEPT_OF_A_FLOOD:] == [*range(100 - KEPT_OF_A_FLOOD, 100)]
    assert node.dropped == {"/flood: skipped to catch up": 100 - len(handled)}
    assert len(warnings) == 1 and "falling behind on /flood" in warnings[0]


def test_a_replay_loses_nothing_of_a_flood(network, node, warnings):
    node.lossless = True
    handled = []
    inbox = Inbox(node, String, "flood", costly(handled), RELIABLE)
    send_numbers(connected(network, String, "flood"), 30)
    assert inbox.drain()
    assert handled == [*range(30)] and not warnings


def test_a_latched_flood_loses_nothing_but_waits_for_a_scan(network, node):
    handled = []
    Inbox(node, String, "flood", costly(handled), LATCHED)
    Inbox(node, String, "scan", lambda *_: handled.append("scan"), RELIABLE, newest_wins=True)
    scans = connected(network, String, "scan")
    send_numbers(connected(network, String, "flood", LATCHED), 20)
    send_numbers(scans, 1)
    executor = Executor(node)
    wait_until(lambda: executor.spin_once(0.1) or len(handled) == 21)
    assert handled.index("scan") <= 10
    handled.remove("scan")
    assert handled == [*range(20)]


def test_a_topic_rests_until_the_node_has_had_time_of_its_own():
    clock = OwnTime()
    budget = TimeBudget(clock)
    with budget.charging():
        work_for(0.125)
    rest = budget.rest_left
    assert 0 < rest < 0.1
    time.sleep(rest)  # as if other programs had the core
    assert budget.rest_left > 0
    with clock.idling():
        time.sleep(rest)
    assert budget.rest_left < 0


def test_a_queue_that_refills_as_it_is_emptied_does_not_hold_the_node(network, node):
    node.lossless = True  # which has no budget, so that only the queue's depth can end it
    inbox = Inbox(node, String, "flood", lambda *_: None, RELIABLE)
    taken = []

    def take_message(*_):
        taken.append(String())
        assert len(taken) < 1000
        return taken[-1], {}

    endless = SimpleNamespace(take_message=take_message)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(inbox.subscription), "handle", endless)
        assert inbox.drain()
    assert len(taken) == RELIABLE.depth


def test_refusals_that_all_differ_fill_neither_the_counters_nor_the_log(network, node, warnings):
    def refuse(message, _received):
        raise InputError(f"its frame is {'x' * int(message.data)}")

    inbox = Inbox(node, String, "flood", refuse, RELIABLE)
    send_numbers(connected(network, String, "flood"), 100)
    inbox.drain()
    assert node.dropped.total() == 100
    assert 1 < len(node.dropped) == len(warnings) < 30


def test_a_stream_of_start_poses_restarts_the_localizer_only_so_often(network, node, monkeypatch):
    monkeypatch.setattr(node.own_time, "now", lambda: 0.0)
    started = []
    poses.PoseRequests(
        node,
        "map",
        driven_since=None,
        on_pose=lambda pose, _: started.append(pose.x),
        on_forget=None,
    )
    publisher = connected(network, PoseWithCovarianceStamped, "initialpose")
    executor = Executor(node)

    def send(x):
        message = PoseWithCovarianceStamped()
        message.pose.pose.position.x = float(x)
        publisher.publish(message)
        wait_until(lambda: executor.spin_once(0.01) or len(started) + node.dropped.total() > x)

    for x in range(12):
        send(x)
    monkeypatch.setattr(node.own_time, "now", lambda: 1.0)
    send(12)
    assert started == [*range(10), 12]


def links(stamp, *pairs):
    transforms = [ROS_MESSAGES.transform(stamp, Pose(stamp, 0, 0), *pair) for pair in pairs]
    return TFMessage(transforms=transforms)


def test_the_vehicles_odometry_is_found_in_a_flood_on_tf(network, node, warnings):
    frames = VehicleFrames(FrameSettings())

    def add(message, _received):
        work_for(0.01)
        frames.add_moving(message)

    listener = TfListener(node, frames, add)
    publisher = connected(network, TFMessage, "/tf")
    for number in range(1, 300):
        publisher.publish(links(number / 100, ("base_link", f"joint_{number}")))
        if number == 150:
            publisher.publish(links(1.5, ("mast", "camera"), ("odom", "base_link")))
    time.sleep(0.3)
    listener.drain()
    assert frames.buffer.chain("odom", "base_link").at(1.5)[0, 3] == 1.5
    assert node.dropped["/tf: skipped to catch up"] > 280
    assert "falling behind on /tf" in warnings[0]


FRAME_NAMES = st.text("ab/_é", max_size=12)


@given(st.lists(st.tuples(FRAME_NAMES, FRAME_NAMES), max_size=5))
def test_the_sieve_reads_the_child_frames_that_ros_serialized(pairs):
    data = serialize_message(links(1.0, *pairs))
    assert [*child_frames(data)] == [child.lstrip("/").encode() for _, child in pairs]


def test_the_sieve_keeps_the_newest_few_of_each_frame_and_survives_a_cut_message():
    pairs = [("odom", "base_link")] * 30 + [("base_link", "laser")] + [("odom", "other")] * 30
    flood = [Taken(serialize_message(links(1.0, pair)), place) for place, pair in enumerate(pairs)]
    flood.append(Taken(flood[-1].message[:8], 61))
    kept = [taken.received for taken in sift(flood, {"odom", "base_link", "laser"})]
    assert kept == [*range(30 - KEPT_OF_A_FLOOD, 31)]


@pytest.mark.parametrize(
    ("received", "sent", "expected"),
    [
        pytest.param(100.4, 100.3, 100.4, id="Fast DDS notes the arrival"),
        pytest.param(0, 100.3, 100.3, id="Cyclone DDS notes none"),
        pytest.param(101.001, 100.3, 100.3, id="Cyclone DDS notes the taking"),
        pytest.param(0, 40.0, 101.0, id="the sender's clock is behind"),
        pytest.param(0, 160.0, 101.0, id="the sender's clock is ahead"),
        pytest.param(0, 0, 101.0, id="neither is known"),
    ],
)
def test_a_queued_message_keeps_its_time_of_arrival(received, sent, expected):
    details = {"received_timestamp": received * 1e9, "source_timestamp": sent * 1e9}
    assert arrival_time(details, empty_at=100.0, taken_at=101.0) == pytest.approx(expected)
