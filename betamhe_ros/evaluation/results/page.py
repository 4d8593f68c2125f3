"""The report of a replay."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.results.moments import HALF_WEIGHT
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.evaluation.results.viewer_data import viewer_data
from betamhe_ros.evaluation.results_summary import (
    NOT_KNOWN,
    Metrics,
    centimetres,
    counted,
    degrees,
    first_pose,
    notes,
    percent,
    run_description,
    score_table,
    warnings,
)
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.reports.page import Page, Table

_OPEN_ROWS, _MOST_ROWS = 24, 2000  # of a table that is not folded, and of any


def replay_page(record: Record, run: Replay) -> Page:
    metrics = record.metrics
    page = Page(f"Replay of {metrics['bag']}", run_description(metrics))
    page.headline(_headline(metrics, record.log))
    for warning in warnings(metrics):
        page.notice(warning)
    if remarks := notes(metrics):
        page.text(" ".join(remarks))
    if kept := len(record.moments.kept()):
        page.viewer(viewer_data(record, run))
        held = f" The page holds {kept:,} of the scans, and more of them where things went wrong."
        page.text(
            "Scroll to zoom the map, and drag to move it. Click a plot to go to that moment. Gaps "
            "in the plots are pauses in the recording." + held * (kept < metrics["scans"])
        )
    page.heading("Figures")
    page.table(score_table(metrics))
    if reasons := metrics["lost_reasons"]:
        rows = [(reason, f"{count:,}") for reason, count in reasons.items()][:_MOST_ROWS]
        page.table(Table(("Reason", "Scans"), rows, "Why scans had no pose"), folded=True)
    if faults := metrics["map_faults"][:_MOST_ROWS]:
        places = [(f["kind"], *(f"{f[key]:.1f}" for key in ("x", "y", "length"))) for f in faults]
        columns = ("Wall", "x (m)", "y (m)", "Length (m)")
        page.table(Table(columns, places, "Where the scans differ from the grid"), folded=True)
    if len(run.landmarks):
        _add_landmarks(page, record.log, run.landmarks)
    values = [(name, _shown(value)) for name, value in run.settings.values().items()]
    page.table(Table(("Parameter", "Value"), values, "Parameters"), folded=True)
    return page


def _headline(metrics: Metrics, log: PoseLog) -> list[tuple[str, str]]:
    """Without ground truth, the localizer's own estimate of its error takes the first place."""
    variances = log.covariances[:, 0] + log.covariances[:, 2]
    errors = []
    if metrics["scored_scans"]:
        errors = [
            ("Position RMSE", centimetres(metrics["position_rmse"])),
            ("Heading RMSE", degrees(metrics["heading_rmse"])),
        ]
    elif metrics["posed_scans"]:
        errors = [("Error, as self-estimated", centimetres(math.sqrt(np.nanmean(variances))))]
    return [
        *errors,
        ("Scans", f"{metrics['scans']:,}"),
        ("With a pose", percent(metrics["posed_scans"] / max(metrics["scans"], 1))),
        ("Time to the first pose", first_pose(metrics)),
    ]


def _add_landmarks(page: Page, log: PoseLog, site: LandmarkMap) -> None:
    landmarks = log.sightings[:, 1]
    seen = np.bincount(landmarks, minlength=len(site))
    ranges, bearings = (
        np.bincount(landmarks[column < HALF_WEIGHT], minlength=len(site))
        for column in log.weights.T
    )
    shown = np.sort(np.lexsort((-seen, -(ranges + bearings)))[:_MOST_ROWS])
    page.heading("Landmarks")
    page.text(
        f"{np.count_nonzero(seen):,} of the map's {len(site):,} landmarks were seen, "
        f"{len(landmarks):,} times in all. Of those sightings, {counted(ranges.sum(), 'range')} "
        f"and {counted(bearings.sum(), 'bearing')} counted for less than half."
    )
    rows = [
        (
            site.ids[index],
            *(f"{value:.2f}" for value in site.positions[index]),
            f"{seen[index]:,}",
            *(
                percent(n[index] / seen[index]) if seen[index] else NOT_KNOWN
                for n in (ranges, bearings)
            ),
        )
        for index in shown
    ]
    columns = (
        "Landmark",
        "x (m)",
        "y (m)",
        "Sightings",
        "Ranges under half",
        "Bearings under half",
    )
    title = "Each landmark" if len(shown) == len(site) else f"The {len(shown):,} that lost most"
    page.table(Table(columns, rows, title), folded=len(rows) > _OPEN_ROWS)


def _shown(value: object) -> str:
    return str(list(value) if isinstance(value, tuple) else value)
