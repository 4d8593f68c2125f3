"""From drives to the settings and the map that a localizer takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from betamhe_ros.commissioning.calibration.drives import Drive, Timeline
from betamhe_ros.commissioning.calibration.fit import Fit, fit_with_truth, fit_without_truth
from betamhe_ros.commissioning.calibration.quantities import MOUNTING, QUANTITIES
from betamhe_ros.commissioning.calibration.terms import MOTION_NOISES, SIGHTING_NOISES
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
    fit = (fit_with_truth if used else fit_without_truth)(timeline, prior, site)
    settings = _fitted_settings(fit, prior, timeline.mounting.upside_down)
    if not used:
        # Only the truth shows errors that last. Noise that was assumed and is not found may.
        unfound = np.sqrt(max(prior.range_noise**2 - settings.range_noise**2, 0.0))
        lasting = max(prior.lasting_position_noise, unfound)
        settings = settings.updated({"lasting_position_noise": round(float(lasting), _DIGITS)})
        return Calibration(settings, prior, site, timeline, fit, None, ())

    usual = with_usual_estimator(settings)
    tracks = [tracked(drive.events, Localizer(fit.site, usual)) for drive in used]
    errors, covariances = _errors(tracks, settings)
    if not len(errors):
        warnings.append("the localizer found no pose on these drives; set initial_pose")
        return Calibration(settings, prior, site, timeline, fit, None, tuple(warnings))
    settings = settings.updated(_lasting_noise(errors, covariances))
    rmse = float(np.sqrt(np.mean(errors[:, 0] ** 2 + errors[:, 1] ** 2)))
    return Calibration(settings, prior, site, timeline, fit, rmse, tuple(warnings))


def _fitted_settings(fit: Fit, prior: LocalizerSettings, upside_down: bool) -> LocalizerSettings:
    values = dict(zip((each.name for each in QUANTITIES), fit.unknowns.values, strict=False))
    for names, term in zip((SIGHTING_NOISES, MOTION_NOISES), fit.terms, strict=False):
        values |= dict(zip(names, term.noise, strict=True))
    changes: dict[str, object] = {name: round(float(v), _DIGITS) for name, v in values.items()}
    mounting = [changes.pop(name) for name in MOUNTING]
    if fit.with_truth:
        changes |= {"lidar_mounting": mounting, "lidar_upside_down": upside_down}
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
