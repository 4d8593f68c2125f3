"""The landmark map as a reference."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.landmarks.alignment import Fits, align, deviations
from betamhe_ros.localization.landmarks.association import Surroundings
from betamhe_ros.localization.landmarks.candidates import Candidates
from betamhe_ros.localization.landmarks.knowledge import Knowledge
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.observation import LandmarkObservation
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.reference import (
    MAX_RIVALS,
    Evidence,
    Proposal,
    belief_of,
    log_chances,
)
from betamhe_ros.localization.references.sweep import Sweep, Work
from betamhe_ros.localization.scene import Objects, Scene, objects_in
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

MARGIN = 5.0  # m around the landmarks in which the vehicle may be
# People drive where their landmarks are. A fit that explains only a share of the objects that
# stand free, though the map has landmarks enough, is less likely by this power of that share.
UNEXPLAINED = 5.0
ALIKE = 1.5  # an object in up to this many times the least clutter stands as free as any
PLAUSIBLE = -7.0  # the log odds, before any landmark is missed, at which a fit is worth weighing


class Landmarks:
    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self.known, self._site = Knowledge(site, settings), site
        self._surroundings, self._candidates = Surroundings(site), Candidates(site)
        self._sweep = Sweep()
        self._area = float(np.prod(np.ptp(site.positions, axis=0) + 2 * MARGIN))
        sample = site.positions[:: len(site) // 100 + 1]
        in_range = site.tree.query_ball_point(sample, settings.max_range, return_length=True)
        self._usually_in_range = float(np.median(in_range))

    def configure(self, settings: LocalizerSettings) -> None:
        self.known.settings = settings

    def observe(self, view: DeskewedScan, prediction: Belief) -> LandmarkObservation:
        expected = self._surroundings.expected(view, prediction)
        return LandmarkObservation(self.known, view, expected, prediction)

    def propose(self, view: DeskewedScan, guess: Belief) -> list[Proposal]:
        if not len(view.ranges):
            return []
        objects = objects_in(view)
        poses = self._candidates.near(guess, objects, self._tolerances(objects))
        if not len(poses):
            return []
        fits = self._align(poses, objects, guess)
        priors = log_chances(fits.poses, fits.information, guess)
        return self._proposals(fits, priors, objects, view, least=1)

    def search(self, view: DeskewedScan, scene: Scene) -> list[Proposal] | None:
        def begin() -> Work:
            objects = scene.objects()
            return self._candidates.anywhere(objects, self._tolerances(objects), _fewest(objects))

        poses = self._sweep.advance(scene.pose, begin)
        if poses is None:
            return None
        if not len(poses) or not len((objects := scene.objects()).points):
            return []
        fits = self._align(poses, objects, None)
        free = float((objects.clutter.min() / objects.clutter).clip(max=1 / ALIKE).sum() * ALIKE)
        share = (fits.gains > 0).sum(axis=1) / min(free, self._usually_in_range)
        priors = log_chances(fits.poses, fits.information, self._area)
        priors += UNEXPLAINED * np.log(share.clip(0.01, 1.0))
        return self._proposals(fits, priors + fits.closeness, objects, view, _fewest(objects))

    def forget(self) -> None:
        self._sweep.stop()

    def _align(self, poses: Floats, objects: Objects, guess: Belief | None) -> Fits:
        known = self.known
        return align(poses, objects, guess, self._site, known.health.displaced, known.settings)

    def _proposals(
        self, fits: Fits, priors: Floats, objects: Objects, view: DeskewedScan, least: int
    ) -> list[Proposal]:
        """The best fit for each way to name at `least` so many of the objects."""
        names = np.where(fits.gains > 0, fits.landmarks, -1)
        odds = priors + fits.gains.sum(axis=1)
        enough = ((names >= 0).sum(axis=1) >= least) & (odds > PLAUSIBLE)
        readings: dict[bytes, int] = {}
        for row in sorted(np.flatnonzero(enough).tolist(), key=lambda row: -odds[row]):
            readings.setdefault(names[row].tobytes(), row)
        proposals = []
        for row in list(readings.values())[: MAX_RIVALS + 2]:
            matched = names[row] >= 0
            landmarks, indices = names[row, matched].tolist(), objects.indices[matched].tolist()
            found = dict(zip(landmarks, fits.gains[row, matched].tolist(), strict=True))
            belief = belief_of(fits.poses[row], fits.information[row])
            missed = self.known.absences(view, self._surroundings.expected(view, belief), found)
            seen = tuple(Sighting(*pair, 1.0, 1.0) for pair in zip(landmarks, indices, strict=True))
            proposals.append(Proposal(belief, priors.item(row), Evidence(found, missed), seen))
        return sorted(proposals, key=lambda proposal: -proposal.odds)

    def _tolerances(self, objects: Objects) -> Floats:
        return 3 * np.maximum(*deviations(objects, self.known.settings))


def _fewest(objects: Objects) -> int:
    """That fix a pose. Without ids, two objects fit any two landmarks both ways round."""
    return 2 if (objects.labels >= 0).any() else 3
