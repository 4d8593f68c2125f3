"""From drives to the settings and the map that a localizer takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.commissioning.calibration.fit import (
    CalibrationFit,
    fit_on_walls,
    fit_with_truth,
    fit_without_truth,
)
from betamhe_ros.commissioning.calibration.fitted import Fitted, lasting_noise
from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.prediction import charged_error
from betamhe_ros.commissioning.runs import LocalizerRun, run_localizer
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.evaluation.scoring import root_mean_square
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import wrap
from betamhe_ros.settings import LocalizerSettings

_WELL_POSED = 0.9  # of the scans; with fewer, the settings may be too strict for this vehicle
_LENIENCY = {"range_noise": 4, "turn_noise": 2, "max_drift": 10, "dead_reckoning_timeout": 40}
_AS_POSED = 0.005  # of the scans, by which two runs that are equally good may differ


@dataclass(frozen=True)
class TruthlessScore:
    """How the localizer does on the drives, as far as can be told without ground truth."""

    prediction_error: float  # m
    posed: float  # the share of the scans


@dataclass(frozen=True, eq=False)
class Calibration:
    settings: LocalizerSettings
    prior: LocalizerSettings
    prior_site: LandmarkMap
    timeline: Timeline
    fit: CalibrationFit
    with_truth: bool
    rmse: float | None = None  # m, on each drive, calibrated on the others if there are any
    trials: tuple[TruthlessScore, TruthlessScore] | None = (
        None  # before and after, if there is no ground truth
    )
    adopted: bool = True  # if not, the fit did worse, and the settings and the map are the prior
    warnings: tuple[str, ...] = ()

    @property
    def site(self) -> LandmarkMap:
        return self.fit.site if self.adopted else self.prior_site


@np.errstate(invalid="ignore")  # NaN stands for what is not known
def calibrate(
    drives: Sequence[RecordedDrive],
    prior: LocalizerSettings,
    site: LandmarkMap,
    grid: Grid | None = None,
    on_scan: Callable[[], None] = lambda: None,
) -> Calibration:
    """Against the ground truth, if any drive has it."""
    used = [drive for drive in drives if drive.has_truth]
    timeline = Timeline(used or drives)
    timeline.check_one_vehicle()
    with diagnosed(timeline.drives, prior, site, grid):
        if timeline.has_lags:  # lidar_delay is what the localizer's own timing leaves over
            timings = run_localizer(timeline.drives[0], prior, site, grid, on_scan).timings
            timeline = Timeline(timeline.drives, timings)
        calibrator = _Calibrator(timeline, prior, site, grid, on_scan)
        if not used:
            return calibrator.without_truth()
        calibration = calibrator.with_truth()
    left_out = [f"{d.name} has no ground truth, and is left out" for d in drives if d not in used]
    return replace(calibration, warnings=(*left_out, *calibration.warnings))


@dataclass(frozen=True, eq=False)
class _Calibrator:
    timeline: Timeline
    prior: LocalizerSettings
    site: LandmarkMap
    grid: Grid | None
    on_scan: Callable[[], None]

    def with_truth(self) -> Calibration:
        timeline, prior, site = self.timeline, self.prior, self.site
        if len(site):
            fit = fit_with_truth(timeline, prior, site)
        else:
            fit = fit_on_walls(timeline, prior, self._checked(self._runs(prior, site)), True)
        fitted = Fitted(fit, timeline, prior, with_truth=True)
        folds = fitted.folds()
        settings = fitted.settings(folds)
        runs = [
            run_localizer(
                drive,
                fitted.with_vehicle(settings, fold),
                fit.site_at(fold),
                self.grid,
                self.on_scan,
            )
            for drive, fold in zip(timeline.drives, folds, strict=True)
        ]
        calibration = Calibration(settings, prior, site, timeline, fit, with_truth=True)
        errors = np.vstack([run.poses for run in runs]) - fit.poses
        scored = np.flatnonzero(np.isfinite(errors[:, 0]))
        if not len(scored):
            warning = "the localizer found no pose on these drives; set initial_pose"
            return replace(calibration, warnings=(warning,))
        errors = np.column_stack([errors[scored, :2], wrap(errors[scored, 2])])
        found = [each for run in runs for each in run.found]
        covariances = np.array([found[scan].covariance for scan in scored])
        settings = settings.updated(lasting_noise(errors, covariances, settings))
        return replace(
            calibration, settings=settings, rmse=root_mean_square(np.hypot(*errors.T[:2]))
        )

    def without_truth(self) -> Calibration:
        """The fit is adopted only if the localizer does no worse with it."""
        timeline, prior, site = self.timeline, self.prior, self.site
        guides = before = self._runs(prior, site)
        if _posed(before) < _WELL_POSED:
            guides = max(before, self._runs(_lenient(prior), site), key=_posed)
        self._checked(guides)
        if len(site):
            fit = fit_without_truth(timeline, prior, site, guides)
        else:
            fit = fit_on_walls(timeline, prior, guides, with_truth=False)
        fitted = Fitted(fit, timeline, prior, with_truth=False)
        settings = fitted.settings(fitted.folds())
        old, new = _trials(before, self._runs(settings, fit.site))
        adopted = (
            new.prediction_error <= old.prediction_error and new.posed >= old.posed - _AS_POSED
        )
        return Calibration(
            settings if adopted else prior,
            prior,
            site,
            timeline,
            fit,
            with_truth=False,
            trials=(old, new),
            adopted=adopted,
        )

    def _runs(self, settings: LocalizerSettings, site: LandmarkMap) -> list[LocalizerRun]:
        drives = self.timeline.drives
        return [run_localizer(drive, settings, site, self.grid, self.on_scan) for drive in drives]

    def _checked(self, runs: list[LocalizerRun]) -> list[LocalizerRun]:
        for drive, run in zip(self.timeline.drives, runs, strict=True):
            check_run(drive, run, self.grid)
        return runs


def _lenient(settings: LocalizerSettings) -> LocalizerSettings:
    """For a vehicle that is noisier than the default one, and sees its landmarks more rarely."""
    usual = LocalizerSettings()
    widened = {name: times * getattr(usual, name) for name, times in _LENIENCY.items()}
    return settings.updated({name: max(getattr(settings, name), v) for name, v in widened.items()})


def _posed(runs: Sequence[LocalizerRun]) -> float:
    return float(np.mean([each.pose is not None for run in runs for each in run.found]))


def _trials(*rivals: Sequence[LocalizerRun]) -> list[TruthlessScore]:
    errors = [np.concatenate([run.foreseen for run in runs]) for runs in rivals]
    most = max(map(len, errors))
    return [
        TruthlessScore(charged_error(float(own @ own), len(own), most), _posed(runs))
        for own, runs in zip(errors, rivals, strict=True)
    ]
