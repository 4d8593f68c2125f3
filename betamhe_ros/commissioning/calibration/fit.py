"""The fit: identify the landmarks, adjust, and hold at its prior what the drives leave loose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from betamhe_ros.commissioning.adjustment.quantities import (
    LANDMARK_DOUBT,
    LIDAR,
    MOUNTING_INDICES,
    QUANTITIES,
    RANGE_SCALE,
    WHEEL_INDICES,
    landmark_indices,
    prior_values,
    rigid_motions,
    unknowns_of,
)
from betamhe_ros.commissioning.adjustment.solver import Linearization, Term, Unknowns, adjust
from betamhe_ros.commissioning.adjustment.terms import STRIDE, motion_term, sighting_term, strides
from betamhe_ros.commissioning.adjustment.uncertainty import deviations, inherited_deviations
from betamhe_ros.commissioning.calibration import sightings as identify
from betamhe_ros.commissioning.calibration.limits import range_needed
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.localization.geometry import Floats, Indices
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings

# How far from its landmark a detection may lie, in metres and in metres for each metre of range.
# The first round allows for a poor map and mounting, and the later ones for noise alone.
_GATES = ((0.35, 0.06), (0.2, 0.03), (0.15, 0.02))
_NOISE_GATE = 3.0  # standard deviations; for a noisy detector, the gates are no narrower
_FEWEST_SIGHTINGS = 15  # of a landmark that may move, and intervals of a motion that is fitted


@dataclass(frozen=True, eq=False)
class Fit:
    unknowns: Unknowns
    deviations: Floats  # of the quantities and the landmarks; NaN for what was held
    terms: Sequence[Term]  # the sightings, and the motion if there was any
    sightings: Sightings
    site: LandmarkMap
    with_truth: bool


def fit_with_truth(timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap) -> Fit:
    unknowns = _unknowns(timeline, settings, site, np.empty((0, 3)))
    truth = timeline.truth.at(timeline.times)
    ends = strides(timeline, STRIDE, np.isfinite(truth[:, 0]))
    motion = _usable(motion_term(timeline, *ends, settings, truth), unknowns)
    noise, scatter = np.array([settings.range_noise, settings.bearing_noise]), np.zeros(2)
    for constant, slope in _GATES:
        lidar, fitted = unknowns.values[: len(LIDAR)], _map_of(unknowns, site)
        noisy = _NOISE_GATE * np.hypot(scatter[0], scatter[1] * timeline.ranges)
        gate = np.maximum(constant + slope * timeline.ranges, noisy)
        sightings = identify.by_truth(timeline, lidar, fitted, gate, noise)
        sightings = _within_range(timeline, sightings, settings)
        identify.check_drives(timeline, sightings)
        terms = [sighting_term(timeline, sightings, settings, timeline.truth.at), *motion]
        _hold_unseen(unknowns, sightings, len(site))
        linear = adjust(terms, unknowns)
        noise = scatter = terms[0].noise
    identify.check_map(timeline, lidar, fitted, sightings)
    spread = _settle(terms, unknowns, linear, len(site))
    return Fit(unknowns, spread, terms, sightings, _map_of(unknowns, site), with_truth=True)


def fit_without_truth(timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap) -> Fit:
    """The poses are unknowns too, and the map as a whole neither shifts nor turns."""
    sightings, poses = identify.by_localizer(timeline, settings, site)
    unknowns = _unknowns(timeline, settings, site, poses)
    motion = _usable(motion_term(timeline, *strides(timeline, 0.0), settings, len(site)), unknowns)
    terms = [sighting_term(timeline, sightings, settings, len(site)), *motion]
    _hold_unseen(unknowns, sightings, len(site))
    unknowns = _pinned(unknowns, len(site))
    blind = np.flatnonzero([quantity.needs_truth for quantity in QUANTITIES])
    if unknowns.constraints.shape[0] > 3:
        blind = blind[blind != RANGE_SCALE]
    unknowns.free[blind] = False
    linear = adjust(terms, unknowns)
    spread = _settle(terms, unknowns, linear, len(site))
    spread = np.hypot(spread, inherited_deviations(unknowns, linear, blind)[: len(spread)])
    return Fit(unknowns, spread, terms, sightings, _map_of(unknowns, site), with_truth=False)


def _unknowns(
    timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap, poses: Floats
) -> Unknowns:
    unknowns = unknowns_of(prior_values(settings, timeline.mountings[0]), site.positions, poses)
    unknowns.free[list(MOUNTING_INDICES)] = timeline.one_mounting
    return unknowns


def _within_range(
    timeline: Timeline, sightings: Sightings, settings: LocalizerSettings
) -> Sightings:
    """Those that the calibrated localizer will use."""
    near = timeline.ranges[sightings.detections] <= range_needed(timeline, sightings, settings)
    return Sightings(sightings.detections[near], sightings.landmarks[near])


def _usable(motion: Term, unknowns: Unknowns) -> list[Term]:
    """The term, unless the drives hold too few velocities. Then the wheels stay as they are."""
    if np.isfinite(motion.at(unknowns.values)[:, 0]).sum() >= _FEWEST_SIGHTINGS:
        return [motion]
    unknowns.free[list(WHEEL_INDICES)] = False
    return []


def _hold_unseen(unknowns: Unknowns, sightings: Sightings, count: int) -> None:
    seen = np.bincount(sightings.landmarks, minlength=count) >= _FEWEST_SIGHTINGS
    for axis in landmark_indices(np.arange(count)):
        unknowns.free[axis] = seen
        _hold(unknowns, axis[~seen])


def _hold(unknowns: Unknowns, indices: Indices) -> None:
    unknowns.free[indices], unknowns.values[indices] = False, unknowns.priors[indices]


def _pinned(unknowns: Unknowns, count: int) -> Unknowns:
    """The map keeps its centre and its heading. A large one keeps its size too, because it is
    then a better yardstick than the lidar's ranges are."""
    rows = rigid_motions(unknowns, count)
    large = np.linalg.norm(rows[3]) * QUANTITIES[RANGE_SCALE].doubt / 2 > LANDMARK_DOUBT
    return replace(unknowns, constraints=sparse.csr_matrix(rows[: 3 + bool(large)]))


def _settle(terms: Sequence[Term], unknowns: Unknowns, linear: Linearization, count: int) -> Floats:
    """Hold what is loose, and return the standard deviations of the rest.

    Quantities go one at a time, the loosest first, because of two that the drives cannot tell
    apart the second is determined once the first is held.
    """
    size = len(QUANTITIES) + 2 * count
    while True:
        wanted, spread = np.flatnonzero(unknowns.free[:size]), np.full(size, np.nan)
        spread[wanted] = deviations(terms, unknowns, linear, wanted)
        looseness = np.nan_to_num(spread / unknowns.doubts[:size])
        vehicle, places = looseness[: len(QUANTITIES)], looseness[len(QUANTITIES) :].reshape(-1, 2)
        if vehicle.max() > 1:
            _hold(unknowns, np.array([vehicle.argmax()]))
        elif places.max() > 1:
            _hold(
                unknowns, np.concatenate(landmark_indices(np.flatnonzero(places.max(axis=1) > 1)))
            )
        else:
            return spread
        linear = adjust(terms, unknowns)


def _map_of(unknowns: Unknowns, site: LandmarkMap) -> LandmarkMap:
    return LandmarkMap(site.ids, unknowns.values[len(QUANTITIES) :][: 2 * len(site)])
