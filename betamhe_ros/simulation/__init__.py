"""A simulated vehicle and site, whose every error is known."""

from betamhe_ros.simulation.recording import Simulation
from betamhe_ros.simulation.scenario import Scenario

__all__ = ["Scenario", "Simulation"]
