"""The order in which the usual mistakes are tested, so that one does not pass for another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis.cone_radius import radius_while_lost, radius_while_tracking
from betamhe_ros.diagnosis.distances import wrong_distances
from betamhe_ros.diagnosis.findings import MIN_WINS, Finding, Installation
from betamhe_ros.diagnosis.grid_fit import grid_handedness
from betamhe_ros.diagnosis.landmark_fit import LandmarkFit, with_a_pattern
from betamhe_ros.diagnosis.motion import MotionTest
from betamhe_ros.diagnosis.mounting import wrong_mounting
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanPair, tracking_share
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Points

HEALTHY_SHARE = 0.8  # the share of tracking above which a map need not be questioned
_HOPELESS_SHARE = 0.2  # and that below which a map is doubted even if no cause is found
NOTHING_FITS = ("no_detections", "no_start", "look_alike", "no_fit")  # then given as causes
_UNITS = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}
_NO_MAP = Finding(
    "no_map",
    "No map was given, so the default cones were used: the three of the paper's warehouse. The "
    "scans do not fit them. Give your site's landmarks with --map (the parameter map_file), or its "
    "grid with --grid (grid_file). betamhe map makes both from a drive.",
)


def diagnose(
    scans: Sequence[LocalizedScan],
    pairs: Sequence[ScanPair],
    setup: Installation,
    trust_map: bool = False,
) -> list[Finding]:
    """The mistakes that a sample shows. `trust_map` says that an earlier stretch has tracked."""
    if not scans:
        return []
    motion = MotionTest(pairs)
    mounting = wrong_mounting(setup, scans[-1].mounting, motion)
    healthy = tracking_share(scans) >= HEALTHY_SHARE
    # A hall may be so symmetric that mirrored scans track in it, against the turn rate.
    if motion.turn_sign < 0 or not (healthy or trust_map):
        handedness, site = _test_site(scans, setup)
    elif healthy:
        handedness = 1
        site = radius_while_tracking(scans) or wrong_distances(scans, setup.landmarks)
    else:
        handedness = 1
        site = None
    mirror = _mirror(handedness, motion.turn_sign, scans[-1].mounting.upside_down)
    found = [finding for finding in (mirror, mounting, site) if finding]
    if not trust_map and len(scans) >= MIN_WINS and tracking_share(scans) < _HOPELESS_SHARE:
        if not (setup.settings.map_file or setup.has_grid or (handedness and found)):
            found.insert(0, _NO_MAP)
        elif not (handedness or site or mirror or _still_searching(scans[-1])):
            found.append(_no_fit(scans, setup))
    return found


def _still_searching(scan: LocalizedScan) -> bool:
    """Until the localizer has been over the whole map once, a lack of a pose says nothing."""
    return scan.localization.reason.startswith("searching")


def _test_site(scans: Sequence[LocalizedScan], setup: Installation) -> tuple[int, Finding | None]:
    """1 if the scans fit the map, -1 if its mirror image, else 0. And what else is wrong."""
    fit = LandmarkFit(setup.landmarks.points)
    seen = with_a_pattern(scan.centres for scan in scans)
    if fit.is_mirrored(seen):
        return -1, None
    fits = fit.beats_chance(seen, share=0.25)
    scale = radius_while_lost(scans, fit) or (None if fits else _wrong_units(seen, setup.landmarks))
    if finding := scale or wrong_distances(scans, setup.landmarks):
        return int(fits or scale is not None), finding  # a shape that is only near may be chance
    if fits:
        return 1, None
    return (grid_handedness(scans, setup.grid) if setup.grid else 0), None


def _mirror(handedness: int, turn_sign: int, upside_down: bool) -> Finding | None:
    """A mirrored scan is at odds with both the map and the turn rate, and they with it alone."""
    lidar = (
        f"the lidar is {'not ' * upside_down}upside down, or its driver reverses the beams. "
        "Correct TF or the driver, or give lidar_mounting with lidar_upside_down "
        f"{str(not upside_down).lower()}"
    )
    site = "one of the map's axes has the wrong sign, or x and y are swapped"
    turn = "Correct the odometry or the commands, so that a turn to the left is positive"
    if handedness < 0 and turn_sign < 0:
        return Finding(
            "mirrored_scan",
            "The scans are mirrored: they fit the map's mirror image, and turn against the turn "
            f"rate. So {lidar}.",
        )
    if handedness < 0 and turn_sign > 0:
        return Finding(
            "mirrored_map",
            "The map is mirrored: the scans fit its mirror image, and agree with the turn rate. "
            f"So {site}. Seen from above, y must point to the left of x.",
        )
    if handedness < 0:
        return Finding(
            "mirrored",
            "The map or the scans are mirrored, and a drive with turns would tell which. "
            f"Either {site}; or {lidar}.",
        )
    if turn_sign < 0 and handedness > 0:
        return Finding(
            "turn_rate",
            "The turn rate has the wrong sign: the scans fit the map, and turn the other way. "
            f"{turn}.",
        )
    if turn_sign < 0:
        return Finding(
            "mirrored",
            "The scans turn against the turn rate. Either the turn rate has the wrong sign, or the "
            f"scans are mirrored because {lidar}.",
        )
    return None


def _wrong_units(seen: Sequence[Points], landmarks: LandmarkMap) -> Finding | None:
    for unit, metres in _UNITS.items():
        if LandmarkFit(metres * landmarks.points).beats_chance(seen):
            return Finding(
                "map_units",
                f"The map seems to be in {unit}: the scans fit it when its coordinates are "
                f"multiplied by {metres:g}. Give the coordinates in metres.",
            )
    return None


def _no_fit(scans: Sequence[LocalizedScan], setup: Installation) -> Finding:
    """What is left to say when no one mistake fits the data."""
    if not setup.has_grid:
        enough = np.mean([len(scan.centres) >= 3 for scan in scans]) >= 0.5
        if not any(len(scan.detections) for scan in scans):
            return Finding(
                "no_detections",
                "The detector finds nothing in the scans. Check cone_radius and min_intensity, "
                "and for a cloud min_height and max_height.",
            )
        if not setup.settings.initial_pose and not (enough and len(setup.landmarks) >= 3):
            return Finding(
                "no_start",
                "Three landmarks are seldom in view at once, and fewer cannot show where the "
                "vehicle is. Give the start with initial_pose.",
            )
    if "several places" in scans[-1].localization.reason:
        return Finding(
            "look_alike",
            "The scans fit the map in several places that look alike, and the drive did not tell "
            "them apart. Give the start with initial_pose, or drive on to a place that differs.",
        )
    return Finding(
        "no_fit",
        "No one place in the map was found to fit the scans, and no usual mistake explains that. "
        "Check that the map is this site's, and that what it holds is in the lidar's view."
        + (setup.has_grid and not setup.settings.initial_pose)
        * " On a large or roughly drawn grid, give the start with initial_pose.",
    )
