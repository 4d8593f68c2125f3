"""The sites that can be simulated: what stands where, and the way through it."""

from __future__ import annotations

from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.simulation.scenario import RACK_SITES, Scenario
from betamhe_ros.simulation.sites.halls import build_hall
from betamhe_ros.simulation.sites.office import build_office
from betamhe_ros.simulation.sites.racking import build_racking
from betamhe_ros.simulation.sites.site import Premises, Site

__all__ = ["Premises", "Site", "build_premises"]


def build_premises(scenario: Scenario, landmarks: LandmarkMap | None = None) -> Premises:
    """Build the scenario's site, or a hall around `landmarks` if they are given."""
    if landmarks is None and scenario.site in RACK_SITES:
        return build_racking(scenario)
    if landmarks is None and scenario.site == "office":
        return build_office(scenario)
    return build_hall(scenario, landmarks)
