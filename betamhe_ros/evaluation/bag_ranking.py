"""The replays of several bags, ranked with the worst first: a table, a CSV file and a page."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from betamhe_ros.evaluation.results_summary import (
    NOT_KNOWN,
    Metrics,
    centimetres,
    counted,
    length_of_time,
    percent,
    run_description,
    time_of_day,
    warnings,
)
from betamhe_ros.formats.disk.text import csv_text
from betamhe_ros.reports.page import Page, Table

_ORDER = (
    "The worst bag stands first. Bags in which the pose jumps or misleads lead the list. The order "
    "then follows the share of scans with a pose, multiplied by the scan fit if there is a grid. "
    "The scan fit is the share of returns within 10 cm of a wall. A name opens that bag's report."
)
_CSV_METRICS = ("duration", "scans", "posed_scans", "scan_fit", "position_rmse", "misleading_poses")


@dataclass(frozen=True)
class BagOutcome:
    """The metrics of one bag's replay, or why there are none."""

    bag: Path
    folder: str  # the name of its folder of results
    metrics: Metrics | None = None
    error: str = ""

    @property
    def link(self) -> str:
        return f"{quote(os.fsencode(self.folder))}/report.html" if self.metrics else ""


def worst_first(outcomes: Iterable[BagOutcome]) -> list[BagOutcome]:
    """Bags that gave no result have no rank, and come last."""

    def order(outcome: BagOutcome) -> tuple[float, ...]:
        metrics = outcome.metrics
        if metrics is None:
            return (2,)
        was_wrong = metrics["jumps"] or metrics["misleading_poses"]
        fit = 1.0 if metrics["scan_fit"] is None else metrics["scan_fit"]
        return (0 if was_wrong else 1, _posed(metrics) * fit, -(metrics["position_rmse"] or 0.0))

    return sorted(outcomes, key=order)


def ranking_table(ranked: Sequence[BagOutcome]) -> Table:
    """A column that no bag has a value for is left out."""
    cells: dict[str, Callable[[Metrics], str]] = {
        "Starts": _start,
        "Lasts": lambda metrics: length_of_time(metrics["duration"]),
        "With a pose": lambda metrics: percent(_posed(metrics)),
        "Scan fit": lambda metrics: percent(metrics["scan_fit"]),
        "Other localizer's fit": lambda metrics: percent(_other_fit(metrics)),
        "Position RMSE": lambda metrics: centimetres(metrics["position_rmse"]),
        "Misleading poses": lambda metrics: _count(metrics["misleading_poses"]),
        "Jumps": lambda metrics: _count(len(metrics["jumps"])),
        "Moments to look at": lambda metrics: _count(len(metrics["highlights"])),
        "Warnings": lambda metrics: _count(len(warnings(metrics))),
    }
    columns = {"Bag": [each.folder + ("" if each.metrics else " (no result)") for each in ranked]}
    for name, cell in cells.items():
        values = [cell(each.metrics) if each.metrics else NOT_KNOWN for each in ranked]
        if any(value != NOT_KNOWN for value in values):
            columns[name] = values
    rows = list(zip(*columns.values(), strict=True))
    return Table(list(columns), rows, links=[each.link for each in ranked])


def ranking_csv(ranked: Sequence[BagOutcome]) -> str:
    header = ["bag", "folder", *_CSV_METRICS, "against_scan_fit", "jumps", "highlights", "error"]
    rows: list[Sequence[object]] = [header]
    for outcome in ranked:
        values: dict[str, object] = {
            "bag": str(outcome.bag),
            "folder": outcome.folder,
            "error": outcome.error,
        }
        if metrics := outcome.metrics:
            values |= {name: metrics[name] for name in _CSV_METRICS}
            values["against_scan_fit"] = _other_fit(metrics)
            values["jumps"] = len(metrics["jumps"])
            values["highlights"] = len(metrics["highlights"])
        rows.append([values.get(name) for name in header])
    return csv_text(rows)


def ranking_page(ranked: Sequence[BagOutcome]) -> Page:
    results = [outcome.metrics for outcome in ranked if outcome.metrics]
    descriptions = dict.fromkeys(map(run_description, results))
    page = Page(f"Replay of {counted(len(ranked), 'bag')}", " · ".join(descriptions))
    if results:
        scans = sum(metrics["scans"] for metrics in results)
        posed = sum(metrics["posed_scans"] for metrics in results)
        troubled = sum(bool(_worst_of(metrics)) for metrics in results)
        page.headline(
            [
                ("Bags that need a look", f"{troubled:,} of {len(results):,}"),
                ("Driving replayed", length_of_time(sum(each["duration"] for each in results))),
                ("Scans with a pose", percent(posed / max(scans, 1))),
                ("Jumps of over 1 m", f"{sum(len(each['jumps']) for each in results):,}"),
            ]
        )
    for outcome in ranked:
        if outcome.metrics is None:
            page.notice(f"{outcome.folder} gave no result: {outcome.error}")
    page.table(ranking_table(ranked))
    page.text(_ORDER)
    worst = {each.folder: _worst_of(each.metrics) for each in ranked if each.metrics}
    if listed := [each for each in ranked if worst.get(each.folder)]:
        rows = [(each.folder, worst[each.folder]) for each in listed]
        links = [each.link for each in listed]
        page.table(Table(("Bag", "What happens"), rows, "What to look at first", links))
    return page


def _worst_of(metrics: Metrics) -> str:
    """A mistake in the set-up explains the moments, so it comes before them."""
    if metrics["diagnosis"]:
        return str(metrics["diagnosis"][0]["message"])
    if metrics["highlights"]:
        worst = metrics["highlights"][0]
        return f"At {time_of_day(worst)}: {worst['description']}"
    if metrics["landmark_faults"]:
        return f"For a time, {metrics['landmark_faults'][0]['description']}."
    return ""


def _start(metrics: Metrics) -> str:
    time = (metrics["first_scan"] or {}).get("time")
    return time[: len("2027-03-04T14:10")].replace("T", " ") if time else NOT_KNOWN


def _posed(metrics: Metrics) -> float:
    return float(metrics["posed_scans"] / max(metrics["scans"], 1))


def _other_fit(metrics: Metrics) -> float | None:
    return metrics["against"]["scan_fit"] if metrics["against"] else None


def _count(count: int | None) -> str:
    return NOT_KNOWN if count is None else f"{count:,}"
