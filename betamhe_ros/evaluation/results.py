"""The five files of a replay, the same from `betamhe replay` and from `score_node`."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from betamhe_ros.evaluation.results_page import replay_page
from betamhe_ros.evaluation.scoring import recovery_times, score
from betamhe_ros.evaluation.track import FaultSpell, Track
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.output import output_folder
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.formats.trajectories import POSES_FILE, TRAJECTORY_FILE, TrajectoryWriter
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status
from betamhe_ros.localization.references.grid import Grid
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import Settings
from betamhe_ros.simulation.faults import Faults

FILES = (TRAJECTORY_FILE, POSES_FILE, "metrics.json", "params.yaml", "report.html")
_REPORTING_PERIOD = 1.5  # s; a node hears of faulty landmarks only about once a second


@dataclass(frozen=True)
class Run:
    """What is known before the first scan."""

    source: str  # the bag's name
    settings: Settings
    landmarks: LandmarkMap
    faults: Faults
    inputs: tuple[Path, ...] = ()  # which no result may replace
    grid: Grid | None = None


@dataclass(frozen=True)
class Remarks:
    """What is known only after the last scan."""

    dropped: Mapping[str, int] = field(default_factory=dict)  # messages, for each reason
    warnings: tuple[str, ...] = ()
    motion_source: str | None = None
    interrupted: bool = False
    jumps: tuple[float, ...] = ()  # the stamps at which the vehicle was kidnapped
    pushed: str | None = None  # the landmark that was


class Results:
    def __init__(self, files: TrajectoryWriter) -> None:
        self._files = files
        self.track = Track()
        self.remarks = Remarks()
        self.metrics: dict[str, Any] = {}  # filled when the files are written

    def add(self, item: Localization | TruePose) -> None:
        self.track.add(item)
        if isinstance(item, Localization):
            self._files.add(item)

    def note_faults(self, faults: Iterable[LandmarkFault], time: float) -> None:
        self.track.note_faults(faults, time)


@contextmanager
def open_results(out: Path, run: Run) -> Iterator[Results]:
    """Collects a run. The files appear in `out` together, when the block ends without an error."""
    with output_folder(out, run.inputs, FILES) as staging:
        with TrajectoryWriter(staging) as files:
            results = Results(files)
            yield results
        results.metrics = _metrics(results.track, run, results.remarks)
        text = json.dumps(results.metrics, indent=2, allow_nan=False)
        (staging / "metrics.json").write_text(text + "\n", encoding="utf-8")
        (staging / "params.yaml").write_text(parameters_text(run.settings), encoding="utf-8")
        page = replay_page(results.track, results.metrics, run.settings, run.landmarks)
        page.write(staging / "report.html")


def _metrics(track: Track, run: Run, remarks: Remarks) -> dict[str, Any]:
    settings = run.settings.localizer
    recoveries = recovery_times(track, remarks.jumps) if remarks.jumps else []
    return {
        "bag": run.source,
        "estimator": settings.estimator,
        "beta": settings.beta,
        "horizon": settings.horizon,
        **dataclasses.asdict(score(track)),
        **{f"{status.value}_scans": int(track.has_status(status).sum()) for status in Status},
        "true_poses": len(track.true_poses),
        "recovery_times": [time if math.isfinite(time) else None for time in recoveries],
        "landmark_faults": [_spell(spell, track) for spell in track.fault_spells],
        "lost_reasons": dict(track.lost_reasons.most_common()),
        "dropped": dict(remarks.dropped),
        "motion_source": remarks.motion_source,
        "warnings": list(remarks.warnings),
        "interrupted": remarks.interrupted,
        "injected": run.faults.described(),
        "faults": run.faults.values()
        | {"push_landmark": remarks.pushed or run.faults.push_landmark},
    }


def _spell(spell: FaultSpell, track: Track) -> dict[str, Any]:
    offset = spell.fault.offset
    start, end = track.times[[0, -1]].tolist() if len(track) else (spell.since, spell.until)
    return {
        "id": spell.fault.id,
        "description": str(spell.fault),
        "moved": None if offset is None else abs(offset),
        "offset": None if offset is None else [offset.real, offset.imag],
        "since": spell.since - start,
        "until": spell.until - start,
        "at_end": end - spell.until < _REPORTING_PERIOD,
    }
