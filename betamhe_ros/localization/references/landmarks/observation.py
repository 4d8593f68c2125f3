"""What one view says of one pose, by the landmarks."""

from __future__ import annotations

import cmath
import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.landmarks import alignment
from betamhe_ros.localization.references.landmarks.association import Expected, associate
from betamhe_ros.localization.references.landmarks.health import Beside, LandmarkHealth
from betamhe_ros.localization.references.landmarks.map import LandmarkMap
from betamhe_ros.localization.references.landmarks.survey import FEWEST, Survey
from betamhe_ros.localization.references.reference import Evidence
from betamhe_ros.localization.sensing.scene import Objects
from betamhe_ros.localization.sensing.view import ANY_LANDMARK, View
from betamhe_ros.localization.settings import LocalizerSettings

MAX_SIGHTINGS = 16  # of a scan; more would hardly sharpen the pose
WITNESSES = 2  # landmarks fix a pose
USUAL = 0.6  # of the landmarks that have lately been matched; with fewer, something has happened
LATELY = 1.0  # s
SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
EMPTY = 0.12  # m around a place within which no return lies, if nothing stands there
ROUTINE = 0.3  # s between looks at landmarks that give no cause for one


@dataclass
class Ledger:
    """The map, and what has been learnt about it on the way."""

    site: LandmarkMap
    settings: LocalizerSettings
    health: LandmarkHealth
    survey: Survey
    matched_lately: float = 0.0
    unwatched: float = 0.0  # s

    def absences(
        self, view: View, expected: list[Expected], found: Container[int]
    ) -> dict[int, float]:
        """The evidence against a pose from each landmark that it puts in plain sight."""
        losses = {
            each.landmark: absence(view, each)
            for each in expected
            if each.landmark not in found and self.health.counts(each.landmark)
        }
        return {landmark: loss for landmark, loss in losses.items() if loss}


def absence(view: View, expected: Expected) -> float:
    visibility = view.visibility(cmath.rect(expected.range, expected.bearing))
    return visibility * math.log(1 - alignment.DETECTION_RATE)


