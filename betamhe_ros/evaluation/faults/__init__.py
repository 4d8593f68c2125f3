"""Seeded faults to replay a bag with. The same seed gives the same faults, offline and in ROS."""

from betamhe_ros.evaluation.faults.ranges import RangeFaults
from betamhe_ros.evaluation.faults.scene import SceneFaults
from betamhe_ros.evaluation.faults.settings import Faults

__all__ = ["Faults", "RangeFaults", "SceneFaults"]
