"""Writing the results."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from betamhe_ros.evaluation.results.metrics import evaluate
from betamhe_ros.evaluation.results.page import replay_page
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.formats.trajectories import POSES_FILE, TRAJECTORY_FILE, TrajectoryWriter

FILES = (TRAJECTORY_FILE, POSES_FILE, "metrics.json", "params.yaml", "report.html")


@contextmanager
def open_results(out: Path, run: Replay) -> Iterator[Record]:
    """Collects a run. The files appear in `out` together, when the block ends without an error."""
    with output_folder(out, run.inputs, FILES) as staging:
        with TrajectoryWriter(staging) as files:
            record = Record(files, run)
            yield record
        record.metrics = evaluate(record, run)
        text = json.dumps(record.metrics, indent=2, allow_nan=False)
        (staging / "metrics.json").write_text(text + "\n", encoding="utf-8")
        parameters = parameters_text(run.settings, staging)
        (staging / "params.yaml").write_text(parameters, encoding="utf-8")
        replay_page(record, run).write(staging / "report.html")
