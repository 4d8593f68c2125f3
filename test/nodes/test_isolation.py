"""A replay stays on this computer, whatever the shell has set up for a vehicle."""

import socket
from xml.etree import ElementTree

import pytest
from support.launch_files import ROOT

from betamhe_ros.errors import InputError
from betamhe_ros.nodes.replay import isolation

ZENOH = {"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"}


def test_the_settings_that_reach_other_computers_are_cleared():
    names = (
        "CYCLONEDDS_URI",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
    )
    shell = dict.fromkeys(names, "vehicle") | ZENOH | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    isolated = isolation.isolated(shell)
    assert isolated.keys().isdisjoint(names)
    assert isolated["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert isolated["RMW_IMPLEMENTATION"] == "rmw_zenoh_cpp"


def test_the_launch_file_isolates_as_the_command_does_before_it_starts_a_node():
    group = list(ElementTree.parse(ROOT / "launch" / "replay.launch.xml").find("group"))
    first_node = [element.tag for element in group].index("node")
    before = group[:first_node]
    assigned = {each.get("name"): each.get("value") for each in before if each.tag == "set_env"}
    assert assigned.items() >= isolation.LOOPBACK.items()
    assert {each.get("name") for each in before if each.tag == "unset_env"} == {*isolation.WAYS_OUT}


def test_under_zenoh_a_missing_router_is_named(monkeypatch):
    with socket.socket() as router:
        router.bind(("127.0.0.1", 0))
        monkeypatch.setattr(isolation, "ZENOH_ROUTER", router.getsockname())
        isolation.check_zenoh_router({"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp"})
        with pytest.raises(InputError, match="ros2 run rmw_zenoh_cpp rmw_zenohd"):
            isolation.check_zenoh_router(ZENOH)
        router.listen()
        isolation.check_zenoh_router(ZENOH)
