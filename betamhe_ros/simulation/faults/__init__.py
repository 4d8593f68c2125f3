"""Seeded faults to replay a bag with. The same seed gives the same faults, offline and in ROS."""

from betamhe_ros.simulation.faults.ranges import RangeFaults
from betamhe_ros.simulation.faults.scene import SceneFaults
from betamhe_ros.simulation.faults.settings import Faults

__all__ = ["Faults", "RangeFaults", "SceneFaults"]
