"""A calibration as tables and a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.commissioning.adjustment.quantities import MOUNTING_INDICES, QUANTITIES
from betamhe_ros.commissioning.adjustment.terms import (
    MOTION_NOISES,
    SIGHTING_NOISES,
    motion_term,
    strides,
)
from betamhe_ros.commissioning.calibration.calibration import Calibration, TruthlessScore
from betamhe_ros.commissioning.calibration.fit import BOUND, Held
from betamhe_ros.commissioning.calibration.limits import LIMITS
from betamhe_ros.commissioning.calibration.mounting import MountingFit
from betamhe_ros.evaluation.results_summary import NOT_KNOWN, centimetres, counted, percent
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import BLUE, GREY, Page, Table
from betamhe_ros.settings import LocalizerSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOISES = (*SIGHTING_NOISES, *MOTION_NOISES, "lasting_position_noise", "lasting_heading_noise")
_UNFOLDED = 40  # rows of a table
_BINS = 80  # of a histogram
_PARTS = ("x", "y", "yaw")  # of the mounting


def vehicle_table(calibration: Calibration) -> Table:
    """Each row names a parameter, with a value that `--set` takes."""
    rows = []
    for index, quantity in enumerate(QUANTITIES):
        if index == MOUNTING_INDICES[0]:
            rows.append(_mounting_row(calibration))
        elif index not in MOUNTING_INDICES:
            rows.append(_fitted_row(calibration, quantity.name, [index]))
    for name in (*_NOISES, *LIMITS):
        before = getattr(calibration.prior, name)
        after = getattr(calibration.settings, name)
        note = "widened: these drives need it" if name in LIMITS else ""
        if before == after:
            note = _left_alone(calibration, _why_unchanged(calibration, name))
        if before != after or name in _NOISES:
            rows.append(_row(name, [before], [after], deviations=[math.nan], note=note))
    return Table(("Parameter", "Before", "After", "±", "Unit", ""), rows, "The vehicle")


def _mounting_row(calibration: Calibration) -> tuple[str, ...]:
    fit = calibration.mounting
    if fit is None:
        return _fitted_row(calibration, "lidar_mounting", list(MOUNTING_INDICES))
    loose = [why is Held.LOOSE for why in fit.held]
    deviations = np.where(loose, np.nan, fit.deviations)
    return _row("lidar_mounting", fit.prior, fit.mounting, deviations, _note(fit.held))


def _fitted_row(calibration: Calibration, name: str, indices: list[int]) -> tuple[str, ...]:
    fit = calibration.fit
    unless_held = None if calibration.adopted else Held.NO_BETTER
    held = [unless_held if fit.unknowns.free[index] else fit.held[index] for index in indices]
    before = fit.unknowns.priors[indices]
    after = fit.unknowns.values[indices] if calibration.adopted else before
    return _row(name, before, after, fit.deviations[indices], _note(held))


def _row(
    name: str, before: ArrayLike, after: ArrayLike, deviations: ArrayLike, note: str
) -> tuple[str, ...]:
    def cell(figures: ArrayLike) -> str:
        numbers = np.asarray(figures, dtype=float)
        return ",".join(map(_number, numbers)) if np.isfinite(numbers).any() else NOT_KNOWN

    bounds = BOUND * np.asarray(deviations)
    unit = LocalizerSettings.declared()[name].unit
    return name, cell(before), cell(after), cell(bounds), unit, note


def _note(held: Sequence[Held | None]) -> str:
    """Say why a value stays as it was. Of the mounting, x, y and yaw each have their reason."""
    notes = []
    for why in dict.fromkeys(filter(None, held)):
        note = f"left alone: {why.value}"
        if len(set(held)) > 1:
            parts = [part for part, own in zip(_PARTS, held, strict=True) if own is why]
            note = f"{' and '.join(parts)} {note}"
        notes.append(note)
    return "; ".join(notes)


def _why_unmoved(calibration: Calibration, landmark: int) -> Held | None:
    fit = calibration.fit
    x = len(QUANTITIES) + 2 * landmark
    return None if fit.unknowns.free[x] else fit.held[x]


def _why_unchanged(calibration: Calibration, noise: str) -> Held | None:
    if noise in MOTION_NOISES and not calibration.fit.motion:
        return Held.NO_MOTION
    if noise in SIGHTING_NOISES and not len(calibration.site):
        return Held.NO_LANDMARKS
    if calibration.with_truth:
        return None
    return Held.NO_TRUTH if "lasting" in noise else Held.UNPROVEN


def _left_alone(calibration: Calibration, why: Held | None) -> str:
    if why is None and not calibration.adopted:
        why = Held.NO_BETTER
    return _note([why])


def landmark_table(calibration: Calibration, most: int | None = None) -> Table:
    """Every landmark, or the `most` that moved furthest."""
    fit = calibration.fit
    site = calibration.site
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
        for name, trial in zip(("Before", "After"), calibration.scores or (), strict=False)
    ]
    return Table(("", "Prediction error", "With a pose"), rows, "The localizer on these drives")


def verdict(calibration: Calibration) -> list[str]:
    drives = calibration.timeline.drives
    sentences = []
    remounted = calibration.mounting is not None and calibration.mounting.is_changed
    if calibration.mounting and remounted:
        sentences.append(" ".join(_mounting_sentences(calibration.mounting, calibration.prior)))
    if not calibration.with_truth:
        sentences.append(
            "There is no ground truth. So a value changes only if the drives prove it wrong, no "
            "noise is lowered, and the map keeps its frame. The prediction error is the distance "
            "between where the localizer expected each landmark or wall and where it was seen."
        )
    if not calibration.adopted:
        unchanged = "the other settings" if remounted else "the settings"
        sentences.append(f"The fit did no better, so {unchanged} and the map are as they were.")
    if calibration.rmse is not None:
        truth = f"the ground truth {drives[0].truth_topic}".strip()
        figure = f"the position RMSE against {truth} is {centimetres(calibration.rmse)}"
        sentences.append(
            f"With each drive left out of the fit in turn, {figure}."
            if len(drives) > 1
            else f"On the drive that was fitted, {figure}. Replay another for a fair figure."
        )
    reasons = [_why_unmoved(calibration, index) for index in range(len(calibration.site))]
    if unseen := reasons.count(Held.UNSEEN):
        sentences.append(f"Seen too little to be moved: {counted(unseen, 'landmark')}.")
    return [*sentences, f"Each ± is {BOUND:g} standard deviations."]


def _mounting_sentences(fit: MountingFit, prior: LocalizerSettings) -> list[str]:
    ahead, left, turned = (fit.mounting - fit.prior).tolist()
    moves = []
    if ahead:
        moves.append(f"{centimetres(abs(ahead))} further {'forward' if ahead > 0 else 'back'}")
    if left:
        moves.append(f"{centimetres(abs(left))} further {'left' if left > 0 else 'right'}")
    if turned:
        way = "counter-clockwise" if turned > 0 else "clockwise"
        moves.append(f"turned {math.degrees(abs(turned)):.2f}° {way}")
    sentences = [
        f"The drives show that the lidar is not where it was stated to be: {', '.join(moves)}. "
        "The new lidar_mounting overrides TF. It corrects the vehicle's pose, even if the "
        "prediction error hardly changes."
    ]
    if fit.wrong[_PARTS.index("yaw")]:
        sentences.append(
            "If you know that the stated yaw is right, the vehicle drives at an angle instead. "
            f"Then calibrate again with --set odometry_yaw={prior.odometry_yaw - turned:.4f}."
        )
    return sentences


def calibration_page(calibration: Calibration) -> Page:
    timeline = calibration.timeline
    page = Page("Calibration", ", ".join(Path(d.name).resolve().name for d in timeline.drives))
    figures = [("Scans", f"{len(timeline.times):,}")]
    if len(calibration.site):
        figures.append(("Sightings", f"{len(calibration.fit.sightings.landmarks):,}"))
        figures.append(("Range noise", centimetres(calibration.settings.range_noise)))
    trials = trial_table(calibration)
    figures += [(f"Prediction error {row[0].lower()}", row[1]) for row in trials.rows]
    page.headline(figures if trials.rows else [*figures, ("RMSE", centimetres(calibration.rmse))])
    for warning in calibration.warnings:
        page.notice(f"Warning: {warning}.")
    for paragraph in verdict(calibration):
        page.text(paragraph)
    for table in (trials, vehicle_table(calibration), landmark_table(calibration)):
        if table.rows:
            page.table(table)
    if calibration.scores:
        _add_predictions(page, *calibration.scores)
    elif len(calibration.site):
        _add_residuals(page, calibration)
    return page


def _add_predictions(page: Page, before: TruthlessScore, after: TruthlessScore) -> None:
    """Compare two runs of the localizer, which differ in nothing but the calibration.

    The fit's residuals would be no fair comparison. Its poses are unknowns too, so it narrows the
    residuals even when it changes no setting.
    """
    page.heading("Prediction errors")
    caption = "The localizer's prediction errors on these drives, with the old and new settings."
    with page.figure(caption) as figure:
        axes = figure.subplots()
        _draw_histograms(axes, 100 * before.errors, 100 * after.errors)
        axes.set(xlabel="prediction error (cm)", ylabel="predictions")
        axes.legend()


@np.errstate(invalid="ignore")  # NaN stands for what is not known
def _add_residuals(page: Page, calibration: Calibration) -> None:
    """Compare the sightings with the ground truth, which is the same before and after."""
    unknowns = calibration.fit.unknowns
    sightings = calibration.fit.terms[0]
    before = sightings.at(unknowns.priors)
    after = sightings.at(unknowns.values)
    page.heading("Residuals")
    with page.figure("The sightings against the ground truth, before and after.") as figure:
        ranges, bearings = figure.subplots(1, 2)
        _draw_histograms(ranges, 100 * before[:, 0], 100 * after[:, 0])
        ranges.set(xlabel="range (cm)", ylabel="sightings")
        _draw_histograms(bearings, np.degrees(before[:, 1]), np.degrees(after[:, 1]))
        bearings.set(xlabel="bearing (°)", ylabel="sightings")
        bearings.legend()
    table = _likelihood_table(calibration, before, after)
    page.table(table, folded=len(table.rows) > _UNFOLDED)


def _draw_histograms(axes: Axes, before: Floats, after: Floats) -> None:
    before = before[np.isfinite(before)]
    after = after[np.isfinite(after)]
    both = np.r_[before, after, 0.0]
    limit = 1.2 * np.percentile(np.abs(both), 99) or 1.0
    extent = (-limit if both.min() < 0 else 0.0, limit)
    axes.hist(before, _BINS, range=extent, color=GREY, alpha=0.7, label="before")
    axes.hist(after, _BINS, range=extent, color=BLUE, histtype="step", lw=1.5, label="after")


def _likelihood_table(calibration: Calibration, before: Floats, after: Floats) -> Table:
    """The paper's fit: a Gaussian's maximum likelihood, for each kind of residual."""
    fit = calibration.fit
    timeline = calibration.timeline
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
