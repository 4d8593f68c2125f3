"""A calibration as tables and a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.commissioning.adjustment.quantities import MOUNTING_INDICES, QUANTITIES
from betamhe_ros.commissioning.adjustment.terms import (
    MOTION_NOISES,
    SIGHTING_NOISES,
    motion_term,
    strides,
)
from betamhe_ros.commissioning.calibration.calibration import Calibration
from betamhe_ros.commissioning.calibration.fit import BOUND, Held
from betamhe_ros.commissioning.calibration.limits import LIMITS
from betamhe_ros.evaluation.results_summary import NOT_KNOWN, centimetres, counted, percent
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import BLUE, GREY, Page, Table
from betamhe_ros.settings import LocalizerSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOISES = (*SIGHTING_NOISES, *MOTION_NOISES, "lasting_position_noise", "lasting_heading_noise")
_UNFOLDED = 40  # rows of a table


def vehicle_table(calibration: Calibration) -> Table:
    """Each row names a parameter, with a value that `--set` takes."""
    rows = [
        _quantity_row(calibration, MOUNTING_INDICES if index in MOUNTING_INDICES else (index,))
        for index in range(len(QUANTITIES))
        if index not in MOUNTING_INDICES[1:]
    ]
    for name in (*_NOISES, *LIMITS):
        before, after = getattr(calibration.prior, name), getattr(calibration.settings, name)
        note = "widened: these drives need it" if name in LIMITS else ""
        if before == after:
            note = _left_alone(calibration, _why_unchanged(calibration, name))
        if before != after or name in _NOISES:
            unit = LocalizerSettings.declared()[name].unit
            rows.append((name, _number(before), _number(after), NOT_KNOWN, unit, note))
    return Table(("Parameter", "Before", "After", "±", "Unit", ""), rows, "The vehicle")


def _quantity_row(calibration: Calibration, indices: Sequence[int]) -> tuple[str, ...]:
    fit, own = calibration.fit, list(indices)
    name = "lidar_mounting" if len(own) > 1 else QUANTITIES[own[0]].name
    held = [index for index in own if not fit.unknowns.free[index]]
    note = _left_alone(calibration, fit.held[held[0]] if held else None)
    if 0 < len(held) < len(own):
        parts = (QUANTITIES[index].name.removeprefix("lidar_") for index in held)
        note = f"{' and '.join(parts)} {note}"
    after = fit.unknowns.values if calibration.adopted else fit.unknowns.priors
    figures = fit.unknowns.priors[own], after[own], BOUND * fit.deviations[own]
    cells = (
        ",".join(map(_number, each)) if np.isfinite(each).any() else NOT_KNOWN for each in figures
    )
    return name, *cells, LocalizerSettings.declared()[name].unit, note


def _why_unmoved(calibration: Calibration, landmark: int) -> Held | None:
    fit, x = calibration.fit, len(QUANTITIES) + 2 * landmark
    return None if fit.unknowns.free[x] else fit.held[x]


def _why_unchanged(calibration: Calibration, noise: str) -> Held | None:
    if noise in MOTION_NOISES and not calibration.fit.motion:
        return Held.NO_MOTION
    if noise in SIGHTING_NOISES and not len(calibration.site):
        return Held.NO_LANDMARKS
    return (
        None if calibration.with_truth else Held.NO_TRUTH if "lasting" in noise else Held.UNPROVEN
    )


def _left_alone(calibration: Calibration, why: Held | None) -> str:
    if why is None and not calibration.adopted:
        return "left alone: the fit did no better"
    return f"left alone: {why.value}" if why else ""


def landmark_table(calibration: Calibration, most: int | None = None) -> Table:
    """Every landmark, or the `most` that moved furthest."""
    fit, site = calibration.fit, calibration.site
    shifts = np.abs(site.points - calibration.prior_site.points)
    spreads = BOUND * fit.deviations[len(QUANTITIES) :].reshape(-1, 2)
    counts = np.bincount(fit.sightings.landmarks, minlength=len(site))
    rows = [
        (
            site.ids[index],
            *map(_number, (*site.positions[index], *spreads[index])),
            centimetres(shifts[index]),
            f"{counts[index]:,}",
            _left_alone(calibration, _why_unmoved(calibration, index)),
        )
        for index in np.sort(np.argsort(-shifts, kind="stable")[:most]).tolist()
    ]
    title = f"The map's {counted(len(site), 'landmark')}"
    if len(rows) < len(site):
        title = f"The {len(rows)} landmarks that moved most; the report has all {len(site):,}"
    return Table(
        ("Landmark", "x", "y", "± x (m)", "± y (m)", "Moved", "Sightings", ""), rows, title
    )


def trial_table(calibration: Calibration) -> Table:
    """It has no rows if there is ground truth to judge by."""
    rows = [
        (name, centimetres(trial.prediction_error), percent(trial.posed))
        for name, trial in zip(("Before", "After"), calibration.trials or (), strict=False)
    ]
    return Table(("", "Prediction error", "With a pose"), rows, "The localizer on these drives")


def verdict(calibration: Calibration) -> list[str]:
    drives, sentences = calibration.timeline.drives, [f"Each ± is {BOUND:g} standard deviations."]
    if not calibration.with_truth:
        sentences.append(
            "There is no ground truth. So a value changes only if the drives prove it wrong, no "
            "noise is lowered, and the map keeps its frame. The prediction error is how far from "
            "where it was expected each landmark or wall was seen."
        )
    if not calibration.adopted:
        sentences.append("The fit did no better, so the settings and the map are as they were.")
    if calibration.rmse is not None:
        truth = f"the ground truth {drives[0].truth_topic}".strip()
        figure = f"the position RMSE against {truth} is {centimetres(calibration.rmse)}"
        sentences.append(
            f"With each drive left out of the fit in turn, {figure}."
            if len(drives) > 1
            else f"On the drive that was fitted, {figure}. Replay another for a fair figure."
        )
    if held := [_why_unmoved(calibration, i) for i in range(len(calibration.site))].count(
        Held.UNSEEN
    ):
        sentences.append(f"Observations too little to be moved: {counted(held, 'landmark')}.")
    return sentences


def calibration_page(calibration: Calibration) -> Page:
    fit, timeline = calibration.fit, calibration.timeline
    page = Page("Calibration", ", ".join(Path(d.name).resolve().name for d in timeline.drives))
    figures = [("Scans", f"{len(timeline.times):,}")]
    if len(calibration.site):
        figures.append(("Sightings", f"{len(fit.sightings.landmarks):,}"))
        figures.append(("Range noise", centimetres(calibration.settings.range_noise)))
    trials = trial_table(calibration)
    figures += [(f"Prediction error {row[0].lower()}", row[1]) for row in trials.rows]
    page.headline(figures if trials.rows else [*figures, ("RMSE", centimetres(calibration.rmse))])
    for warning in calibration.warnings:
        page.notice(warning)
    page.text(" ".join(verdict(calibration)))
    for table in (trials, vehicle_table(calibration), landmark_table(calibration)):
        if table.rows:
            page.table(table)
    if len(calibration.site) and calibration.adopted:
        _add_residuals(page, calibration)
    return page


@np.errstate(invalid="ignore")  # NaN stands for what is not known
def _add_residuals(page: Page, calibration: Calibration) -> None:
    unknowns, sightings = calibration.fit.unknowns, calibration.fit.terms[0]
    before, after = sightings.at(unknowns.priors), sightings.at(unknowns.values)
    against = "the ground truth" if calibration.with_truth else "the fitted poses"
    page.heading("Residuals")
    with page.figure(f"The sightings against {against}, before and after.") as figure:
        _draw_residuals(figure, before, after)
    if calibration.with_truth:
        table = _likelihood_table(calibration, before, after)
        page.table(table, folded=len(table.rows) > _UNFOLDED)


def _draw_residuals(figure: Figure, before: Floats, after: Floats) -> None:
    units = (("range (cm)", 100.0), ("bearing (°)", math.degrees(1.0)))
    for axes, (label, scale), old, new in zip(
        figure.subplots(1, 2), units, before.T, after.T, strict=True
    ):
        old, new = scale * old[np.isfinite(old)], scale * new[np.isfinite(new)]
        limit = 1.2 * np.percentile(np.abs(np.r_[old, new]), 99) or 1.0
        axes.hist(old, 80, range=(-limit, limit), color=GREY, alpha=0.7, label="before")
        axes.hist(
            new, 80, range=(-limit, limit), color=BLUE, histtype="step", lw=1.5, label="after"
        )
        axes.set(xlabel=label, ylabel="sightings")
    axes.legend()


def _likelihood_table(calibration: Calibration, before: Floats, after: Floats) -> Table:
    """The paper's fit: a Gaussian's maximum likelihood, for each kind of residual."""
    fit, timeline = calibration.fit, calibration.timeline
    residuals: list[tuple[str, Sequence[Floats]]] = []
    if fit.motion:
        first, last = strides(timeline, 0.0)
        term = motion_term(
            timeline, first, last, calibration.prior, timeline.truth.at(timeline.times)
        )
        roots = np.sqrt(np.abs(timeline.times[last] - timeline.times[first]))[:, None]
        steps = [term.at(v) * roots for v in (fit.unknowns.priors, fit.unknowns.values)]
        for axis, name in enumerate(("forward (m)", "sideways (m)", "heading (rad)")):
            residuals.append((f"One step, {name}", [each[:, axis] for each in steps]))
    for axis, name in enumerate(("Range to {} (m)", "Bearing to {} (rad)")):
        for landmark in np.unique(fit.sightings.landmarks).tolist():
            own = fit.sightings.landmarks == landmark
            label = name.format(fit.site.ids[landmark])
            residuals.append((label, [before[own, axis], after[own, axis]]))
    rows = [
        (name, *(cell for each in pair for cell in _gaussian(each))) for name, pair in residuals
    ]
    columns = ("Residual", "Mean before", "σ before", "Mean after", "σ after")
    return Table(columns, rows, "The paper's maximum-likelihood noise fit")


def _gaussian(residuals: Floats) -> tuple[str, str]:
    known = residuals[np.isfinite(residuals)]
    return (f"{known.mean():+.5f}", f"{known.std():.4f}") if len(known) else (NOT_KNOWN, NOT_KNOWN)


def _number(value: float) -> str:
    return NOT_KNOWN if math.isnan(value) else f"{value:.4f}"
