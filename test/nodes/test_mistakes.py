"""A set-up that the scans contradict is named on /diagnostics."""

from dataclasses import replace

from nav_msgs.msg import Odometry
from support.drives import changed, simulated
from support.ros import Vehicle, wait_until

from betamhe_ros.preprocessing.inputs import Scan

EVENTS = simulated(lidar="scan", motion="odom", duration=12.0)[1]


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
