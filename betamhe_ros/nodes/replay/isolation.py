"""Keeps a replay's ROS traffic on this computer, whatever the shell sets up for a vehicle.

replay.launch.xml sets and unsets the same variables.
"""

from __future__ import annotations

import os
import socket
from collections.abc import Mapping

from betamhe_ros.errors import InputError

LOOPBACK = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    "ROS_LOCALHOST_ONLY": "1",  # the same for Humble
    "SKIP_DEFAULT_XML_FILE": "1",  # or Fast DDS would read profiles from the current folder
}
# Each of these can name other computers or interfaces, and would win over the above.
# They are unset, since Fast DDS takes an empty one for the name of a file.
WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "RMW_FASTRTPS_USE_QOS_FROM_XML",
    "CYCLONEDDS_URI",
    "ZENOH_SESSION_CONFIG_URI",
    "ZENOH_CONFIG_OVERRIDE",
)
ZENOH_ROUTER = ("localhost", 7447)  # where rmw_zenoh looks for it by default
_ROUTER_TIMEOUT = 2.0  # s


def isolated(environment: Mapping[str, str]) -> dict[str, str]:
    """Make a copy of `environment` in which ROS uses only loopback."""
    kept = {name: value for name, value in environment.items() if name not in WAYS_OUT}
    return kept | LOOPBACK


def isolate_this_process() -> None:
    for name in WAYS_OUT:
        os.environ.pop(name, None)
    os.environ.update(LOOPBACK)


def check_zenoh_router(environment: Mapping[str, str]) -> None:
    """Under Zenoh, nodes without a router would wait for each other in vain."""
    if environment.get("RMW_IMPLEMENTATION") != "rmw_zenoh_cpp":
        return
    if environment.get("ZENOH_SESSION_CONFIG_URI") or environment.get("ZENOH_CONFIG_OVERRIDE"):
        return  # such a set-up may have its router elsewhere, or need none
    try:
        socket.create_connection(ZENOH_ROUTER, _ROUTER_TIMEOUT).close()
    except OSError:
        host, port = ZENOH_ROUTER
        raise InputError(
            f"RMW_IMPLEMENTATION is rmw_zenoh_cpp, but no Zenoh router answers at {host}:{port}; "
            "start one with `ros2 run rmw_zenoh_cpp rmw_zenohd`, or unset RMW_IMPLEMENTATION"
        ) from None
