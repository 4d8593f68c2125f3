"""The landmark map, and all that has been learnt of it while driving."""

from __future__ import annotations

from collections.abc import Container

from betamhe_ros.localization.evidence import (
    FeatureEvidence,
    FeatureId,
)
from betamhe_ros.localization.landmarks.health import LandmarkHealth
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.matching import Expected, Surroundings
from betamhe_ros.localization.landmarks.sensor_model import Noise, miss_ratio
from betamhe_ros.localization.landmarks.survey import Survey
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan

WITNESSES = 2  # landmarks fix a pose


class KnownLandmarks:
    def __init__(self, site: LandmarkMap, noise: Noise) -> None:
        self.site = site
        self.noise = noise
        self.health = LandmarkHealth(site)
        self.survey = Survey(site)
        self.surroundings = Surroundings(site)
        self.usual_inliers = 0.0  # in a scan, of late

    def misses(
        self, scan: DeskewedScan, expected: list[Expected], found: Container[int]
    ) -> dict[int, float]:
        """Return the evidence against a pose from each landmark that it puts in plain sight."""
        excused = self.health.faulty
        ratios = {
            each.landmark: miss_ratio(scan, each.range, each.bearing)
            for each in expected
            if each.landmark not in found and each.landmark not in excused
        }
        return {landmark: ratio for landmark, ratio in ratios.items() if ratio}


def as_evidence(of_landmarks: dict[int, float]) -> dict[FeatureId, FeatureEvidence]:
    return {
        FeatureId("landmark", landmark): FeatureEvidence(value)
        for landmark, value in of_landmarks.items()
    }
