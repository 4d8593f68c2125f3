"""In the place of a program of Nav2: a node that only holds the parameters that it is given."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException

with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.init()
    node = rclpy.create_node("stand_in", automatically_declare_parameters_from_overrides=True)
    while rclpy.ok():
        rclpy.spin_once(node, timeout_sec=0.2)
