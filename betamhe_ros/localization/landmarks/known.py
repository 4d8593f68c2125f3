"""The landmark map, and all that has been learnt of it while driving."""

from __future__ import annotations

from collections.abc import Mapping

from betamhe_ros.localization.evidence import Evidence, FeatureEvidence, FeatureId
from betamhe_ros.localization.landmarks.health import LandmarkHealth
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.matching import Expected, Surroundings
from betamhe_ros.localization.landmarks.sensor_model import BLIND_DETECTION_RATE, Noise, miss_ratio
from betamhe_ros.localization.landmarks.survey import Survey
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan

WITNESSES = 2  # landmarks fix a pose


class KnownLandmarks:
    def __init__(self, site: LandmarkMap, noise: Noise) -> None:
        self.site = site
        self.noise = noise
        self.blind_rate = BLIND_DETECTION_RATE
        self.health = LandmarkHealth(site)
        self.survey = Survey(site)
        self.surroundings = Surroundings(site)
        self.usual_inliers = 0.0  # in a scan, of late

    def evidence(
        self, scan: DeskewedScan, expected: list[Expected], of_found: Mapping[int, float]
    ) -> Evidence:
        """Add to what the found landmarks say the misses of those that should be in plain sight."""
        evidence = {_feature(each): FeatureEvidence(value) for each, value in of_found.items()}
        excused = self.health.faulty
        for each in expected:
            if each.landmark in of_found or each.landmark in excused:
                continue
            if ratio := miss_ratio(scan, each.range, each.bearing, self.blind_rate):
                missed = FeatureEvidence(ratio, may_be_hidden=not scan.returns)
                evidence[_feature(each.landmark)] = missed
        return evidence


def _feature(landmark: int) -> FeatureId:
    return FeatureId("landmark", landmark)
