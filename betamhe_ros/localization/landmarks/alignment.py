"""Fit many candidate poses to one set of objects at once, and weigh each match."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.landmarks.association import map_error
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.references.reference import offsets
from betamhe_ros.localization.scene import Objects
from betamhe_ros.preprocessing.deskewed_scan import ANY_LANDMARK
from betamhe_ros.preprocessing.sensor import MIN_RANGE
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Indices, Points
from betamhe_ros.settings import LocalizerSettings

DETECTION_RATE = 0.9  # of a landmark in plain sight
ITERATIONS = 3  # of reweighted Gauss-Newton; the candidates start close
SOFTNESS = 0.1  # the β of its weights
# The noise settings are cautious. So many lidars and maps are so many times better, which shows in
# the three values that a triangle has to spare.
FINE_SHARE, FINE = 0.4, 4.0
VAGUE = np.diag([1e-2, 1e-2, 0.1])  # the information of a pose that may be anywhere


class Fits(NamedTuple):
    """A row for each candidate."""

    poses: Floats
    information: Floats  # 3×3 each
    landmarks: Indices  # the nearest to each object
    gains: Floats  # the evidence of each object's match, or 0 where it has none
    closeness: Floats  # further evidence, where the pattern fits better than the noise lets expect


def deviations(objects: Objects, settings: LocalizerSettings) -> tuple[Floats, Floats]:
    """How far each object may be from its landmark's place: along its ray, and across."""
    both = np.hypot(objects.blur, map_error(settings))
    across = settings.bearing_noise * np.abs(objects.rays)
    return np.hypot(both, settings.range_noise), np.hypot(both, np.maximum(across, MIN_RANGE))


def peak_gains(objects: Objects, radial: Floats, tangential: Floats, landmarks: int) -> Floats:
    """The evidence of a perfect match: a landmark's density at its own place, over clutter's.

    Clutter would also have to guess the id, where the detector gives one.
    """
    named = np.where(objects.labels == ANY_LANDMARK, 1, landmarks)
    return np.log(DETECTION_RATE * named / (math.tau * radial * tangential * objects.clutter))


def align(
    poses: Floats, objects: Objects, guess: Belief | None, site: LandmarkMap,
    moved: Mapping[int, complex], settings: LocalizerSettings,
) -> Fits:  # fmt: skip
    """Refine rows of (x, y, yaw). A landmark that has `moved` may be at either of its places."""
    radial, tangential = deviations(objects, settings)
    directions = np.exp(1j * np.angle(objects.rays))
    prior = VAGUE if guess is None else np.linalg.inv(guess.covariance)
    poses, named = poses.copy(), objects.labels >= 0
    for iteration in range(ITERATIONS + 1):
        rotations = np.exp(1j * poses[:, 2:])
        arms = rotations * objects.points
        seen = arms + (poses[:, :1] + 1j * poses[:, 1:2])
        if iteration % 2 == 0:
            landmarks = np.where(named, objects.labels, site.nearest(seen)[1])
        # Whitened, as complex numbers: along the ray, and across it
        axes = np.conj(rotations * directions)
        shifts = np.stack([axes, 1j * axes, 1j * arms * axes], axis=-1)
        jacobians = shifts.real / radial[:, None] + 1j * shifts.imag / tangential[:, None]
        errors = _misses(site.points[landmarks] - seen, landmarks, moved) * axes
        errors = errors.real / radial + 1j * errors.imag / tangential
        squared = _one_to_one(np.abs(errors) ** 2, landmarks, objects.labels)
        weighted = np.conj(jacobians) * np.exp(-SOFTNESS / 2 * squared)[..., None]
        information = (weighted.transpose(0, 2, 1) @ jacobians).real + prior
        if iteration < ITERATIONS:
            gradients = (weighted * errors[..., None]).real.sum(axis=1)
            if guess is not None:
                gradients -= offsets(poses, np.array(guess.pose)) @ prior
            poses += np.linalg.solve(information, gradients[..., None])[..., 0]
    gains = peak_gains(objects, radial, tangential, len(site)) - squared / 2
    misfit = np.where(gains > 0, squared, 0.0).sum(axis=1)
    closeness = np.log(1 - FINE_SHARE + FINE_SHARE * FINE**3 * np.exp((1 - FINE**2) / 2 * misfit))
    return Fits(poses, information, landmarks, np.maximum(gains, 0.0), closeness)


def _misses(misses: Points, landmarks: Indices, moved: Mapping[int, complex]) -> Points:
    for landmark, shift in moved.items():
        misses[(landmarks == landmark) & (np.abs(misses + shift) < np.abs(misses))] += shift
    return misses


def _one_to_one(squared: Floats, landmarks: Indices, labels: Indices) -> Floats:
    """The squared errors, infinite for an object that may not have its nearest landmark."""
    squared[(labels != ANY_LANDMARK) & (labels != landmarks)] = np.inf
    keys = (landmarks + (landmarks.max() + 1) * np.arange(len(landmarks))[:, None]).ravel()
    order = np.lexsort((squared.ravel(), keys))
    squared.flat[order[1:][keys[order[1:]] == keys[order[:-1]]]] = np.inf
    return squared
