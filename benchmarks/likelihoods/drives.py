"""A population of simulated drives: each seed draws a site, its map, its changes and a lidar."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.grid.map import OCCUPIED
from betamhe_ros.localization.keyframes import is_new_view
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Detections
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Points, Pose
from betamhe_ros.registration.rasters import dilate
from betamhe_ros.simulation import Scenario, Simulation

DURATION = 60.0  # s
LIDARS = (  # the field of view in degrees, and the reach in metres
    (360.0, 12.0),
    (360.0, 5.0),
    (270.0, 25.0),
    (180.0, 20.0),
)
SITES = {  # and the share of the drives that each gets
    "pallet_racks": 0.4,
    "office": 0.4,
    "like_aisles": 0.05,
    "warehouse": 0.1,
    "irregular": 0.05,
}
OTHER_SITE_SHARE = 0.2  # of the drives get the grid of another site
EMPTY_HALL_SHARE = 0.5  # of those get a bare hall's, where nearly every beam stops short
SMEARED_SHARE = 0.15  # get a grid whose walls a poor mapping run has smeared
FENCED_SHARE = 0.05  # are among walls that are all mesh, which many beams pass through
REBUILT_SHARE = 0.15  # see something else than the map shows in whole sectors of each scan
SECTORS = 24


class TrueKeyframe(NamedTuple):
    pose: Pose
    scan: DownsampledScan


class Hindrance(NamedTuple):
    """What keeps beams from ending on the map's walls, on top of what the site itself has."""

    passing_share: float  # of the beams go on through mesh
    changed_share: float  # of the sectors end nearer or further than the map says
    furthest: float  # times the map's range; under 1, things have only been added

    def applied(self, rays: Points, random: np.random.Generator) -> Points:
        is_changed = random.random(SECTORS) < self.changed_share
        of_sectors = np.where(is_changed, random.uniform(0.4, self.furthest, SECTORS), 1.0)
        factors = of_sectors[np.arange(len(rays)) * SECTORS // len(rays)]
        return rays * np.where(random.random(len(rays)) < self.passing_share, 2.0, factors)


class SampleDrive(NamedTuple):
    keyframes: list[TrueKeyframe]
    grid: Grid
    is_on_map: bool  # False if the grid shows another floor or another site
    is_restocked: bool  # whether it is among racks of which most pallets have changed


def sample_drive(seed: int) -> SampleDrive:
    random = np.random.default_rng([seed, 1])
    scenario = _drawn_scenario(seed, random)
    simulation = Simulation(scenario)
    grid = simulation.grid
    is_on_map = not scenario.other_floor
    elsewhere = _drawn_scenario(seed + 10**6, random)
    if random.random() < EMPTY_HALL_SHARE:
        elsewhere = Scenario(site="irregular", landmarks=10, clutter=0.5, duration=1.0, seed=seed)
    if random.random() < OTHER_SITE_SHARE and elsewhere.site != scenario.site:
        grid = Simulation(elsewhere).grid
        is_on_map = False
    assert grid
    if random.random() < SMEARED_SHARE:
        walls = dilate(grid.cells == OCCUPIED, 1)
        grid = replace(grid, cells=np.where(walls, OCCUPIED, grid.cells).astype(np.int8))
    hindrance = Hindrance(
        passing_share=random.uniform(0.3, 0.9) if random.random() < FENCED_SHARE else 0.0,
        changed_share=random.uniform(0.3, 0.8) if random.random() < REBUILT_SHARE else 0.0,
        furthest=random.choice([0.9, 1.5, 2.5]),
    )
    is_restocked = scenario.site == "pallet_racks" and scenario.changed_share > 0.5
    return SampleDrive(_keyframes(simulation, hindrance, random), grid, is_on_map, is_restocked)


def _drawn_scenario(seed: int, random: np.random.Generator) -> Scenario:
    site = str(random.choice(list(SITES), p=list(SITES.values())))
    field_of_view, reach = LIDARS[random.integers(len(LIDARS))]
    values: dict[str, object] = {
        "seed": seed,
        "site": site,
        "duration": DURATION,
        "speed": 1.0,
        "scan_rate": 4.0,
        "lidar": "detections",
        "field_of_view": field_of_view,
        "reach": reach,
        "beam_spacing": float(random.choice([0.5, 1.0])),
        "beam_noise": float(random.choice([0.01, 0.02, 0.03])),
        "range_scale": 1 + float(random.normal(0, 0.005)),
        "people": int(random.choice([0, 5, 15])),
        "map_kind": str(random.choice(["slam", "outline", "drawing"], p=[0.65, 0.2, 0.15])),
    }
    if site in ("pallet_racks", "office"):
        values["changed_share"] = float(random.choice([0, 0, 0.15, 0.3, 0.3, 0.7, 1]))
        values["see_through_share"] = float(random.choice([0, 0.8], p=[0.85, 0.15]))
    if site == "office":
        values["other_floor"] = bool(random.random() < 0.3)
    if site in ("warehouse", "irregular"):
        values["map_kind"] = "outline"
        values["restocked_share"] = float(random.choice([0, 0.3, 0.5, 0.7]))
    if site == "irregular":
        values["landmarks"] = 30
    return Scenario().updated(values)


def _keyframes(
    simulation: Simulation, hindrance: Hindrance, random: np.random.Generator
) -> list[TrueKeyframe]:
    lidar = WAREHOUSE_MOUNTING.pose.position
    keyframes: list[TrueKeyframe] = []
    returns = None
    for event in simulation.events():
        if isinstance(event, Detections):
            returns = event.returns
        if not isinstance(event, TruePose) or not returns or not len(returns.points):
            continue
        if not keyframes or is_new_view(keyframes[-1].pose.step_to(event.pose)):
            rays = hindrance.applied(returns.points, random)
            scan = DownsampledScan.of_returns(rays, lidar, returns.step)
            keyframes.append(TrueKeyframe(event.pose, scan))
    return keyframes
