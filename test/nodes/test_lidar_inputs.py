"""Clouds into `lidar_node`, and returns into the estimator, over real DDS."""

import threading
import time
from contextlib import suppress
from dataclasses import astuple, replace

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from support import rigs
from support.ros import wait_until

from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.nodes.inputs import returns
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud
from betamhe_ros.settings import DetectorSettings


def test_large_clouds_from_a_reliable_driver_arrive_and_a_best_effort_one_is_heard(network):
    driver, heard = network.node(""), []
    driver.create_subscription(PointCloud2, "detections", heard.append, 100)
    network.run("lidar_node")
    x, y, z = np.random.default_rng(0).uniform(-30, 30, (3, 250_000))
    large, small = (ROS_MESSAGES.cloud(Cloud(0.0, x[:n], y[:n], z[:n]), "laser") for n in (None, 9))
    assert len(large.data) == 3_000_000

    def is_heard(points, cloud, stamp, tries):
        cloud.header.stamp.sec = stamp
        for _ in range(tries):
            points.publish(cloud)
            with suppress(AssertionError):
                return wait_until(lambda: heard and heard[-1].header.stamp.sec == stamp, 30 / tries)
        return False

    points = driver.create_publisher(PointCloud2, "points", 10)
    assert is_heard(points, small, 1, tries=30)  # until discovery is done
    heard.clear()
    assert all(is_heard(points, large, stamp, tries=1) for stamp in range(2, 22))
    assert [each.header.stamp.sec for each in heard if each.header.stamp.sec > 1] == [*range(2, 22)]
    driver.destroy_publisher(points)
    points = driver.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    assert is_heard(points, small, 22, tries=30)


@pytest.fixture
def pairing(network, node, monkeypatch):
    """An inbox in this process, and a function that sends it the returns of a sweep."""
    monkeypatch.setattr(returns, "_PATIENCE", 1.0)  # so that a wait cannot be mistaken
    inbox = returns.ReturnsInbox(node)
    publisher = network.node("").create_publisher(PointCloud2, "returns", 100)
    wait_until(lambda: publisher.get_subscription_count() and node.count_publishers("returns"))
    time.sleep(0.3)

    def send(sweep):
        header = ROS_MESSAGES.header(sweep.time, sweep.frame)
        publisher.publish(returns_message(ROS_MESSAGES, header, sweep))

    return inbox, send


def test_returns_find_their_detections_whichever_comes_first_or_is_lost(pairing):
    inbox, send = pairing
    sweeps = [detect(scan, DetectorSettings()) for scan in rigs.SCANS[::4]]

    def completed(sweep):
        return inbox.complete(ROS_MESSAGES.detections(sweep, sweep.frame), 0.0, None)

    def assert_whole(sweep):
        ours = completed(sweep)
        np.testing.assert_equal(astuple(ours.returns), astuple(sweep.returns))
        np.testing.assert_equal([ours.ranges, ours.bearings], [sweep.ranges, sweep.bearings])

    def is_bare_while_sending(sweep):
        """The returns follow the detections by a moment, and are too late unless waited for."""
        sender = threading.Timer(0.3, send, [sweep])
        sender.start()
        bare = completed(sweep).returns is None
        sender.join()
        time.sleep(0.2)
        return bare

    other_lidar = replace(sweeps[9], time=sweeps[1].time, frame="rear")
    for sweep in (sweeps[0], other_lidar, sweeps[1]):  # the first one's detections are lost
        send(sweep)
    assert_whole(sweeps[1])
    assert_whole(other_lidar)
    assert not is_bare_while_sending(sweeps[2])
    assert completed(sweeps[3]).returns is None  # lost, so the next are not waited for
    assert is_bare_while_sending(sweeps[4])
    send(sweeps[5])
    time.sleep(0.2)
    assert_whole(sweeps[5])
    unstamped = [replace(sweep, time=0.0) for sweep in sweeps[6:9]]
    for sweep in unstamped:
        send(sweep)
    time.sleep(0.2)
    assert_whole(unstamped[1])
    assert_whole(unstamped[2])
