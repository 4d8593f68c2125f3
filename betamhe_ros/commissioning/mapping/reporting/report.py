"""A new map as a CSV file, tables and a page."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from betamhe_ros.commissioning.calibration.limits import ENOUGH_IN_VIEW
from betamhe_ros.commissioning.mapping.mapping import Mapping
from betamhe_ros.commissioning.mapping.reporting import walls
from betamhe_ros.commissioning.mapping.reporting.advice import Advice
from betamhe_ros.commissioning.mapping.reporting.pictures import draw_map, draw_route, height_of
from betamhe_ros.commissioning.mapping.updating.entries import Entry
from betamhe_ros.commissioning.mapping.updating.known import Change
from betamhe_ros.evaluation.results_summary import NOT_KNOWN, centimetres, counted
from betamhe_ros.formats.disk.text import csv_text
from betamhe_ros.reports.page import Page, Table

_UNFOLDED = 30  # rows; a longer table shows only its title until it is clicked
_CHANGES = (Change.MOVED, Change.MISSING, Change.NEW)


def landmarks_csv(mapping: Mapping) -> str:
    rows = [
        (
            entry.id,
            round(entry.point.real, 4),
            round(entry.point.imag, 4),
            None if math.isnan(entry.deviation) else round(float(entry.deviation), 4),
            entry.sightings,
        )
        for entry in mapping.kept
    ]
    return csv_text([("id", "x", "y", "uncertainty", "sightings"), *rows])


def warnings_of(mapping: Mapping) -> list[str]:
    return [*mapping.warnings, *walls.seam_warnings(mapping), *walls.refresh_warnings(mapping)]


def verdict(mapping: Mapping, advice: Advice) -> list[str]:
    frame = "its frame" if mapping.frame == mapping.source else f"the frame of {mapping.frame}"
    sentences = [
        f"The map holds {counted(len(mapping.kept), 'landmark')}, and "
        f"{counted(len(mapping.rejected), 'other object')} did not qualify."
        if mapping.kept
        else "The drive shows no landmark, so the vehicle will localize on the walls alone.",
        f"The poses come from {mapping.source}. The map is in {frame}.",
        *([walls.summary(mapping.refresh)] if mapping.refresh else []),
    ]
    if mapping.updated:
        counts = Counter(entry.change for entry in mapping.entries)
        changes = (f"{counts[c]} {c.value}" for c in Change if counts[c] or c in _CHANGES)
        sentences.append(f"Against the given map: {', '.join(changes)}.")
    if mapping.settings.max_range != mapping.sweeps.settings.max_range:
        sentences.append(f"max_range is raised to {mapping.settings.max_range:g} m to reach them.")
    if advice.stretches:
        worst = advice.stretches[0]
        sentences.append(
            f"Fewer than {ENOUGH_IN_VIEW} landmarks are in view on "
            f"{sum(each.length for each in advice.stretches):.0f} m of the route, the longest "
            f"stretch being {worst.length:.0f} m around {_place(worst.middle)}. "
            + ("Add one there, or rely on the walls." if mapping.grid else "Add one there.")
        )
    if advice.aliasings:
        first = advice.aliasings[0]
        sentences.append(
            f"{counted(len(advice.aliasings), 'pattern')} of landmarks could be mistaken for "
            f"another, such as {_names(mapping, first.seen)} as seen from {_place(first.place)}. "
            "To tell them apart, add a cone or a reflector near each, at a different distance "
            "every time, and map again. Until then, give the vehicle a start pose."
        )
    return sentences


def changes_table(mapping: Mapping) -> Table:
    rows = [
        (
            entry.id,
            change.value,
            *_cells(entry.point),
            _shift(entry) if change is Change.MOVED else "",
        )
        for change in _CHANGES
        for entry in mapping.entries
        if entry.change is change
    ]
    return Table(("Landmark", "Change", "x", "y", "Moved by"), rows, "Changes")


def landmark_table(mapping: Mapping) -> Table:
    columns = ("Landmark", "x", "y", "Uncertainty", "Sightings", "Change", "From its old place")
    rows = [
        (
            entry.id,
            *_cells(entry.point),
            NOT_KNOWN if math.isnan(entry.deviation) else centimetres(entry.deviation),
            f"{entry.sightings:,}",
            entry.change.value,
            _shift(entry),
        )
        for entry in mapping.kept
    ]
    shown = slice(None if mapping.updated else columns.index("Change"))
    return Table(columns[shown], [row[shown] for row in rows], "The landmarks")


def mapping_page(mapping: Mapping, advice: Advice) -> Page:
    drives = mapping.sweeps.timeline.drives
    page = Page("Map", ", ".join(Path(drive.name).resolve().name for drive in drives))
    page.headline(_headline(mapping, advice))
    for warning in warnings_of(mapping):
        page.notice(f"Warning: {warning}.")
    page.text(" ".join(verdict(mapping, advice)))
    walls.add_walls(page, mapping)
    if mapping.entries or mapping.rejected:
        _add_landmarks(page, mapping)
    if len(mapping.layout.objects):
        _add_coverage(page, mapping, advice)
    return page


def _headline(mapping: Mapping, advice: Advice) -> list[tuple[str, str]]:
    figures = [("Landmarks", f"{len(mapping.kept):,}")]
    deviations = [e.deviation for e in mapping.entries if not math.isnan(e.deviation)]
    if deviations:
        poor = sum(stretch.length for stretch in advice.stretches)
        figures += [
            ("Median uncertainty", centimetres(statistics.median(deviations))),
            (f"Route with under {ENOUGH_IN_VIEW} in view", f"{poor:.0f} m"),
        ]
    return [*walls.headline(mapping), *figures]


def _add_landmarks(page: Page, mapping: Mapping) -> None:
    page.heading("The objects along the route")
    over = "what the scans hit" if mapping.sweeps.has_returns else "the detections"
    with page.figure(
        f"The landmarks and the rejected objects, over {over}.", height_of(mapping)
    ) as figure:
        draw_map(figure, mapping)
    tables = [changes_table(mapping)] if mapping.updated else []
    _add(page, [*tables, landmark_table(mapping), _rejected_table(mapping)])


def _add_coverage(page: Page, mapping: Mapping, advice: Advice) -> None:
    page.heading("How well the landmarks cover the route")
    page.text(
        "Two landmarks in view fix a pose, and a third checks them. A vehicle that has no pose "
        "needs three, in a pattern that occurs only once."
        + (
            ""
            if advice.stretches or advice.aliasings
            else " This map has that all along the route."
        )
    )
    with page.figure(
        "The route, by the number of landmarks in view.", height_of(mapping)
    ) as figure:
        draw_route(figure, mapping, advice)
    _add(page, [_stretch_table(advice), _aliasings_table(mapping, advice)])


def _add(page: Page, tables: Iterable[Table]) -> None:
    for table in tables:
        if table.rows:
            page.table(table, folded=len(table.rows) > _UNFOLDED)


def _rejected_table(mapping: Mapping) -> Table:
    ordered = sorted(mapping.rejected, key=lambda each: -each[2])
    rows = [(*_cells(point), f"{count:,}", f"It {flaw.value}.") for point, flaw, count in ordered]
    return Table(("x", "y", "Sightings", "Why it is no landmark"), rows, "The rejected objects")


def _stretch_table(advice: Advice) -> Table:
    rows = [(_place(s.middle), f"{s.length:.1f} m", str(s.fewest)) for s in advice.stretches]
    return Table(("Add a landmark near", "Length", "Fewest in view"), rows, "Too few landmarks")


def _aliasings_table(mapping: Mapping, advice: Advice) -> Table:
    rows = [
        (
            _place(each.place),
            _names(mapping, each.seen),
            _names(mapping, each.taken_for),
            f"{each.shift:.1f} m",
            f"{math.degrees(each.turn):.0f}°",
        )
        for each in advice.aliasings
    ]
    columns = ("Seen from", "These landmarks", "Stand as these do", "Pose off by", "Heading off by")
    return Table(columns, rows, "Patterns that could be mistaken for each other")


def _names(mapping: Mapping, landmarks: Iterable[int]) -> str:
    return ", ".join(mapping.entries[index].id for index in landmarks)


def _cells(point: complex) -> tuple[str, str]:
    return f"{point.real:.3f}", f"{point.imag:.3f}"


def _place(point: complex) -> str:
    return f"({point.real:.1f}, {point.imag:.1f})"


def _shift(entry: Entry) -> str:
    return (
        centimetres(abs(entry.point - entry.was))
        if entry.was is not None and entry.sightings
        else ""
    )
