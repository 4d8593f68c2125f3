"""From drives to the settings and the map that a localizer takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from betamhe_ros.commissioning.adjustment.quantities import MOUNTING, QUANTITIES, WHEEL_INDICES
from betamhe_ros.commissioning.adjustment.terms import MOTION_NOISES, SIGHTING_NOISES
from betamhe_ros.commissioning.adjustment.uncertainty import shift_without
from betamhe_ros.commissioning.calibration.fit import Fit, fit_with_truth, fit_without_truth
from betamhe_ros.commissioning.calibration.limits import (
    Reckoning,
    covering_noise,
    moved_distance_needed,
    range_needed,
)
from betamhe_ros.commissioning.drives import Drive
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import FAR_OFF, mahalanobis, true_poses
from betamhe_ros.evaluation.track import Track
from betamhe_ros.localization.geometry import CHI_SQUARE_95, Floats, wrap
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings, with_usual_estimator

# A fit does a little better on its own drives than on the next one. So the 95% ellipse is made
# to hold this share of the errors here.
_OWN_COVERAGE = 0.965
_CHI_SQUARE_95_OF_ONE = 3.84
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Calibration:
    settings: LocalizerSettings
    prior: LocalizerSettings
    prior_site: LandmarkMap
    timeline: Timeline
    fit: Fit
    rmse: float | None  # m, of the calibrated localizer on the drives that were fitted
    warnings: tuple[str, ...]


def calibrate(drives: Sequence[Drive], prior: LocalizerSettings, site: LandmarkMap) -> Calibration:
    """Against the ground truth, if any drive has it."""
    used = [drive for drive in drives if drive.has_truth]
    warnings = [f"{d.name} has no ground truth, and is left out" for d in drives if d not in used]
    timeline = Timeline(used or drives)
    timeline.check_one_vehicle()
    fit = (fit_with_truth if used else fit_without_truth)(timeline, prior, site)
    settings = _fitted_settings(fit, prior, timeline)
    if not used:
        # Only the truth shows errors that last. Noise that was assumed and is not found may.
        unfound = np.sqrt(max(prior.range_noise**2 - settings.range_noise**2, 0.0))
        lasting = max(prior.lasting_position_noise, unfound)
        settings = settings.updated({"lasting_position_noise": round(float(lasting), _DIGITS)})
        return Calibration(settings, prior, site, timeline, fit, None, ())

    folds = _folds(used, fit, prior, site)
    settings = _allowing_for(folds, settings, timeline, fit)
    usual = with_usual_estimator(settings)
    tracks = [tracked(f.drive.events, Localizer(f.site, usual.updated(f.vehicle))) for f in folds]
    errors, covariances = _errors(tracks, settings)
    if not len(errors):
        warnings.append("the localizer found no pose on these drives; set initial_pose")
        return Calibration(settings, prior, site, timeline, fit, None, tuple(warnings))
    settings = settings.updated(_lasting_noise(errors, covariances))
    rmse = float(np.sqrt(np.mean(errors[:, 0] ** 2 + errors[:, 1] ** 2)))
    return Calibration(settings, prior, site, timeline, fit, rmse, tuple(warnings))


@dataclass(frozen=True, eq=False)
class _Fold:
    """A drive, and the calibration as it would be without that drive, if there are others."""

    drive: Drive
    vehicle: dict[str, object]
    site: LandmarkMap
    residuals: Floats  # of its sightings, in range and in bearing
    ranges: Floats


def _folds(
    drives: Sequence[Drive], fit: Fit, prior: LocalizerSettings, site: LandmarkMap
) -> list[_Fold]:
    timeline, folds = Timeline(drives), []
    owners = timeline.drive_of[timeline.scan_of[fit.sightings.detections]]
    ranges = timeline.ranges[fit.sightings.detections]
    for index, drive in enumerate(drives):
        values = fit.unknowns.values.copy()
        if len(drives) > 1:
            times = timeline.times[timeline.drive_of == index]
            values += shift_without(fit.terms, fit.unknowns, times.min(), times.max())
        own = owners == index
        fitted = LandmarkMap(site.ids, values[len(QUANTITIES) :])
        residuals = fit.terms[0].at(values)[own]
        folds.append(_Fold(drive, _vehicle(values, timeline, True), fitted, residuals, ranges[own]))
    return folds


def _allowing_for(
    folds: Sequence[_Fold], settings: LocalizerSettings, timeline: Timeline, fit: Fit
) -> LocalizerSettings:
    """With the noise and the limits that another drive like these needs."""
    residuals = np.vstack([fold.residuals for fold in folds])
    ranges = np.concatenate([fold.ranges for fold in folds])
    reckoning = Reckoning(timeline, fit.unknowns.values[list(WHEEL_INDICES)], fit.sightings)
    noises = covering_noise(SIGHTING_NOISES, residuals)
    noises |= reckoning.drift_noise(timeline.truth.at(timeline.times))
    settings = settings.updated(
        {name: round(max(float(v), getattr(settings, name)), _DIGITS) for name, v in noises.items()}
    )
    misses = np.hypot(residuals[:, 0], ranges * residuals[:, 1])
    limits = {
        "max_range": range_needed(timeline, fit.sightings, settings),
        "moved_distance": moved_distance_needed(misses, settings),
    }
    if timeline.scans[0].returns is None or not settings.scan_matching_timeout:
        limits |= reckoning.blind_limits(settings)
    return settings.updated(limits)


def _vehicle(values: Floats, timeline: Timeline, with_truth: bool) -> dict[str, object]:
    changes: dict[str, object] = {
        quantity.name: round(value, _DIGITS)
        for quantity, value in zip(QUANTITIES, values.tolist(), strict=False)
    }
    mounting = [changes.pop(name) for name in MOUNTING]
    if with_truth and timeline.one_mounting:
        upside_down = timeline.mountings[0].upside_down
        changes |= {"lidar_mounting": mounting, "lidar_upside_down": upside_down}
    return changes


def _fitted_settings(fit: Fit, prior: LocalizerSettings, timeline: Timeline) -> LocalizerSettings:
    changes = _vehicle(fit.unknowns.values, timeline, fit.with_truth)
    for names, term in zip((SIGHTING_NOISES, MOTION_NOISES), fit.terms, strict=False):
        changes |= dict(zip(names, term.noise.round(_DIGITS).tolist(), strict=True))
    try:
        return prior.updated(changes)
    except InputError as error:
        raise InputError(f"the fit makes no sense ({error}); check the topics and units") from None


def _errors(tracks: Sequence[Track], settings: LocalizerSettings) -> tuple[Floats, Floats]:
    """Rows of x, y, yaw, and of var_x, cov_xy, var_y, var_yaw without any lasting noise."""
    errors = np.vstack([track.poses - true_poses(track) for track in tracks])
    errors[:, 2] = wrap(errors[:, 2])
    position, heading = settings.lasting_position_noise**2, settings.lasting_heading_noise**2
    covariances = np.vstack([track.covariances for track in tracks]) - (
        position,
        0,
        position,
        heading,
    )
    scored = np.isfinite(errors[:, 0])
    return errors[scored], covariances[scored]


def _lasting_noise(errors: Floats, covariances: Floats) -> dict[str, float]:
    """The estimator averages noise away, but not errors that last. This much of them is left."""

    def excess(deviation: float) -> float:
        widened = covariances[:, :3] + deviation**2 * np.array([1, 0, 1])
        return float(np.quantile(mahalanobis(errors, widened), _OWN_COVERAGE)) - CHI_SQUARE_95

    low, high = excess(0.0), excess(FAR_OFF)
    position = 0.0 if low <= 0 else FAR_OFF if high >= 0 else brentq(excess, 0.0, FAR_OFF)
    missing = errors[:, 2] ** 2 / _CHI_SQUARE_95_OF_ONE - covariances[:, 3]
    heading = np.sqrt(np.clip(np.quantile(missing, _OWN_COVERAGE), 0.0, 1.0))
    return {
        "lasting_position_noise": round(position, _DIGITS),
        "lasting_heading_noise": round(float(heading), _DIGITS),
    }
