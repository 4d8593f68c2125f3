"""The report of a replay."""

from __future__ import annotations

import numpy as np

from betamhe_ros.evaluation import results_plots as plots
from betamhe_ros.evaluation.results_summary import (
    Metrics,
    centimetres,
    degrees,
    findings,
    percent,
    run_description,
    score_table,
)
from betamhe_ros.evaluation.track import Track
from betamhe_ros.localization.geometry import Indices
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import Settings
from betamhe_ros.reports.page import Page, Table

_MARGIN, _LETTER = 0.85, 0.09  # inches
_MOST_LANDMARKS = 24  # rows of a plot or a table


def replay_page(track: Track, metrics: Metrics, settings: Settings, site: LandmarkMap) -> Page:
    page = Page(f"Replay of {metrics['bag']}", run_description(metrics))
    page.headline(
        [
            ("Position RMSE", centimetres(metrics["position_rmse"])),
            ("Heading RMSE", degrees(metrics["heading_rmse"])),
            ("Scans", f"{metrics['scans']:,}"),
            ("With a pose", percent(metrics["posed_scans"] / max(metrics["scans"], 1))),
        ]
    )
    for finding in findings(metrics):
        page.notice(finding)

    page.heading("Path")
    with page.figure("The path of the base frame over the map.", 5.2, _MARGIN) as figure:
        plots.draw_path(figure, track, site)
    if metrics["posed_scans"]:
        scored = bool(metrics["scored_scans"])
        page.heading("Error over time" if scored else "Uncertainty over time")
        caption = "Gaps are pauses in the recording. A long run shows the peaks of each stretch."
        with page.figure(caption, 3.8 if scored else 2.4, _MARGIN) as figure:
            plots.draw_errors(figure, track, scored)
    if len(track.sightings):
        _add_weights(page, track, site)

    page.heading("Figures")
    page.table(score_table(metrics))
    rows = [(name, _shown(value)) for name, value in settings.values().items()]
    page.table(Table(("Parameter", "Value"), rows, "Parameters"), folded=True)
    return page


def _add_weights(page: Page, track: Track, site: LandmarkMap) -> None:
    landmarks = track.sightings[:, 1]
    seen = np.bincount(landmarks, minlength=len(site))
    ranges, bearings = (
        np.bincount(landmarks[column < plots.HALF_WEIGHT], minlength=len(site))
        for column in track.weights.T
    )
    worst_first = np.lexsort((-seen, -(ranges + bearings)))
    shown: Indices = np.sort(worst_first[seen[worst_first] > 0][:_MOST_LANDMARKS])

    page.heading("Measurements that lost their weight")
    page.text(
        f"Of {len(landmarks):,} sightings of a landmark, {ranges.sum():,} ranges and "
        f"{bearings.sum():,} bearings counted for less than half."
    )
    caption = "Each landmark's sightings, and those that counted for less than half."
    if len(shown) < np.count_nonzero(seen):
        caption += f" These {len(shown)} of {np.count_nonzero(seen):,} landmarks lost the most."
    longest = max(len(plots.short_name(site, index)) for index in shown.tolist())
    left = max(_MARGIN, 0.45 + _LETTER * longest)
    with page.figure(caption, 1.0 + 0.3 * len(shown), left) as figure:
        plots.draw_weights(figure, track, site, shown)
    rows = [
        (
            site.ids[index],
            f"{seen[index]:,}",
            percent(ranges[index] / seen[index]),
            percent(bearings[index] / seen[index]),
        )
        for index in shown
    ]
    page.table(Table(("Landmark", "Sightings", "Ranges under half", "Bearings under half"), rows))


def _shown(value: object) -> str:
    return str(list(value) if isinstance(value, tuple) else value)
