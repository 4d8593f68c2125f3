"""A calibration as tables and a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.commissioning.adjustment.quantities import QUANTITIES, WHEELS
from betamhe_ros.commissioning.adjustment.terms import (
    MOTION_NOISES,
    SIGHTING_NOISES,
    motion_term,
    strides,
)
from betamhe_ros.commissioning.calibration.calibration import Calibration
from betamhe_ros.commissioning.calibration.limits import LIMITS
from betamhe_ros.evaluation.results_summary import NOT_KNOWN, centimetres, counted
from betamhe_ros.localization.geometry import Floats
from betamhe_ros.localization.settings import LocalizerSettings
from betamhe_ros.reports.page import BLUE, GREY, Page, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BOUND = 3.0  # standard deviations; a table of twenty values then holds them all, as a rule
_NOISES = (*SIGHTING_NOISES, *MOTION_NOISES, "lasting_position_noise", "lasting_heading_noise")
_MOST_LANDMARKS = 40  # rows of a table
_NO_TRUTH, _NO_MOTION = "left alone: needs ground truth", "left alone: no velocity came"
_LOOSE = "left alone: these drives cannot determine it"


def vehicle_table(calibration: Calibration) -> Table:
    fit, rows = calibration.fit, []
    bounds = BOUND * fit.deviations
    for index, quantity in enumerate(QUANTITIES):
        note = "" if fit.unknowns.free[index] else _LOOSE
        if note and quantity.needs_truth and not fit.with_truth:
            note = _NO_TRUTH
        elif quantity in WHEELS and len(fit.terms) == 1:
            note = _NO_MOTION
        figures = fit.unknowns.priors[index], fit.unknowns.values[index], bounds[index]
        rows.append((quantity.name, *map(_number, figures), quantity.unit, note))
    for name in _NOISES:
        note = _NO_MOTION if name in MOTION_NOISES and len(fit.terms) == 1 else ""
        if name.startswith("lasting") and calibration.rmse is None:
            note = "a guess: needs ground truth"
        figures = getattr(calibration.prior, name), getattr(calibration.settings, name), math.nan
        rows.append((name, *map(_number, figures), LocalizerSettings.declared()[name].unit, note))
    for name in LIMITS:
        figures = getattr(calibration.prior, name), getattr(calibration.settings, name), math.nan
        if figures[0] != figures[1]:
            unit = LocalizerSettings.declared()[name].unit
            rows.append((name, *map(_number, figures), unit, "widened: these drives need it"))
    return Table(("Parameter", "Before", "After", "±", "Unit", ""), rows, "The vehicle")


def landmark_table(calibration: Calibration) -> Table:
    fit = calibration.fit
    shifts = np.abs(fit.site.points - calibration.prior_site.points)
    spreads = BOUND * fit.deviations[len(QUANTITIES) :].reshape(-1, 2)
    counts = np.bincount(fit.sightings.landmarks, minlength=len(fit.site))
    rows = [
        (
            fit.site.ids[index],
            *map(_number, (*fit.site.positions[index], *spreads[index])),
            centimetres(shifts[index]),
            f"{counts[index]:,}",
            "left alone: seen too little" if np.isnan(spreads[index, 0]) else "",
        )
        for index in np.sort(np.argsort(-shifts, kind="stable")[:_MOST_LANDMARKS]).tolist()
    ]
    title = "The map" + (f": the {len(rows)} that moved most" if len(rows) < len(shifts) else "")
    return Table(("Landmark", "x", "y", "± x", "± y", "Moved", "Sightings", ""), rows, title)


def verdict(calibration: Calibration) -> list[str]:
    fit = calibration.fit
    sentences = [f"Each ± is {BOUND:g} standard deviations."]
    if not fit.with_truth:
        sentences.append(
            "There is no ground truth. So the landmarks moved only relative to each other, and "
            "the lidar's delay and mounting were left alone, and the covariance is not checked."
        )
    if calibration.rmse is not None:
        sentences.append(
            f"On the drives that were fitted, the position RMSE is now "
            f"{centimetres(calibration.rmse)}. Replay another drive for a fair figure."
        )
    if held := int(np.isnan(fit.deviations[len(QUANTITIES) :: 2]).sum()):
        sentences.append(f"Seen too little to be moved: {counted(held, 'landmark')}.")
    return sentences


def calibration_page(calibration: Calibration) -> Page:
    fit, timeline = calibration.fit, calibration.timeline
    page = Page("Calibration", ", ".join(Path(d.name).resolve().name for d in timeline.drives))
    page.headline(
        [
            ("Scans", f"{len(timeline.times):,}"),
            ("Sightings", f"{len(fit.sightings.landmarks):,}"),
            ("Range noise", centimetres(calibration.settings.range_noise)),
            ("RMSE, same drives", centimetres(calibration.rmse)),
        ]
    )
    for warning in calibration.warnings:
        page.notice(warning)
    page.text(" ".join(verdict(calibration)))
    page.table(vehicle_table(calibration))
    page.table(landmark_table(calibration))
    page.heading("Residuals")
    before, after = (fit.terms[0].at(v) for v in (fit.unknowns.priors, fit.unknowns.values))
    against = "the ground truth" if fit.with_truth else "the estimated poses"
    with page.figure(f"The sightings against {against}, before and after.") as figure:
        _draw_residuals(figure, before, after)
    if fit.with_truth:
        page.table(_likelihood_table(calibration, before, after))
    return page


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
    if len(fit.terms) > 1:
        first, last = strides(timeline, 0.0)
        term = motion_term(
            timeline, first, last, calibration.prior, timeline.truth.at(timeline.times)
        )
        roots = np.sqrt(np.abs(timeline.times[last] - timeline.times[first]))[:, None]
        steps = [term.at(v) * roots for v in (fit.unknowns.priors, fit.unknowns.values)]
        for axis, name in enumerate(("forward (m)", "sideways (m)", "heading (rad)")):
            residuals.append((f"One step, {name}", [each[:, axis] for each in steps]))
    for axis, name in enumerate(("Range to {} (m)", "Bearing to {} (rad)")):
        for landmark in np.unique(fit.sightings.landmarks)[:_MOST_LANDMARKS].tolist():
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
