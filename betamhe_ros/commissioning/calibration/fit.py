"""The fit: identify the landmarks, adjust, and hold at its prior what the drives leave loose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from betamhe_ros.commissioning.adjustment.quantities import (
    LANDMARK_PRIOR_SIGMA,
    LIDAR,
    LIDAR_INDICES,
    MOUNTING_INDICES,
    QUANTITIES,
    RANGE_OFFSET,
    RANGE_SCALE,
    WHEEL_INDICES,
    landmark_indices,
    poses_in,
    prior_values,
    rigid_motions,
    unknowns_of,
)
from betamhe_ros.commissioning.adjustment.solver import (
    MOST_ITERATIONS,
    Linearization,
    Term,
    adjust,
    linearize,
)
from betamhe_ros.commissioning.adjustment.terms import (
    STRIDE,
    motion_term,
    mounting_term,
    sighting_term,
    strides,
)
from betamhe_ros.commissioning.adjustment.uncertainty import deviations, inherited_deviations
from betamhe_ros.commissioning.calibration import sightings as identify
from betamhe_ros.commissioning.calibration.limits import range_needed
from betamhe_ros.commissioning.runs import LocalizerRun
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks
from betamhe_ros.registration.geometry import Floats, Indices
from betamhe_ros.settings import LocalizerSettings

BOUND = 3.0  # standard deviations; a table of twenty values then holds them all, as a rule
# How far from its landmark a detection may lie, in metres and in metres for each metre of range.
# The first round allows for a poor map and mounting, and the later ones for noise alone.
_GATES = ((0.35, 0.06), (0.2, 0.03), (0.15, 0.02))
_NOISE_GATE = 3.0  # standard deviations; for a noisy detector, the gates are no narrower
FEWEST_OBSERVATIONS = 15  # sightings of a landmark that may move, or intervals of a fitted motion
_SLIGHT = 0.02  # m; a cone seems to shift this much with the side that it is seen from
_REFIT = 3  # iterations, after one more unknown is held


class Held(Enum):
    """Why a value stays as it was."""

    NO_TRUTH = "needs ground truth"
    NO_MOTION = "no velocity came"
    NO_LANDMARKS = "needs landmarks"
    SEVERAL_MOUNTINGS = "there is more than one mounting"
    UNSEEN = "seen too little"
    LOOSE = "these drives cannot determine it"
    UNPROVEN = "these drives do not show it to be wrong"
    NO_BETTER = "the localizer did no better with the fit"


class CalibrationFit:
    """The unknowns, and the terms that they are fitted to. `settle` completes it."""

    def __init__(
        self,
        timeline: Timeline,
        settings: LocalizerSettings,
        site: LandmarkMap,
        poses: Floats,
        *,
        known: bool,
    ) -> None:
        """The `poses` at the scans are `known`, or else they are a first guess of more unknowns."""
        self._ids = site.ids
        self._known = poses if known else None
        quantities = prior_values(settings, timeline.mountings[0])
        self.unknowns = unknowns_of(quantities, site.positions, poses[:0] if known else poses)
        self.unknowns.priors[:] = self.unknowns.values  # one sighting alone would let a pose swing
        self.deviations = np.full(len(QUANTITIES) + 2 * len(site), np.nan)  # NaN if held
        self.held: dict[int, Held] = {}
        self.sightings = Sightings(*np.empty((2, 0), dtype=np.intp))
        self.lidar: Term | None = None  # the sightings, or else the poses on the grid
        ends = strides(timeline, STRIDE if known else 0.0, np.isfinite(poses[:, 0]))
        motion = motion_term(timeline, *ends, settings, poses if known else len(site))
        enough = np.isfinite(motion.at(self.unknowns.values)[:, 0]).sum() >= FEWEST_OBSERVATIONS
        self.motion = motion if enough else None
        self.hold(() if enough else WHEEL_INDICES, Held.NO_MOTION)
        self.hold(() if timeline.one_mounting else MOUNTING_INDICES, Held.SEVERAL_MOUNTINGS)

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.lidar, self.motion) if term]

    @property
    def site(self) -> LandmarkMap:
        return self.site_at(self.unknowns.values)

    @property
    def poses(self) -> Floats:
        unknown = poses_in(self.unknowns.values, len(self._ids))
        return unknown if self._known is None else self._known

    def site_at(self, values: Floats) -> LandmarkMap:
        return LandmarkMap(self._ids, values[len(QUANTITIES) :][: 2 * len(self._ids)])

    def hold(self, indices: ArrayLike, why: Held) -> None:
        unknowns = self.unknowns
        indices = np.asarray(indices, dtype=np.intp)
        unknowns.free[indices] = False
        unknowns.values[indices] = unknowns.priors[indices]
        self.held = dict.fromkeys(indices.tolist(), why) | self.held

    def observe_landmarks(self, sightings: Sightings, term: Term) -> None:
        self.sightings = sightings
        self.lidar = term
        seen = np.bincount(sightings.landmarks, minlength=len(self._ids)) >= FEWEST_OBSERVATIONS
        for axis in landmark_indices(np.arange(len(self._ids))):
            self.unknowns.free[axis] = seen
            self.hold(axis[~seen], Held.UNSEEN)

    def observe_poses(self, term: Term) -> None:
        self.lidar = term

    def constrain(self, rows: Floats) -> None:
        self.unknowns = replace(self.unknowns, constraints=sparse.csr_matrix(rows))

    def adjust(self, iterations: int = MOST_ITERATIONS) -> Linearization:
        terms, self.unknowns = adjust(self.terms, self.unknowns, iterations)
        self.lidar = self.lidar and terms[0]
        self.motion = self.motion and terms[-1]
        return linearize(terms, self.unknowns)

    def settle(self, blind: Indices | None = None, margins: Floats | None = None) -> CalibrationFit:
        """Adjust, hold what is loose, and find the standard deviations of the rest.

        Without ground truth the `blind` quantities may be off, and a quantity has to prove its
        prior wrong, by its bound and by its entry of `margins`. They are held one at a time,
        because of two that the drives cannot tell apart the second is determined once the first is.
        """
        count = len(QUANTITIES)
        linear = self.adjust() if self.terms else None
        while linear:
            unknowns = self.unknowns
            own = self._deviations(linear)
            spread = own
            looseness = np.nan_to_num(spread / unknowns.prior_sigmas[: len(spread)])
            vague = np.flatnonzero(looseness[count:].reshape(-1, 2).max(axis=1) > 1)
            if blind is not None:
                spread = np.hypot(
                    spread, inherited_deviations(unknowns, linear, blind)[: len(spread)]
                )
            changes = np.abs(unknowns.values - unknowns.priors)[:count]
            proof = (
                np.full(count, np.nan)
                if margins is None
                else changes / (BOUND * spread[:count] + margins)
            )
            if looseness[:count].max() > 1:
                self.hold([looseness[:count].argmax()], Held.LOOSE)
            elif len(vague):
                self.hold(np.concatenate(landmark_indices(vague)), Held.UNSEEN)
            elif (proof < 1).any():
                self.hold([np.nanargmin(proof)], Held.UNPROVEN)
            elif margins is not None and self._map_is_unproven(own):
                self.hold(count + np.flatnonzero(np.isfinite(spread[count:])), Held.UNPROVEN)
            else:
                self.deviations = spread
                break
            linear = self.adjust(_REFIT) if unknowns.free.any() else None
        return self

    def _map_is_unproven(self, spread: Floats) -> bool:
        """A pattern changes as a whole, and only if one of its landmarks is clearly misplaced."""
        fitted = len(QUANTITIES) + np.flatnonzero(np.isfinite(spread[len(QUANTITIES) :]))
        shifts = np.abs(self.unknowns.values - self.unknowns.priors)[fitted]
        return len(fitted) > 0 and bool(
            (shifts < np.maximum(BOUND * spread[fitted], _SLIGHT)).all()
        )

    def _deviations(self, linear: Linearization) -> Floats:
        spread = np.full(len(self.deviations), np.nan)
        wanted = np.flatnonzero(self.unknowns.free[: len(spread)])
        spread[wanted] = deviations(self.terms, self.unknowns, linear, wanted)
        return spread


def fit_with_truth(
    timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap
) -> CalibrationFit:
    fit = CalibrationFit(timeline, settings, site, timeline.truth.at(timeline.times), known=True)
    noise = np.array([settings.range_noise, settings.bearing_noise])
    scatter = np.zeros(2)
    for constant, slope in _GATES:
        lidar = fit.unknowns.values[: len(LIDAR)]
        fitted = fit.site
        noisy = _NOISE_GATE * np.hypot(scatter[0], scatter[1] * timeline.ranges)
        gate = np.maximum(constant + slope * timeline.ranges, noisy)
        sightings = identify.by_truth(timeline, lidar, fitted, gate, noise)
        near = timeline.ranges[sightings.detections] <= range_needed(timeline, sightings, settings)
        sightings = Sightings(sightings.detections[near], sightings.landmarks[near])
        identify.check_drives(timeline, sightings)
        fit.observe_landmarks(
            sightings, sighting_term(timeline, sightings, settings, timeline.truth.at)
        )
        fit.adjust()
        noise = fit.terms[0].noise
        scatter = noise
    identify.check_map(timeline, lidar, fitted, sightings)
    return fit.settle()


def fit_without_truth(
    timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap, runs: Sequence[LocalizerRun]
) -> CalibrationFit:
    """The poses are unknowns too, and the map as a whole neither shifts nor turns.

    A large map keeps its size too, because it is then a better yardstick than the lidar's ranges.
    """
    poses = timeline.poses_of(runs, tracked=False)
    fit = CalibrationFit(timeline, settings, site, poses, known=False)
    sightings = identify.by_localizer(timeline, runs)
    fit.observe_landmarks(sightings, sighting_term(timeline, sightings, settings, len(site)))
    rows = rigid_motions(fit.unknowns, len(site))
    large = np.linalg.norm(rows[3]) * QUANTITIES[RANGE_SCALE].prior_sigma / 2 > LANDMARK_PRIOR_SIGMA
    fit.constrain(rows[: 3 + bool(large)])
    blind = np.flatnonzero([quantity.needs_truth for quantity in QUANTITIES])
    blind = blind[blind != RANGE_SCALE] if large else blind
    fit.hold(blind, Held.NO_TRUTH)

    # Where the landmarks all lie to one side, a longer range just moves the vehicle back.
    origins, ends = timeline.rays(poses, fit.unknowns.priors[: len(LIDAR)])
    one_sided = abs(np.mean(np.exp(1j * np.angle(ends - origins)[sightings.detections])))
    margins = np.zeros(len(QUANTITIES))
    margins[RANGE_OFFSET] = one_sided * QUANTITIES[RANGE_OFFSET].prior_sigma
    return fit.settle(blind, margins)


def fit_on_walls(
    timeline: Timeline, settings: LocalizerSettings, runs: Sequence[LocalizerRun], with_truth: bool
) -> CalibrationFit:
    """With a grid and no landmarks, the localizer's poses tell where the lidar was."""
    found = timeline.poses_of(runs, tracked=True)
    poses = timeline.truth.at(timeline.times) if with_truth else found
    fit = CalibrationFit(timeline, settings, no_landmarks(), poses, known=True)
    fit.hold([RANGE_SCALE, RANGE_OFFSET], Held.NO_LANDMARKS)
    if not with_truth:
        fit.hold(LIDAR_INDICES, Held.NO_TRUTH)
        return fit.settle(margins=np.zeros(len(QUANTITIES)))
    identify.check_frame(found, poses)
    when_taken = timeline.poses_of(runs, tracked=True, delay=settings.lidar_delay)
    fit.observe_poses(mounting_term(timeline, when_taken, settings))
    return fit.settle()