class LandmarkObservation:
    guess = None

    def __init__(
        self, known: Ledger, view: View, expected: list[Expected], prediction: Belief
    ) -> None:
        matches, self.vague = associate(view, expected, prediction, known.settings)
        self._known, self._view, self._expected, self._matches = known, view, expected, matches
        health = known.health
        counting = [m for m in matches if health.counts(m.landmark)] if health.records else matches
        self._whole = whole = sum([match.whole for match in counting])
        # With every landmark hidden, what lies on their bearings is the wall behind them.
        self._used = counting[:MAX_SIGHTINGS] if whole or known.matched_lately > 1 else []
        self.matched = whole > 0
        usable = len(known.site) - len(health.faults)
        self.usual = whole >= max(min(WITNESSES, usable), USUAL * known.matched_lately, 1)
        self.firm = self.usual and whole >= WITNESSES
        place = known.survey.place if len(self._used) < FEWEST else known.site.points.item
        lidar, self.rows = view.origin, []
        for landmark, detection, _ in self._used:
            measured, at = (
                (view.ranges.item(detection), view.bearings.item(detection)),
                place(landmark),
            )
            self.rows.append((*measured, at.real, at.imag, lidar.real, lidar.imag))

    def sightings(self, weights: list[list[float]]) -> list[Sighting]:
        index = self._view.indices.item
        return [
            Sighting(match.landmark, index(match.detection), *pair)
            for match, pair in zip(self._used, weights, strict=True)
        ]

    def evidence(self, belief: Belief) -> Evidence:
        whole = [match for match in self._used if match.whole]
        gains = self._gains(belief, [m.landmark for m in whole], [m.detection for m in whole])
        found = {m.landmark: max(gain, 0.0) for m, gain in zip(whole, gains, strict=True)}
        return Evidence(found, self._known.absences(self._view, self._expected, found))

    def learn(self, belief: Belief, seconds: float) -> None:
        known = self._known
        fewer = self._whole < round(known.matched_lately)
        known.matched_lately += (self._whole - known.matched_lately) * min(seconds / LATELY, 1.0)
        known.unwatched += seconds
        if self._whole < WITNESSES:
            known.unwatched = 0.0
        elif known.unwatched >= ROUTINE or fewer or known.health.displaced:
            self._watch(belief, min(known.unwatched, ROUTINE))
            known.unwatched = 0.0

    def _watch(self, belief: Belief, seconds: float) -> None:
        """Compare each landmark with its place, from a pose that the others have fixed."""
        known, view, health = self._known, self._view, self._known.health
        seen = belief.pose.transform(view.points)
        home = {
            landmark: detection
            for landmark, detection, whole in self._matches
            if whole and self._is_home(landmark, seen.item(detection), detection)
        }
        known.survey.add({landmark: seen.item(i) for landmark, i in home.items()}, seconds)
        for landmark in home.keys() & health.records.keys():
            health.at_home(landmark, self._peak(home[landmark]), seconds)
        if sum(map(health.counts, home)) < WITNESSES:
            return
        seen[list(home.values())] = np.inf
        for each in self._expected:
            if each.landmark in home:
                continue
            misses = seen - known.site.points.item(each.landmark)
            nearest = int(np.abs(misses).argmin())
            offset = misses.item(nearest)
            if abs(offset) >= SEARCH_RADIUS:
                if loss := absence(view, each):
                    health.absent(each.landmark, -loss, seconds)
            elif not self._is_home(each.landmark, seen.item(nearest), nearest) and self._is_empty(
                each
            ):
                gain, tolerance = self._peak(nearest), known.settings.moved_distance
                surprise = self._surprise(belief, each, offset)
                health.beside(each.landmark, Beside(offset, gain, surprise), tolerance, seconds)

    def _is_home(self, landmark: int, seen: complex, detection: int) -> bool:
        settings, offset = self._known.settings, seen - self._known.site.points.item(landmark)
        # From afar a landmark's new place can pass for its old one. Then the nearer counts.
        shift = self._known.health.displaced.get(landmark)
        if shift and abs(offset - shift) < 2 * abs(offset):
            return False
        noise = max(
            settings.range_noise, settings.bearing_noise * self._view.ranges.item(detection)
        )
        return abs(offset) < max(settings.moved_distance, 3 * noise)

    def _surprise(self, belief: Belief, expected: Expected, offset: complex) -> float:
        """The offset in squared standard deviations of the lidar, the map and the pose."""
        settings, distance = self._known.settings, expected.range
        seen = offset * cmath.rect(1.0, -belief.pose.yaw - expected.bearing)
        both = settings.lasting_position_noise**2 + belief.deviation**2
        turn = settings.bearing_noise**2 + belief.heading_deviation**2
        return seen.real**2 / (both + settings.range_noise**2) + seen.imag**2 / (
            both + turn * distance**2
        )

    def _is_empty(self, expected: Expected) -> bool:
        rays = self._view.rays
        return not (np.abs(rays - cmath.rect(expected.range, expected.bearing)) < EMPTY).any()

    def _objects(self, detections: list[int]) -> Objects:
        view, count = self._view, len(detections)
        labels = np.full(count, ANY_LANDMARK) if view.labels is None else view.labels[detections]
        points = view.points[detections]
        return Objects(
            points,
            points - view.origin,
            labels,
            view.clutter[detections],
            np.zeros(count),
            view.indices[detections],
        )

    def _peak(self, detection: int) -> float:
        objects, known = self._objects([detection]), self._known
        spread = alignment.deviations(objects, known.settings)
        return max(alignment.peak_gains(objects, *spread, len(known.site)).item(), 0.0)

    def _gains(self, belief: Belief, landmarks: list[int], detections: list[int]) -> list[float]:
        if not landmarks:
            return []
        objects, known = self._objects(detections), self._known
        radial, tangential = alignment.deviations(objects, known.settings)
        misses = belief.pose.inverse().transform(known.site.points[landmarks]) - objects.points
        misses *= np.exp(-1j * np.angle(objects.rays))
        squared = (misses.real / radial) ** 2 + (misses.imag / tangential) ** 2
        peaks = alignment.peak_gains(objects, radial, tangential, len(known.site))
        return (peaks - squared / 2).tolist()
