"""The landmark map as a reference."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.geometry import Floats
from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.landmarks import alignment
from betamhe_ros.localization.references.landmarks.association import Surroundings
from betamhe_ros.localization.references.landmarks.candidates import Candidates
from betamhe_ros.localization.references.landmarks.knowledge import Knowledge
from betamhe_ros.localization.references.landmarks.map import LandmarkMap
from betamhe_ros.localization.references.landmarks.observation import LandmarkObservation
from betamhe_ros.localization.references.reference import (
    MAX_RIVALS,
    Evidence,
    Proposal,
    belief_of,
    log_chances,
)
from betamhe_ros.localization.references.sweep import Sweep
from betamhe_ros.localization.sensing.scene import Objects, Scene, objects_in
from betamhe_ros.localization.sensing.view import View
from betamhe_ros.localization.settings import LocalizerSettings

MARGIN = 5.0  # m around the landmarks in which the vehicle may be
RIM = 2.0  # the power by which a place is less likely, the fewer landmarks it has in range


class Landmarks:
    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self.known = Knowledge(site, settings)
        self._site, self._surroundings, self._candidates = (
            site,
            Surroundings(site),
            Candidates(site),
        )
        self._sweep = Sweep()
        sample = site.positions[:: len(site) // 100 + 1]
        self._area = float(np.prod(np.ptp(site.positions, axis=0) + 2 * MARGIN))
        self._usually_in_range = float(np.median(self._in_range(sample, settings.max_range)))

    def configure(self, settings: LocalizerSettings) -> None:
        self.known.settings = settings

    def observe(self, view: View, prediction: Belief) -> LandmarkObservation:
        expected = self._surroundings.expected(view, prediction)
        return LandmarkObservation(self.known, view, expected, prediction)

    def propose(self, view: View, guess: Belief) -> list[Proposal]:
        objects = objects_in(view)
        poses = self._candidates.near(guess, objects, self._tolerances(objects))
        return self._proposals(poses, objects, view, guess)

    def search(self, view: View, scene: Scene) -> list[Proposal] | None:
        objects = scene.objects()
        poses = self._sweep.advance(
            scene.pose, lambda: self._candidates.anywhere(objects, self._tolerances(objects))
        )
        return None if poses is None else self._proposals(poses, objects, view, None)

    def forget(self) -> None:
        self._sweep.stop()

    def _proposals(
        self, poses: Floats, objects: Objects, view: View, guess: Belief | None
    ) -> list[Proposal]:
        if not len(poses) or not len(objects.points):
            return []
        known = self.known
        fits = alignment.align(
            poses, objects, guess, self._site, known.health.displaced, known.settings
        )
        priors = log_chances(fits.poses, fits.information, guess or self._area)
        if guess is None:
            share = self._in_range(fits.poses[:, :2], view.max_range) / self._usually_in_range
            priors += RIM * np.log(np.clip(share, 0.01, 1.0)) + fits.closeness
        scores = priors + fits.gains.sum(axis=1)
        # Without ids, two objects fit any two landmarks both ways round.
        least = 1 if guess else 2 if (objects.labels >= 0).any() else 3
        enough = (fits.gains > 0).sum(axis=1) >= least
        order = [i for i in np.argsort(-scores).tolist() if enough[i]]
        readings: dict[bytes, int] = {}  # the best fit for each way to name the objects
        for row in order:
            readings.setdefault(
                np.where(fits.gains[row] > 0, fits.landmarks[row], -1).tobytes(), row
            )
        proposals = []
        for row in list(readings.values())[: MAX_RIVALS + 2]:
            if scores[row] < (-20 if guess else -6):
                break
            belief, matched = belief_of(fits.poses[row], fits.information[row]), fits.gains[row] > 0
            found = dict(
                zip(
                    fits.landmarks[row, matched].tolist(),
                    fits.gains[row, matched].tolist(),
                    strict=True,
                )
            )
            missed = known.absences(view, self._surroundings.expected(view, belief), found)
            pairs = zip(found, objects.indices[matched].tolist(), strict=True)
            sightings = tuple(
                Sighting(mark, index, 1.0, 1.0) for mark, index in pairs if index >= 0
            )
            proposals.append(Proposal(belief, priors.item(row), Evidence(found, missed), sightings))
        return sorted(proposals, key=lambda proposal: -proposal.odds)

    def _tolerances(self, objects: Objects) -> Floats:
        return 3 * np.maximum(*alignment.deviations(objects, self.known.settings))

    def _in_range(self, positions: Floats, reach: float) -> Floats:
        return self._site.tree.query_ball_point(positions, reach, return_length=True)
