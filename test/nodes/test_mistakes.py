"""A set-up that the scans contradict is named on /diagnostics."""

import re
from dataclasses import replace

import numpy as np
from nav_msgs.msg import Odometry
from support.drives import between, changed, simulated
from support.ros import Vehicle, wait_until

from betamhe_ros.formats.grids import write_grid
from betamhe_ros.preprocessing.inputs import Scan

SIMULATION, EVENTS = simulated(lidar="scan", motion="odom", duration=12.0)


def test_a_mirrored_scan_is_named_on_diagnostics_and_once_in_the_log(network):
    vehicle = Vehicle(network, motion=Odometry)
    nodes = network.launch("localization.launch.xml")
    mirrored = changed(EVENTS, Scan, lambda scan: replace(scan, ranges=scan.ranges[::-1]))
    vehicle.wait_for_nodes().play(mirrored, rate=3)
    # The first is the localizer's own warning, and the second the diagnosis of the set-up.
    for words in ("every turn go the other way", "scans are mirrored"):
        wait_until(lambda words=words: words in vehicle.status("estimator_node").message)
        vehicle.wait_for_nodes()
        assert nodes["estimator_node"].log().count(words) == 1
    assert not vehicle.poses


def test_a_long_first_search_tells_its_progress_and_does_not_blame_the_map(network, tmp_path):
    write_grid(tmp_path, replace(SIMULATION.grid, cells=np.tile(SIMULATION.grid.cells, (14, 14))))
    vehicle = Vehicle(network, motion=Odometry)
    node = network.launch("localization.launch.xml", grid="grid.yaml")["estimator_node"]
    vehicle.wait_for_nodes().play(between(EVENTS, 0, 0.1))
    wait_until(
        lambda: re.search(r"searching the map, \d+%", vehicle.status("estimator_node").message)
    )
    assert len(re.findall(r"INFO.*searching the map, \d+%", node.log())) == 1
    assert not re.search(r"WARN.*estimator_node\]: (?!starting without a saved pose)", node.log())
