"""Which objects make good landmarks: of the right size, standing free, and still."""

from __future__ import annotations

from enum import Enum

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from betamhe_ros.commissioning.mapping.plane import places, quantiles, rows, tree_of
from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.selection.visibility import Visibility
from betamhe_ros.commissioning.mapping.sweeps import CLEARANCE, Sweeps
from betamhe_ros.registration.geometry import Floats

_FEWEST_SIGHTINGS = 8
_LEAST_ARC = 0.3  # rad between the sides from which an object was seen
_FEW = 0.07  # of its sightings at each end of that arc, which do not count
_HALF_WIDTH = 0.15  # m; no vehicle is narrower
_MOST_CROWDED = 0.35  # of the looks; people pass a landmark, but do not stay beside it
_NEARLY_ALWAYS = 0.8  # of the looks that can tell
_ALWAYS = 0.95  # likewise
_LEAST_DETECTED_BLIND = 0.25  # of the looks, where there are no returns to show what hid it
_LEAST_WIDTH = 0.4  # of a cone's
_SURE_BEAMS = 2  # an object that is this many beams wide cannot be missed
_ABSENCE = 1.0  # s for which an object's place must be empty, to show that it has left
_FEWEST_LOOKS = 4  # in a row, likewise
_MOST_SCATTER = 3.0  # times the lidar's own noise
_LEAST_SCATTER = 0.03  # m, which even a cone shows from one side to the other

Flags = NDArray[np.bool_]


class Flaw(Enum):
    """Why an object is no landmark. Of several flaws, the first here is named."""

    CROWDED = "does not stand free"
    WALL = "is a spot of a wall"
    MOVED = "moved, or was not always there"
    UNRELIABLE = "is often in view and not detected"
    THIN = "is too thin"
    RARE = "was seen too seldom"
    ONE_SIDED = "was seen from one side only"


def vet(sweeps: Sweeps, layout: MapLayout, looks: Visibility, noise: Floats) -> list[Flaw | None]:
    """`noise` is that of range and bearing. An object with an id has to pass no test."""
    if not len(layout.objects):
        return []
    tests = _Tests(sweeps, layout, looks)
    detections, labels = layout.sightings
    flawed = {Flaw.MOVED: tests.scatters(noise), Flaw.ONE_SIDED: tests.is_one_sided()}
    flawed[Flaw.MOVED] |= tests.was_driven_over()
    if sweeps.has_returns:
        flawed[Flaw.MOVED] |= tests.was_absent()
    if not sweeps.bright:  # a reflector may be of any size, hang on a wall, and catch few beams
        flawed[Flaw.RARE] = layout.counts < _FEWEST_SIGHTINGS
        flawed[Flaw.UNRELIABLE] = tests.is_unreliable()
        if sweeps.has_returns:
            flawed[Flaw.CROWDED] = tests.is_crowded() | tests.has_companion()
            flawed[Flaw.WALL] = tests.is_in_a_wall()
            flawed[Flaw.THIN] = tests.widths < _LEAST_WIDTH * 2 * sweeps.radius
    named = np.bincount(labels, np.isfinite(sweeps.timeline.ids[detections])) > 0
    return [
        None if known else next((f for f in Flaw if f in flawed and flawed[f][index]), None)
        for index, known in enumerate(named)
    ]


