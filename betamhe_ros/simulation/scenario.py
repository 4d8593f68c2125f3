"""What to simulate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from betamhe_ros.declaration import SettingGroup, setting
from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_LANDMARKS

RACK_SITES = ("pallet_racks", "like_aisles")

# Settings that mean something on some sites only. Elsewhere they are refused, not ignored.
_SITES_OF_SETTING = {
    "landmarks": ("irregular", "grid", "loop", *RACK_SITES, "office"),
    "changed_share": ("pallet_racks", "office"),
    "see_through_share": (*RACK_SITES, "office"),
    "floor": ("office",),
    "other_floor": ("office",),
}
# Likewise for the settings of another system's poses.
_SYSTEMS_OF_SETTING = {
    "external_rate": ("tags", "radio"),
    "external_noise": ("tags", "radio"),
    "external_delay": ("tags", "radio"),
    "external_wild_share": ("tags", "radio"),
    "external_error": ("tags", "radio"),
    "tag_spacing": ("tags",),
}


@dataclass(frozen=True)
class Scenario(SettingGroup):
    """An error that shares its name with a setting of the localizer is undone by the same value."""

    duration: float = setting(30.0, "How long the drive lasts.", "s", 0.1, 86_400.0)
    seed: int = setting(0, "The same seed gives the same bag.", "", 0, 2**32 - 1)

    site: str = setting(
        "warehouse",
        "The paper's three cones; a hall with cones scattered, on a grid, or along a loop of "
        "320 m; racks whose legs are landmarks; a plain corridor; a warehouse of pallet racks; "
        "one whose bays are all exactly alike; or an office floor.",
        choices=(
            "warehouse",
            "irregular",
            "grid",
            "loop",
            "racks",
            "corridor",
            *RACK_SITES,
            "office",
        ),
    )
    landmarks: int = setting(
        0,
        "How many landmarks stand in a hall, or at irregular places along pallet racks or in an "
        "office.  [default: 100 in a hall, 200 along the loop, none elsewhere]",
        "",
        0,
        MAX_LANDMARKS,
    )
    landmark_kind: str = setting(
        "cones",
        "Reflectors are thin posts whose returns have the intensity 1, where all others have 0.1.",
        choices=("cones", "reflectors"),
    )
    missing_landmarks: float = setting(
        0.0, "The share of the map's cones that are not there.", "", 0.0, 1.0
    )
    clutter: float = setting(
        1.0, "How many posts and pallets stand about, as a multiple of the usual.", "", 0.0, 5.0
    )
    map_error: float = setting(
        0.0, "Standard deviation of each coordinate of the map that is written.", "m", 0.0, 0.3
    )
    restocked_share: float = setting(
        0.0, "The share of the walls with goods 10 to 50 cm deep that the grid lacks.", "", 0.0, 1.0
    )
    removed_share: float = setting(
        0.0, "The share of the grid's walls and pallets that are gone.", "", 0.0, 1.0
    )
    changed_share: float = setting(
        0.0,
        "The share of the pallet places that have been filled or emptied afresh since the grid "
        "was made, or of an office's furniture that has been moved.",
        "",
        0.0,
        1.0,
    )
    see_through_share: float = setting(
        0.0,
        "The share of the beams that pass through mesh or glass which the grid shows as a wall. "
        "Racks get mesh along one side of each aisle. In an office, half the rooms have a "
        "glass front.",
        "",
        0.0,
        1.0,
    )
    map_kind: str = setting(
        "outline",
        "The grid shows the exact outline of everything, or what a mapping drive saw, or only "
        "the walls and racks of a drawing, as filled boxes.",
        choices=("outline", "slam", "drawing"),
    )
    floor: int = setting(
        0, "The floor of the office. Each has other rooms along the same corridor.", "", 0, 100
    )
    other_floor: bool = setting(False, "The maps show the floor above the one that is driven on.")
    people: int = setting(0, "How many people walk about, and stand at times.", "", 0, 500)

    speed: float = setting(0.5, "The top speed. 0 is a vehicle that stands.", "m/s", 0.0, 3.0)
    park_time: float = setting(0.0, "When the vehicle parks.", "s", 0.0, 86_400.0)
    park_duration: float = setting(
        0.0, "How long it stays parked. This is part of the duration.", "s", 0.0, 86_400.0
    )
    motion: str = setting(
        "cmd_vel", "The topic that tells the velocity.", choices=("cmd_vel", "odom", "none")
    )
    wheel_slip: float = setting(
        1.0, "How much the wheels slip, as a multiple of the usual.", "", 0.0, 10.0
    )
    speed_scale: float = setting(1.0, "True speed over reported speed.", "", 0.5, 2.0)
    turn_scale: float = setting(1.0, "True turn rate over reported rate.", "", 0.5, 2.0)
    odometry_delay: float = setting(
        0.0, "How long before its time a velocity is true.", "s", -1.0, 1.0
    )

    lidar: str = setting(
        "scan",
        "A LaserScan of 721 beams, one of 1,080 that takes a whole period to go round, a cloud of "
        "131,072 points, or the detections in the 721 beams.",
        choices=("scan", "spinning", "cloud", "detections"),
    )
    scan_rate: float = setting(15.0, "How many scans come in a second.", "Hz", 4.0, 100.0)
    field_of_view: float = setting(
        0.0,
        "The lidar's field of view.  [default: 240, and 360 if it spins or gives a cloud]",
        "°",
        0.0,
        360.0,
    )
    beam_spacing: float = setting(
        1 / 3, "The angle between the beams of a LaserScan.", "°", 0.05, 5.0
    )
    reach: float = setting(25.0, "The lidar's longest range.", "m", 1.0, 100.0)
    beam_noise: float = setting(0.01, "Standard deviation of one beam's range.", "m", 0.0, 0.1)
    lidar_delay: float = setting(0.0, "How long before its stamp a scan is taken.", "s", -1.0, 1.0)
    mounting_error: tuple[float, ...] = setting(
        (),
        "x,y,yaw to add to the mounting in /tf_static to get the true one.",
        "m,m,rad",
        -1.0,
        1.0,
        length=3,
    )
    range_scale: float = setting(1.0, "True range over a beam's range.", "", 0.5, 2.0)
    range_offset: float = setting(0.0, "True range less a beam's scaled range.", "m", -0.2, 0.2)

    external: str = setting(
        "none",
        "Another system that reports on /external_pose. Tags give a pose, and a radio gives a "
        "position with no heading.",
        choices=("none", "tags", "radio"),
    )
    external_rate: float = setting(5.0, "How often that system reports.", "Hz", 0.01, 100.0)
    external_noise: float = setting(
        0.05, "Standard deviation of each coordinate that it reports.", "m", 0.001, 10.0
    )
    external_delay: float = setting(0.1, "How long after its stamp a report comes.", "s", 0.0, 10.0)
    external_wild_share: float = setting(
        0.0, "The share of its reports that are 2 to 10 m off.", "", 0.0, 1.0
    )
    external_error: tuple[float, ...] = setting(
        (),
        "x,y,yaw that are added to all its reports, and that their covariance does not admit.",
        "m,m,rad",
        -100.0,
        100.0,
        length=3,
    )
    tag_spacing: float = setting(
        0.0,
        "Tags hang this far apart along the route, from its start, and are read from 1.5 m.  "
        "[default: a tag is always in sight]",
        "m",
        0.0,
        1000.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_unused("site", _SITES_OF_SETTING)
        self._refuse_unused("external", _SYSTEMS_OF_SETTING)
        if self.park_time and not self.park_duration:
            raise InputError("park_time needs a park_duration")

    def _refuse_unused(self, choice: str, users: Mapping[str, tuple[str, ...]]) -> None:
        """Refuse a changed setting that has no effect with the present value of `choice`."""
        chosen = getattr(self, choice)
        for name, allowed in users.items():
            if getattr(self, name) != self.declared()[name].default and chosen not in allowed:
                raise InputError(
                    f"{name} has no effect when {choice} is {chosen}; set {choice} to one of "
                    + ", ".join(allowed)
                )

    def random(self, purpose: str) -> np.random.Generator:
        """Give each purpose its own stream, so that changing one thing leaves the others alone."""
        return np.random.default_rng([self.seed, *purpose.encode()])
