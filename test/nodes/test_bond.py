"""The bond in this process, where a test can make the node hang."""

import time

import pytest
import rclpy
from support.ros import wait_until

from betamhe_ros.nodes.estimator.bond import Bond

Status = pytest.importorskip("bond.msg", reason="`make test` generates it").Status


def test_the_heartbeat_stops_while_the_node_hangs(network, node):
    beats = []
    network.node("").create_subscription(Status, "bond", beats.append, 100)
    bond = Bond(node, 0.1, lambda: 0)

    def beats_while_spinning():
        rclpy.spin_once(node, timeout_sec=0.05)
        return beats

    bond.form()
    try:
        wait_until(beats_while_spinning)
        time.sleep(2.5)
        beats.clear()
        time.sleep(0.5)
        assert not beats
        assert wait_until(beats_while_spinning)[0].active
    finally:
        bond.sever()
