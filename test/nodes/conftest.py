import pytest
import rclpy
from support.ros import Network

from betamhe_ros.nodes.base import BaseNode


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()


@pytest.fixture
def node(network):
    """One of ours in this process, which only the test spins."""
    handlers = rclpy.SignalHandlerOptions.NO
    rclpy.init(args=[], domain_id=network.domain, signal_handler_options=handlers)
    made = BaseNode("listener")
    yield made
    made.destroy_node()
    rclpy.shutdown()
