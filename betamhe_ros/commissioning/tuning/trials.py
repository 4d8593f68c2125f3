"""One estimator on one drive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from betamhe_ros.commissioning.prediction import Predictions
from betamhe_ros.commissioning.tuning.drive import TuningDrive
from betamhe_ros.evaluation.contenders import Contender
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Score, score
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.settings import LocalizerSettings
from betamhe_ros.simulation.faults import Faults, RangeFaults

BASELINES = (Contender("gated-ekf"), Contender("ukf"), Contender("ekf"))


@dataclass(frozen=True)
class TuningTrial:
    bag: Path
    contender: Contender
    score: Score
    foreseen: int  # landmarks and returns, over all scans
    foreseen_squares: float  # m², the sum of their squared errors


def grid(betas: Sequence[float], horizons: Sequence[int]) -> list[Contender]:
    return [Contender("beta-mhe", beta, horizon) for horizon in horizons for beta in betas]


def run_trial(
    drive: TuningDrive,
    contender: Contender,
    settings: LocalizerSettings,
    landmarks: LandmarkMap,
    walls: Grid | None,
    faults: Faults,
) -> TuningTrial:
    localizer = Localizer(landmarks, contender.applied_to(settings), walls)
    predictions = Predictions(localizer)
    outliers = RangeFaults(faults)

    def events() -> Iterator[Event]:
        for event in drive.events():
            if isinstance(event, Detections):
                predictions.add(event)  # as recorded: only the estimator meets the injected faults
                event = outliers.apply(event)
            yield event

    figures = score(tracked(events(), localizer))
    errors = predictions.errors()
    return TuningTrial(drive.bag, contender, figures, len(errors), float(np.sum(errors**2)))
