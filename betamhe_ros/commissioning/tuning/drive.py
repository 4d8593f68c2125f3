"""A bag, detected once and packed, so that any worker on any machine can replay it."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.commissioning.drive_check import check_drive
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.outputs import Status
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import Settings, with_usual_estimator

_LEAST_TRUTH = 0.1  # of the poses; ground truth that covers fewer is no basis for a ranking


@dataclass(frozen=True)
class Drive:
    bag: Path
    packed: bytes  # one buffer travels to a worker far faster than thousands of small objects
    has_truth: bool
    warnings: tuple[str, ...]

    def events(self) -> list[Event]:
        return pickle.loads(self.packed)


def read_drive(path: Path, topics: Topics, settings: Settings, landmarks: LandmarkMap) -> Drive:
    """Refuses a bag that there is nothing to learn from."""
    with open_bag(path, topics, settings) as bag:
        events = list(detected(bag.events(), settings.detector))
        warnings = tuple(bag.warnings)
    # The settings to start from may be poor, and that must not be held against the bag.
    track = tracked(events, Localizer(landmarks, with_usual_estimator(settings.localizer)))
    if not len(track):
        raise InputError(f"{path} holds no scan that can be used")
    reason = next((text for text, _ in track.lost_reasons.most_common(1)), "")
    check_drive(str(path), len(track), track.poses[track.has_status(Status.TRACKING)], reason)
    figures = score(track)
    has_truth = figures.scored_scans >= _LEAST_TRUTH * figures.posed_scans
    return Drive(path, pickle.dumps(events), has_truth, warnings)
