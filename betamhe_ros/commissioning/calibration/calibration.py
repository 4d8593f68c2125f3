"""From drives to the settings and the map that a localizer takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.commissioning.calibration.fit import (
    CalibrationFit,
    Held,
    fit_on_walls,
    fit_with_truth,
    fit_without_truth,
)
from betamhe_ros.commissioning.calibration.fitted import DIGITS, Fitted, lasting_noise
from betamhe_ros.commissioning.calibration.mounting import MountingFit, fit_mounting
from betamhe_ros.commissioning.changes import with_changes
from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.front_end import prepare, stated_timings
from betamhe_ros.commissioning.prediction import charged_error
from betamhe_ros.commissioning.runs import LocalizerRun, poses_of, run_localizer
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.evaluation.scoring import root_mean_square
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, wrap
from betamhe_ros.settings import LocalizerSettings

_WELL_POSED = 0.9  # of the scans; with fewer, the settings may be too strict for this vehicle
_LENIENCY = {"range_noise": 4, "turn_noise": 2, "max_drift": 10, "dead_reckoning_timeout": 40}
_AS_POSED = 0.005  # of the scans, by which two runs that are equally good may differ
_SUSPICIOUS_SHIFT = 0.15  # m; few people measure a mounting this badly


@dataclass(frozen=True, eq=False)
class TruthlessScore:
    """How the localizer does on the drives, as far as can be told without ground truth."""

    prediction_error: float  # m
    posed: float  # the share of the scans
    errors: Floats  # m, of each prediction


@dataclass(frozen=True, eq=False)
class Calibration:
    settings: LocalizerSettings
    prior: LocalizerSettings
    prior_site: LandmarkMap
    timeline: Timeline
    fit: CalibrationFit
    with_truth: bool
    rmse: float | None = None  # m, on each drive, calibrated on the others if there are any
    # Without ground truth: the scores before and after, and the mounting, which `fit` then holds
    scores: tuple[TruthlessScore, TruthlessScore] | None = None
    mounting: MountingFit | None = None
    adopted: bool = True  # if not, `fit` did no better, and none of its changes are made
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
    fitted = used or drives
    with diagnosed(fitted, prior, site, grid):
        timings = stated_timings(fitted[0])
        if timings:  # lidar_delay is what the localizer's own timing leaves over
            timings = run_localizer(fitted[0], prior, site, grid, on_scan).timings
        prepared = [prepare(drive, prior, timings, match_scans=False) for drive in fitted]
        timeline = Timeline(prepared, prior.lidar_delay)
        timeline.check_one_vehicle()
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
        timeline = self.timeline
        prior = self.prior
        site = self.site
        if len(site):
            fit = fit_with_truth(timeline, prior, site)
        else:
            runs = self._checked(self._runs(prior, site))
            fit = fit_on_walls(timeline, prior, runs, with_truth=True)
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
        found = timeline.localizations(runs)
        errors = poses_of(found, tracked=False) - timeline.truth.at(timeline.stamps)
        scored = np.flatnonzero(np.isfinite(errors[:, 0]))
        if not len(scored):
            warning = "the localizer found no pose on these drives; set initial_pose"
            return replace(calibration, warnings=(warning,))
        errors = np.column_stack([errors[scored, :2], wrap(errors[scored, 2])])
        covariances = np.array([found[scan].covariance for scan in scored])
        settings = settings.updated(lasting_noise(errors, covariances, settings))
        return replace(
            calibration, settings=settings, rmse=root_mean_square(np.hypot(*errors.T[:2]))
        )

    def without_truth(self) -> Calibration:
        """Fit the mounting first, since every other fit takes the vehicle's poses from it."""
        before = self._runs(self.prior, self.site)
        guides = self._guides(before)
        mounting = self._fit_mounting(guides)
        calibrator = self
        baseline = before
        if mounting.is_changed:
            # A localizer blends the wheels into its poses, which hides a part of a large error.
            # A second fit, from the first one's mounting, finds the rest.
            rough = self._remounted(mounting)
            rough_guides = rough._guides(rough._runs(rough.prior, self.site))
            mounting = mounting.refined_by(rough._fit_mounting(rough_guides))
        if mounting.is_changed:
            remounted = self._remounted(mounting)
            runs = remounted._runs(remounted.prior, self.site)
            if _posed(runs) >= _posed(before) - _AS_POSED:
                calibrator = remounted
                baseline = runs
                guides = remounted._guides(runs)
            else:
                mounting = replace(mounting, obstacle=Held.NO_BETTER)
        calibration, after = calibrator._fit_the_rest(guides, baseline)
        return replace(
            calibration,
            prior=self.prior,
            mounting=mounting,
            scores=_scores(before, after),
            warnings=_mounting_warnings(mounting),
        )

    def _fit_the_rest(
        self, guides: list[LocalizerRun], baseline: list[LocalizerRun]
    ) -> tuple[Calibration, list[LocalizerRun]]:
        """Fit all but the mounting, and adopt that if the localizer beats the `baseline` with it.

        Also returns the localizer's runs with the settings that result.
        """
        if len(self.site):
            fit = fit_without_truth(self.timeline, self.prior, self.site, guides)
        else:
            fit = fit_on_walls(self.timeline, self.prior, guides, with_truth=False)
        fitted = Fitted(fit, self.timeline, self.prior, with_truth=False)
        settings = fitted.settings(fitted.folds())
        runs = self._runs(settings, fit.site)
        old, new = _scores(baseline, runs)
        calibration = Calibration(
            settings, self.prior, self.site, self.timeline, fit, with_truth=False
        )
        if new.prediction_error <= old.prediction_error and new.posed >= old.posed - _AS_POSED:
            return calibration, runs
        return replace(calibration, settings=self.prior, adopted=False), baseline

    def _guides(self, runs: list[LocalizerRun]) -> list[LocalizerRun]:
        """The runs to fit to: those given, unless lenient settings give more scans a pose."""
        if _posed(runs) < _WELL_POSED:
            runs = max(runs, self._runs(_lenient(self.prior), self.site), key=_posed)
        return self._checked(runs)

    def _fit_mounting(self, runs: list[LocalizerRun]) -> MountingFit:
        poses = self.timeline.poses_of(runs, tracked=True)
        return fit_mounting(self.timeline, self.prior, poses)

    def _remounted(self, fit: MountingFit) -> _Calibrator:
        x, y, yaw = fit.mounting.round(DIGITS).tolist()
        upside_down = self.timeline.mountings[0].upside_down
        changes = {"lidar_mounting": [x, y, yaw], "lidar_upside_down": upside_down}
        return replace(
            self,
            timeline=self.timeline.remounted(Mounting(x, y, yaw, upside_down)),
            prior=with_changes(self.prior, changes),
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


def _scores(
    before: Sequence[LocalizerRun], after: Sequence[LocalizerRun]
) -> tuple[TruthlessScore, TruthlessScore]:
    """Each side is charged for the predictions that only the other made."""
    most = max(sum(len(run.foreseen) for run in runs) for runs in (before, after))

    def score(runs: Sequence[LocalizerRun]) -> TruthlessScore:
        errors = np.concatenate([run.foreseen for run in runs])
        charged = charged_error(float(errors @ errors), len(errors), most)
        return TruthlessScore(prediction_error=charged, posed=_posed(runs), errors=errors)

    return score(before), score(after)


def _mounting_warnings(fit: MountingFit) -> tuple[str, ...]:
    shift = float(np.hypot(*(fit.mounting - fit.prior)[:2]))
    if shift < _SUSPICIOUS_SHIFT:
        return ()
    return (
        f"the lidar's mounting moves by {shift:.2f} m. That is right only if the velocities are "
        "those of base_link, which on a steered vehicle lies in the middle of the fixed axle. "
        "Measure the mounting before you use it",
    )
