"""From a fit to settings: the vehicle, and the noise and the limits that its next drive needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from betamhe_ros.commissioning.adjustment.quantities import MOUNTING, QUANTITIES, WHEEL_INDICES
from betamhe_ros.commissioning.adjustment.terms import MOTION_NOISES, SIGHTING_NOISES
from betamhe_ros.commissioning.adjustment.uncertainty import shift_without
from betamhe_ros.commissioning.calibration.fit import CalibrationFit
from betamhe_ros.commissioning.calibration.limits import (
    DeadReckoning,
    covering_noise,
    moved_distance_needed,
    range_needed,
)
from betamhe_ros.commissioning.changes import with_changes
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.scoring import FAR_OFF, mahalanobis
from betamhe_ros.registration.geometry import CHI_SQUARE_95, Floats
from betamhe_ros.settings import LocalizerSettings

# A fit does a little better on its own drives than on the next one. So the 95% ellipse is made
# to hold this share of the errors here.
_OWN_COVERAGE = 0.965
_CHI_SQUARE_95_OF_ONE = 3.84
DIGITS = 6  # after the point, of a value that is written


@dataclass(frozen=True, eq=False)
class Fitted:
    fit: CalibrationFit
    timeline: Timeline
    prior: LocalizerSettings
    with_truth: bool

    def folds(self) -> list[Floats]:
        """For each drive, the unknowns as they would be without it, if the truth can tell."""
        fit = self.fit
        timeline = self.timeline
        if len(timeline.drives) == 1 or not self.with_truth:
            return [fit.unknowns.values] * len(timeline.drives)
        spans = (timeline.times[timeline.drive_of == i] for i in range(len(timeline.drives)))
        return [
            fit.unknowns.values + shift_without(fit.terms, fit.unknowns, times.min(), times.max())
            for times in spans
        ]

    def settings(self, folds: Sequence[Floats]) -> LocalizerSettings:
        """Only the truth shows errors that last, so without it no noise is lowered."""
        fit = self.fit
        timeline = self.timeline
        prior = self.prior
        reckoning = DeadReckoning(timeline, fit.unknowns.values[list(WHEEL_INDICES)], fit.sightings)
        residuals = self._residuals(folds)
        noises: list[Mapping[str, float]] = []
        if len(residuals):
            noises += [dict(zip(SIGHTING_NOISES, fit.terms[0].noise, strict=True))]
            noises += [covering_noise(SIGHTING_NOISES, residuals)]
        if fit.motion:
            noises += [dict(zip(MOTION_NOISES, fit.motion.noise, strict=True))]
            noises += [reckoning.drift_noise(fit.poses)]
        largest: dict[str, float] = {}
        for name, noise in (item for each in noises for item in each.items()):
            least = largest.get(name, 0.0 if self.with_truth else getattr(prior, name))
            largest[name] = max(round(float(noise), DIGITS), least)
        settings = self.with_vehicle(prior, fit.unknowns.values, largest)

        misses = np.hypot(
            residuals[:, 0], timeline.ranges[fit.sightings.detections] * residuals[:, 1]
        )
        limits = {
            "max_range": range_needed(timeline, fit.sightings, settings),
            "moved_distance": moved_distance_needed(misses, settings),
        }
        if timeline.scans[0].returns is None or not (
            settings.scan_matching_timeout or settings.has_grid
        ):
            limits |= reckoning.blind_limits(settings)
        return with_changes(settings, limits)

    def with_vehicle(
        self, settings: LocalizerSettings, values: Floats, more: Mapping[str, object] | None = None
    ) -> LocalizerSettings:
        changes: dict[str, object] = {
            quantity.name: round(value, DIGITS)
            for quantity, value in zip(QUANTITIES, values[: len(QUANTITIES)].tolist(), strict=True)
        }
        mounting = [changes.pop(name) for name in MOUNTING]
        if self.with_truth and self.timeline.one_mounting:
            upside_down = self.timeline.mountings[0].upside_down
            changes |= {"lidar_mounting": mounting, "lidar_upside_down": upside_down}
        try:
            return with_changes(settings, {**changes, **(more or {})})
        except InputError as error:
            raise InputError(
                f"the fit makes no sense ({error}); check the topics and units"
            ) from None

    def _residuals(self, folds: Sequence[Floats]) -> Floats:
        """Of each sighting in range and in bearing, against its own drive's fold."""
        owners = self.timeline.drive_of[self.timeline.scan_of[self.fit.sightings.detections]]
        residuals = np.empty((len(owners), 2))
        for index in np.unique(owners).tolist():
            residuals[owners == index] = self.fit.terms[0].at(folds[index])[owners == index]
        return residuals


def lasting_noise(
    errors: Floats, covariances: Floats, settings: LocalizerSettings
) -> dict[str, float]:
    """The estimator averages noise away, but not errors that last. This much of them is left.

    `errors` are rows of x, y and yaw, and `covariances` the 3×3 ones published with `settings`.
    """
    position = settings.lasting_position_noise**2
    heading = settings.lasting_heading_noise**2
    own = covariances[:, (0, 0, 1, 2), (0, 1, 1, 2)] - (position, 0, position, heading)

    def excess(deviation: float) -> float:
        widened = own[:, :3] + deviation**2 * np.array([1, 0, 1])
        return float(np.quantile(mahalanobis(errors, widened), _OWN_COVERAGE)) - CHI_SQUARE_95

    low = excess(0.0)
    high = excess(FAR_OFF)
    position = 0.0 if low <= 0 else FAR_OFF if high >= 0 else brentq(excess, 0.0, FAR_OFF)
    missing = errors[:, 2] ** 2 / _CHI_SQUARE_95_OF_ONE - own[:, 3]
    heading = np.sqrt(np.clip(np.quantile(missing, _OWN_COVERAGE), 0.0, 1.0))
    return {
        "lasting_position_noise": round(position, DIGITS),
        "lasting_heading_noise": round(float(heading), DIGITS),
    }
