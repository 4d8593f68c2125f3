"""The report of a replay."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.results.moments import HALF_WEIGHT
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.evaluation.results.viewer_data import viewer_data
from betamhe_ros.evaluation.results_summary import (
    FEW_HIGHLIGHTS,
    NOT_KNOWN,
    Metrics,
    centimetres,
    counted,
    degrees,
    first_pose,
    highlight_table,
    notes,
    percent,
    recording_time,
    run_description,
    score_table,
    time_of_day,
    warnings,
    why_saved,
)
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.reports.page import Page, Table

_OPEN_ROWS = 24  # a table with more is folded
_MOST_ROWS = 2000  # of any table


def replay_page(record: Record, run: Replay) -> Page:
    metrics = record.metrics
    subtitle = " · ".join(filter(None, [recording_time(metrics), run_description(metrics)]))
    page = Page(f"Replay of {metrics['bag']}", subtitle)
    page.headline(_headline(metrics, record.log))
    if metrics["incident"]:
        page.notice(why_saved(metrics))
    _add_highlights(page, metrics)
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
    if metrics["jumps"]:
        page.table(_jump_table(metrics), folded=len(metrics["jumps"]) > _OPEN_ROWS)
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


def _add_highlights(page: Page, metrics: Metrics) -> None:
    count = len(metrics["highlights"])
    if count:
        page.table(highlight_table(metrics))
    elif metrics["scans"]:
        page.text("No moment of this run stands out as needing a look.")
    if count > FEW_HIGHLIGHTS:
        everything = replace(highlight_table(metrics, count), title=f"All {count} moments")
        page.table(everything, folded=True)


def _jump_table(metrics: Metrics) -> Table:
    jumps = metrics["jumps"][:_MOST_ROWS]
    rows = [
        (
            time_of_day(jump),
            centimetres(jump["distance"]),
            f"{jump['pose'][0]:.2f}",
            f"{jump['pose'][1]:.2f}",
        )
        for jump in jumps
    ]
    columns = ("Time", "Distance", "To x (m)", "To y (m)")
    return Table(columns, rows, "Jumps of over 1 m", [f"#scan={jump['scan']}" for jump in jumps])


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
    fits = []
    if metrics["scan_fit"] is not None:
        fits.append(("Scan fit", percent(metrics["scan_fit"])))
    if (against := metrics["against"]) and against["scan_fit"] is not None:
        fits.append((f"Scan fit of {against['topic']}", percent(against["scan_fit"])))
    return [
        *errors,
        *(fits or [("Scans", f"{metrics['scans']:,}")]),
        ("With a pose", percent(metrics["posed_scans"] / max(metrics["scans"], 1))),
        ("Time to the first pose", first_pose(metrics)),
    ]


def _add_landmarks(page: Page, log: PoseLog, site: LandmarkMap) -> None:
    landmarks = log.sightings[:, 1]
    seen = np.bincount(landmarks, minlength=len(site))
    ranges = np.bincount(landmarks[log.weights[:, 0] < HALF_WEIGHT], minlength=len(site))
    bearings = np.bincount(landmarks[log.weights[:, 1] < HALF_WEIGHT], minlength=len(site))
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
