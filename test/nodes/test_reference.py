import re

import pytest
from support import reference
from support.launch_files import ROOT
from support.ros import wait_until

NODES = ("lidar_node", "estimator_node", "player_node", "outlier_node", "score_node")
OPTIONAL = {
    "estimator_node": (
        "-p",
        "grid_topic:=map",
        "-p",
        "scan_topic:=scan",
        "-p",
        f"map_file:={ROOT}/config/warehouse_landmarks.csv",
    )
}
# What rclpy gives every node, and every managed one
USUAL = re.compile(
    r"/rosout|/parameter_events|.*_node/(.*parameter.*|change_state|get_.*|transition_event)"
)


def test_the_reference_lists_every_topic_and_service(network):
    for package in ("tf2_msgs", "bond", "nav2_msgs"):
        pytest.importorskip(package, reason="`make test` generates it")
    row = r"^\| `(\w+)` \| (in|out|service) \| `(\S+)` \| `(\w+)` \|"
    listed = set(re.findall(row, reference.PAGE.read_text("utf-8"), re.M))
    # Each in a namespace of its own, so that the player waits and no topic changes its type.
    for name in NODES:
        status = 2 if name == "score_node" else 0  # it is stopped before it has a scan to score
        network.run(name, "-r", f"__ns:=/{name}", *OPTIONAL.get(name, ()), status=status)
    client = network.node("")
    queries = {
        "in": client.get_subscriber_names_and_types_by_node,
        "out": client.get_publisher_names_and_types_by_node,
        "service": client.get_service_names_and_types_by_node,
    }

    def found():
        return {
            (node, role, topic.removeprefix(f"/{node}/"), types[0].rpartition("/")[2])
            for node in NODES
            for role, query in queries.items()
            for topic, types in query(node, f"/{node}")
            if not USUAL.fullmatch(topic)
        }

    wait_until(lambda: set(NODES) <= set(client.get_node_names()))
    wait_until(lambda: found() >= listed)
    assert found() == listed