class _Tests:
    """Each test answers for every object."""

    def __init__(self, sweeps: Sweeps, layout: MapLayout, looks: Visibility) -> None:
        self._sweeps = sweeps
        self._layout = layout
        self._looks = looks
        self._count = len(layout.objects)
        detections, self._labels = layout.sightings
        self._origins, self._points = (each[detections] for each in sweeps.on_map(layout.poses))
        self._ranges = sweeps.ranges[detections]
        reach = quantiles(self._ranges, self._labels, self._count, 0.9)
        if not sweeps.bright:  # else one that came late would pass for one that is seen only nearby
            reach = np.maximum(reach, np.median(reach))
        self._near = looks.ranges <= reach[looks.objects]
        self._plain = self._near & ~looks.hidden
        measured = self._plain & looks.detected
        sizes = (looks.returns * looks.beams)[measured]
        self.widths = quantiles(sizes, looks.objects[measured], self._count)
        thinnest = np.fmin(self.widths, 2 * sweeps.radius)[looks.objects]
        self._unmissable = self._plain & (thinnest >= _SURE_BEAMS * looks.beams)
        self._present = looks.detected | (self._plain & (looks.returns > 0))

    def scatters(self, noise: Floats) -> Flags:
        expected = np.hypot(np.hypot(noise[0], noise[1] * self._ranges), _LEAST_SCATTER)
        misses = np.abs(self._points - self._layout.objects[self._labels]) / expected
        return quantiles(misses, self._labels, self._count, _NEARLY_ALWAYS) > _MOST_SCATTER

    def is_one_sided(self) -> Flags:
        """More sides may show up a flaw. An object that was never in any doubt needs fewer."""
        looks = self._looks
        flawless = self._share(looks.detected & ~looks.crowded, self._near) >= _ALWAYS
        return self.arcs() < np.where(flawless, _LEAST_ARC / 3, _LEAST_ARC)

    def arcs(self) -> Floats:
        """How far apart the directions are from which it was seen, but for the outermost few."""
        rays = self._origins - self._layout.objects[self._labels]
        labels = self._labels
        usual = np.zeros(self._count, dtype=complex)
        np.add.at(usual, labels, rays / np.abs(rays))
        turns = np.angle(rays * usual[labels].conj())
        low, high = (quantiles(turns, labels, self._count, each) for each in (_FEW, 1 - _FEW))
        return high - low

    def was_driven_over(self) -> Flags:
        route = places(self._layout.poses)
        return tree_of(route[np.isfinite(route)]).query(rows(self._layout.objects))[0] < _HALF_WIDTH

    def was_absent(self) -> Flags:
        """Whether the beams went through its place for a while."""
        looks = self._looks
        telling = np.flatnonzero(self._unmissable | self._present)
        order = telling[np.argsort(looks.objects[telling], kind="stable")]
        objects = looks.objects[order]
        times = self._sweeps.timeline.times[looks.scans[order]]
        empty = ~self._present[order]
        starts = np.flatnonzero(np.diff(2 * objects + empty, prepend=-1))
        ends = np.r_[starts[1:], len(order)][: len(starts)] - 1
        long = (times[ends] - times[starts] >= _ABSENCE) & (ends - starts + 1 >= _FEWEST_LOOKS)
        return np.bincount(objects[starts[long & empty[starts]]], minlength=self._count) > 0

    def is_unreliable(self) -> Flags:
        """A part of something larger is detected only from where the rest is out of sight."""
        if not self._sweeps.has_returns:
            return self._share(self._looks.detected, self._plain) < _LEAST_DETECTED_BLIND
        detectable = self._unmissable | (self._plain & (self._looks.returns >= _SURE_BEAMS))
        return self._share(self._looks.detected, detectable) < _NEARLY_ALWAYS

    def is_crowded(self) -> Flags:
        hit = self._near & (self._looks.returns > 0)
        return self._share(self._looks.crowded, hit) > _MOST_CROWDED

    def is_in_a_wall(self) -> Flags:
        """Glass and black walls reflect only in spots, so nothing seems to be right beside one.
        But more of the wall is near, and the lidar never sees what is behind."""
        looks = self._looks
        walled = self._share(looks.walled, looks.detected) > _MOST_CROWDED
        return walled & (self._share(looks.backed, looks.detected) < 1 - _NEARLY_ALWAYS)

    def has_companion(self) -> Flags:
        """Whether another object is beside it whenever it is seen, as one leg is by the other.

        One leg may hide the other from most sides, so only the looks count that could show both.
        """
        looks = self._looks
        beside = 2 * self._sweeps.radius + CLEARANCE
        pairs = tree_of(self._layout.objects).query_pairs(beside, output_type="ndarray")
        own, other = np.vstack([pairs, pairs[:, ::-1]]).T

        def together(flags: Flags) -> Floats:
            seen, there = (
                sparse.csr_matrix(
                    (np.ones(each.sum()), (looks.objects[each], looks.scans[each])),
                    shape=(self._count, len(self._sweeps)),
                )
                for each in (looks.detected, flags)
            )
            return seen[own].multiply(there[other]).getnnz(axis=1)

        present = together(self._present)
        visible = together(self._present | self._unmissable)
        constant = (present >= _FEWEST_LOOKS) & (present >= _NEARLY_ALWAYS * visible)
        return np.bincount(own[constant], minlength=self._count) > 0

    def _share(self, found: Flags, among: Flags) -> Floats:
        """0 for an object of which there is no such look."""
        total, part = (
            np.bincount(self._looks.objects[each], minlength=self._count)
            for each in (among, among & found)
        )
        return part / np.maximum(total, 1)
