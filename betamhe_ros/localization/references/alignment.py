"""Fit many candidate poses to one set of objects at once, and weigh the evidence for each.

The evidence is the log of a Bayes factor: "the vehicle is here and these objects are landmarks"
against "they are all clutter". Each match adds to it. The freedom to choose the pose takes away,
so two landmarks convince near a good guess, and it takes three with none.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Floats, Indices, Points, Pose, wrap
from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.scene import Objects
from betamhe_ros.localization.sensing.sensor import ANY_LANDMARK, MIN_RANGE, Sensor

DETECTION_RATE = 0.8  # of a landmark in view; racks and people hide the rest
ITERATIONS = 4  # of reweighted Gauss-Newton; the candidates start close
SOFTNESS = 0.1  # the β of its weights
MIN_AREA = 50.0  # m² over which clutter is taken to be spread, however near the objects are
# Two candidates closer than this are one
SAME_POSITION = 0.2  # m
SAME_HEADING = 0.08  # rad


class Fit(NamedTuple):
    belief: Belief
    evidence: float
    pairs: tuple[tuple[int, int], ...]  # (landmark, object)

    def is_at(self, pose: Pose) -> bool:
        own = self.belief.pose
        return (
            abs(own.position - pose.position) < SAME_POSITION
            and abs(wrap(own.yaw - pose.yaw)) < SAME_HEADING
        )


class Aligner:
    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self._extent = np.ptp(landmarks.positions, axis=0)

    def fit(
        self, poses: Floats, objects: Objects, prior: Belief | None, moved: Mapping[int, complex]
    ) -> list[Fit]:
        """Refine rows of (x, y, yaw). With no prior, the vehicle may be anywhere on the site.

        A landmark that has `moved` may be at its new place or its old one. One that has moved
        by 0 is somewhere else, not yet known where, and is left out.
        """
        if not len(poses) or not len(objects.points):
            return []
        rays = objects.points - self._sensor.position
        ranges = np.maximum(np.abs(rays), MIN_RANGE)
        radial, tangential = self._deviations(ranges)
        information = self._prior_information(prior)
        poses, ignored = poses.copy(), [landmark for landmark, shift in moved.items() if not shift]
        for iteration in range(ITERATIONS + 1):
            rotations = np.exp(1j * poses[:, 2:])
            arms = rotations * objects.points
            seen = arms + (poses[:, :1] + 1j * poses[:, 1:2])
            _, landmarks = self._map.nearest(seen)
            # Whitened, as complex numbers: along the ray, and across it
            axes = np.conj(rotations * rays / ranges)
            shifts = np.stack([axes, 1j * axes, 1j * arms * axes], axis=-1)
            jacobians = shifts.real / radial + 1j * shifts.imag / tangential[:, None]
            errors = _misses(self._map.points[landmarks] - seen, landmarks, moved) * axes
            errors = errors.real / radial + 1j * errors.imag / tangential
            squared = _one_to_one(np.abs(errors) ** 2, landmarks, objects.labels, ignored)
            weighted = np.conj(jacobians) * np.exp(-SOFTNESS / 2 * squared)[..., None]
            hessians = (weighted.transpose(0, 2, 1) @ jacobians).real + information
            strayed = _difference(poses, prior)
            if iteration < ITERATIONS:
                gradients = (weighted * errors[..., None]).real.sum(axis=1) - strayed @ information
                poses += np.linalg.solve(hessians, gradients[..., None])[..., 0]

        area = max(self._sensor.field_of_view / 2 * ranges.max() ** 2, MIN_AREA)
        odds = DETECTION_RATE * area / len(ranges) / (math.tau * radial * tangential)
        gains = np.maximum(np.log(odds) - squared / 2, 0.0)
        freedom = (np.linalg.slogdet(hessians)[1] - np.linalg.slogdet(information)[1]) / 2
        evidence = gains.sum(axis=1) - freedom - ((strayed @ information) * strayed).sum(axis=1) / 2
        covariances = np.linalg.inv(hessians)
        covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
        fits = []
        for index in np.argsort(-evidence, kind="stable"):
            x, y, yaw = poses[index].tolist()
            matched = gains[index].nonzero()[0]
            pairs = tuple(zip(landmarks[index, matched].tolist(), matched.tolist(), strict=True))
            belief = Belief(Pose(x, y, wrap(yaw)), covariances[index])
            fits.append(Fit(belief, evidence.item(index), pairs))
        return [fit for fit in fits if fit.pairs]

    def absences(self, fit: Fit, objects: Objects, ignored: list[int]) -> float:
        """The evidence against a fit from landmarks that it puts in view, where nothing is."""
        pose = fit.belief.pose
        lidar = pose.transform(self._sensor.position)
        around = self._map.within(lidar, np.abs(objects.points - self._sensor.position).max())
        visible = around[self._sensor.covers(np.angle(self._map.points[around] - lidar) - pose.yaw)]
        absent = set(visible.tolist()) - {landmark for landmark, _ in fit.pairs} - set(ignored)
        return -math.log(1 - DETECTION_RATE) * len(absent)

    def _deviations(self, ranges: Floats) -> tuple[float, Floats]:
        settings = self._sensor.settings
        return settings.range_noise, np.maximum(
            settings.bearing_noise * ranges, settings.range_noise
        )

    def _prior_information(self, prior: Belief | None) -> Floats:
        if prior is not None:
            return np.asarray(np.linalg.inv(prior.covariance), dtype=float)
        # The Gaussian whose peak is as high as the uniform density over the site
        sides = np.append(self._extent + 2 * self._sensor.settings.max_range, math.tau)
        return np.diag(math.tau / sides**2)


def _misses(misses: Points, landmarks: Indices, moved: Mapping[int, complex]) -> Points:
    for landmark, shift in moved.items():
        misses[(landmarks == landmark) & (np.abs(misses + shift) < np.abs(misses))] += shift
    return misses


def _difference(poses: Floats, prior: Belief | None) -> Floats:
    if prior is None:
        return np.zeros_like(poses)
    difference = poses - prior.pose
    difference[:, 2] = wrap(difference[:, 2])
    return difference


def _one_to_one(squared: Floats, landmarks: Indices, labels: Indices, ignored: list[int]) -> Floats:
    """The squared errors, infinite for an object that may not have its nearest landmark."""
    squared[(labels != ANY_LANDMARK) & (labels != landmarks)] = np.inf
    if ignored:
        squared[np.isin(landmarks, ignored)] = np.inf
    same = landmarks[:, :, None] == landmarks[:, None, :]
    earlier = np.tri(len(labels), k=-1, dtype=bool)
    own, other = squared[:, :, None], squared[:, None, :]
    beaten = same & ((other < own) | ((other == own) & earlier))
    return np.where(beaten.any(axis=2), np.inf, squared)
