"""β-MHE and its baselines under each fault. All of them meet the very same detections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.contenders import Contender
from betamhe_ros.evaluation.replay import detected, tracked, with_outliers
from betamhe_ros.evaluation.scoring import Score, recovery_times, score
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localizer import Localizer
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults, SceneFaults

CASES: Mapping[str, Faults] = {
    "clean": Faults(),
    "outliers": Faults(outlier_probability=0.05),
    "half-outliers": Faults(outlier_probability=0.5),
    "legs": Faults(legs_distance=0.35),
    "pass-through": Faults(pass_through_probability=0.5),
    "near-misses": Faults(near_miss_probability=0.3),
    "pushed": Faults(push_distance=0.3),
    "hidden": Faults(hidden_duration=2.0),
    "gone": Faults(hidden_duration=20.0, fault_period=30.0),
    "restocked": Faults(restocked_share=0.5),
    "slip": Faults(slip_speed=0.3),
    "kidnapped": Faults(kidnap_distance=1.0),
}


@dataclass(frozen=True)
class ComparedRun:
    """How one estimator did on one bag under one fault."""

    case: str
    bag: Path
    truth_topic: str
    contender: Contender
    score: Score
    recovery_times: tuple[float, ...]  # s after each jump
    pushed: str | None  # the landmark that was pushed
    named: tuple[str, ...]  # the landmarks that the localizer said had moved


def chosen_cases(wanted: Sequence[str], landmarks: LandmarkMap, grid: Grid | None) -> list[str]:
    """The `wanted` cases, or else all that these maps allow."""

    def lacking(faults: Faults) -> str:
        of_ranges = faults.outlier_probability or faults.near_miss_probability
        if (faults.of_cones or of_ranges) and not landmarks:
            return "landmarks: give --map"
        return "walls: give --grid" if faults.restocked_share and grid is None else ""

    for case in wanted:
        if lack := lacking(CASES[case]):
            raise InputError(f"the fault {case} needs {lack}")
    return [case for case in dict.fromkeys(wanted or CASES) if not lacking(CASES[case])]


def contenders(settings: Settings, horizons: Sequence[int]) -> list[Contender]:
    beta = settings.localizer.beta
    horizon = settings.localizer.horizon
    return [
        *(Contender("beta-mhe", beta, each) for each in horizons or [horizon]),
        Contender("mhe", horizon=horizon),
        Contender("gated-ekf"),
        Contender("ukf"),
    ]


def run_case(
    case: str,
    seed: int,
    path: Path,
    topics: Topics,
    settings: Settings,
    landmarks: LandmarkMap,
    grid: Grid | None,
    rivals: Sequence[Contender],
) -> list[ComparedRun]:
    faults = CASES[case].updated({"seed": seed})
    scene = SceneFaults(faults, settings, landmarks, grid)
    with open_bag(path, topics, settings) as bag:
        events = list(with_outliers(detected(scene.apply(bag.events()), settings.detector), faults))
    outcomes = []
    for rival in rivals:
        log = tracked(events, Localizer(landmarks, rival.applied_to(settings.localizer), grid))
        recoveries = tuple(recovery_times(log, scene.jumps))
        named = tuple(s.fault.id for s in log.fault_spells if s.fault.offset is not None)
        outcomes.append(
            ComparedRun(
                case, path, bag.truth_topic, rival, score(log), recoveries, scene.pushed, named
            )
        )
    return outcomes
