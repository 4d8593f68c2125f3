"""Whether the landmarks are of the size that the detector looks for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis.findings import MIN_WINS, Finding
from betamhe_ros.diagnosis.landmark_fit import MAX_SCANS, LandmarkFit
from betamhe_ros.diagnosis.objects import ObjectOutlines
from betamhe_ros.diagnosis.sample import LocalizedScan, evenly_spaced

# A beam that grazes an object still returns, so a radius is measured to about this factor.
_FACTOR = 1.6
_HARMLESS = 0.05  # m of radius, which moves a detection by less than a map's usual error
_TOO_DIM = Finding(
    "min_intensity",
    "The map's landmarks are in the scans, but not among the detections. "
    "Lower min_intensity, or set it to 0 if they are not reflectors.",
)


def radius_while_tracking(scans: Sequence[LocalizedScan]) -> Finding | None:
    """For a run that tracks: a wrong radius then shifts every range."""
    radii = []
    assumed = []
    for scan in scans:
        objects = ObjectOutlines.of(scan)
        centres = scan.centres
        sighted = [s.detection for s in scan.localization.sightings if s.detection < len(centres)]
        given = objects.assumed_radii(centres[sighted])
        known = np.isfinite(given)
        radii += objects.radii[known].tolist()
        assumed += given[known].tolist()
    if len(radii) < MIN_WINS:
        return None
    radius = float(np.median(radii))
    setting = float(np.median(assumed))
    return _wrong_radius(radius, setting) if abs(radius - setting) > _HARMLESS else None


def radius_while_lost(scans: Sequence[LocalizedScan], fit: LandmarkFit) -> Finding | None:
    """For a run that does not: are the landmarks among the objects of any size?"""
    scans = evenly_spaced(scans, MAX_SCANS)
    scenes = [ObjectOutlines.of(scan) for scan in scans]
    if not fit.beats_chance([objects.centres for objects in scenes]):
        return None
    detections_fit = fit.beats_chance([scan.centres for scan in scans], share=0.25)
    if scans[-1].detections.bright:
        return None if detections_fit else _TOO_DIM
    radii = []
    assumed = []
    detected = []
    for scan, objects in zip(scans, scenes, strict=True):
        landmarks = fit.match(objects.centres).inliers
        given = objects.assumed_radii(scan.centres)
        radii += objects.radii[landmarks].tolist()
        detected += np.isfinite(given[landmarks]).tolist()
        assumed += given[np.isfinite(given)].tolist()
    radius = float(np.median(radii))
    if assumed and (finding := _wrong_radius(radius, float(np.median(assumed)))):
        return finding
    if detections_fit or np.mean(detected) > 0.5:
        return None
    return Finding(
        "cone_radius",
        f"The map's landmarks are in the scans, about {radius:.2g} m in radius, but the detector "
        f"passes them over. Set cone_radius to {radius:.2g}, and check min_points and cluster_gap.",
    )


def _wrong_radius(radius: float, setting: float) -> Finding | None:
    if radius / _FACTOR < setting < radius * _FACTOR:
        return None
    return Finding(
        "cone_radius",
        f"cone_radius is {setting:.2g} m, but the objects that stand at the map's landmarks are "
        f"about {radius:.2g} m in radius. Set cone_radius to {radius:.2g}.",
    )
