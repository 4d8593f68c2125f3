"""The sites that can be simulated: what stands where, and the way through it."""

from __future__ import annotations

from betamhe_ros.errors import InputError
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.simulation.scenario import RACK_SITES, Scenario
from betamhe_ros.simulation.sites.halls import build_hall
from betamhe_ros.simulation.sites.office import build_office
from betamhe_ros.simulation.sites.racking import build_racking
from betamhe_ros.simulation.sites.site import Premises, Site

__all__ = ["Premises", "Site", "build_premises"]


def build_premises(scenario: Scenario, landmarks: LandmarkMap | None = None) -> Premises:
    """Build the scenario's site, or a hall around `landmarks` if they are given."""
    if scenario.site not in (*RACK_SITES, "office"):
        return build_hall(scenario, landmarks)
    if landmarks is not None:
        raise InputError(
            f"your own landmarks get a hall of their own, so the site cannot be {scenario.site}; "
            "leave out --site or --map"
        )
    return build_office(scenario) if scenario.site == "office" else build_racking(scenario)
