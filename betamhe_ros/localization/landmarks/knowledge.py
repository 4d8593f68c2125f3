"""The landmark map, with what has been learnt about it on the way."""

from __future__ import annotations

import cmath
import math
from collections.abc import Container

import numpy as np

from betamhe_ros.localization.landmarks import alignment
from betamhe_ros.localization.landmarks.association import Expected, Match, map_error
from betamhe_ros.localization.landmarks.health import Beside, LandmarkHealth
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.survey import Survey
from betamhe_ros.localization.scene import all_objects
from betamhe_ros.preprocessing.deskewed_scan import ANY_LANDMARK, DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Points
from betamhe_ros.settings import LocalizerSettings

WITNESSES = 2  # landmarks fix a pose
LATELY = 1.0  # s
ROUTINE = 0.5  # s between looks at landmarks that give no cause for one
SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
EMPTY = 0.12  # m around a place within which no return lies, if nothing stands there
# Without returns, nothing tells what stands in the way.
UNSEEN_CAUSE = 0.05  # what a miss then says of the landmark; in a wood, one hides for 15 s on end


class Knowledge:
    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self.site, self.settings = site, settings
        self.health, self.survey = LandmarkHealth(site), Survey(site)
        self.matched_lately = 0.0  # landmarks in a scan
        self._matched_before = 0
        self._unwatched = 0.0  # s

    def absences(
        self, view: DeskewedScan, expected: list[Expected], found: Container[int]
    ) -> dict[int, float]:
        """The evidence against a pose from each landmark that it puts in plain sight."""
        loss, excused = math.log(1 - self._rate(view)), self.health.faulty
        visible = (
            (each.landmark, view.visibility(each.range, each.bearing))
            for each in expected
            if each.landmark not in found and each.landmark not in excused
        )
        return {landmark: loss * visibility for landmark, visibility in visible if visibility}

    def learn(
        self, view: DeskewedScan, belief: Belief, expected: list[Expected], matches: list[Match],
        seconds: float,
    ) -> None:  # fmt: skip
        """From a pose that is trusted."""
        count = sum([match.whole for match in matches])
        # One that is missing twice running is worth a look. Once is mostly an outlier.
        fewer = max(count, self._matched_before) < round(self.matched_lately)
        self._matched_before = count
        self.matched_lately += (count - self.matched_lately) * min(seconds / LATELY, 1.0)
        self._unwatched += seconds
        if count >= WITNESSES and (fewer or self._unwatched >= ROUTINE or self.health.displaced):
            self._watch(view, belief, expected, matches, min(self._unwatched, ROUTINE))
            self._unwatched = 0.0

    def _rate(self, view: DeskewedScan) -> float:
        return min(alignment.DETECTION_RATE, 1.0 if view.returns else view.repeatability)

    def _watch(
        self, view: DeskewedScan, belief: Belief, expected: list[Expected], matches: list[Match],
        seconds: float,
    ) -> None:  # fmt: skip
        """Compare each landmark with its place, from a pose that the others have fixed."""
        seen, health = belief.pose.transform(view.points), self.health
        home = {
            landmark: detection
            for landmark, detection, whole in matches
            if whole and self._is_home(landmark, seen.item(detection), view.ranges.item(detection))
        }
        self.survey.add({landmark: seen.item(i) for landmark, i in home.items()}, seconds)
        for landmark in home.keys() & health.records.keys():
            health.at_home(landmark, self._peak(view, home[landmark]), seconds)
        rest = [each for each in expected if each.landmark not in home]
        if sum(map(health.counts, home)) < WITNESSES or not rest:
            return
        seen[list(home.values())] = np.inf
        for each in rest:
            self._look_for(each, view, belief, seen, seconds)

    def _look_for(
        self, wanted: Expected, view: DeskewedScan, belief: Belief, spare: Points, seconds: float
    ) -> None:
        """Tell `health` what there is instead of a landmark."""
        landmark, distance, bearing = wanted
        misses = spare - self.site.points.item(landmark)
        if view.labels is not None:
            misses[(view.labels != ANY_LANDMARK) & (view.labels != landmark)] = np.inf
        nearest = int(np.abs(misses).argmin())
        offset = misses.item(nearest)
        if abs(offset) >= SEARCH_RADIUS:
            visibility, rate = view.visibility(distance, bearing), self._rate(view)
            if visibility:
                loss = -math.log(1 - rate) * (visibility if view.returns else UNSEEN_CAUSE)
                self.health.absent(landmark, loss, seconds)
        elif (
            not self._is_home(landmark, spare.item(nearest), distance)
            and not (np.abs(view.rays - cmath.rect(distance, bearing)) < EMPTY).any()
            and self.site.nearest(spare[nearest : nearest + 1])[1].item() == landmark
        ):
            found = Beside(
                offset, self._peak(view, nearest), self._surprise(belief, wanted, offset)
            )
            self.health.beside(landmark, found, self.settings.moved_distance, seconds)

    def _is_home(self, landmark: int, seen: complex, distance: float) -> bool:
        settings, offset = self.settings, seen - self.site.points.item(landmark)
        # From afar a landmark's new place can pass for its old one. Then the nearer counts.
        shift = self.health.displaced.get(landmark)
        if shift and abs(offset - shift) < 2 * abs(offset):
            return False
        noise = max(settings.range_noise, settings.bearing_noise * distance)
        return abs(offset) < max(settings.moved_distance, 3 * noise)

    def _surprise(self, belief: Belief, expected: Expected, offset: complex) -> float:
        """The offset in squared standard deviations of the lidar, the map and the pose."""
        settings = self.settings
        seen = offset * cmath.rect(1.0, -belief.pose.yaw - expected.bearing)
        both = map_error(settings) ** 2 + belief.deviation**2
        across = (settings.bearing_noise**2 + belief.heading_deviation**2) * expected.range**2
        return seen.real**2 / (both + settings.range_noise**2) + seen.imag**2 / (both + across)

    def _peak(self, view: DeskewedScan, detection: int) -> float:
        objects = all_objects(view)
        spread = alignment.deviations(objects, self.settings)
        return max(alignment.peak_gains(objects, *spread, len(self.site)).item(detection), 0.0)
