"""What one view says of one pose, by the walls."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.grid.changes import Changes
from betamhe_ros.localization.grid.evidence import Beams, evidence_of, trace
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.reference import Evidence
from betamhe_ros.localization.vehicle_model import loss_of, pose_rows
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

SHARP = (0.1, 0.05)  # m and rad; from a vaguer prediction, returns meet the wrong walls
CLOSE = 0.04  # m; from a prediction that misplaces returns by less, one iteration does
TYPICAL_RANGE = 5.0  # m
FEW = 0.1  # of the samples meet a wall almost anywhere
USUAL = 0.7  # of the share that has lately met one
LATELY = 2.0  # s


class Knowledge:
    """The walls, with what has been learnt about them on the way."""

    def __init__(self, walls: Walls, settings: LocalizerSettings) -> None:
        self.walls, self.changes = walls, Changes(walls)
        self.met_lately = 0.5
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings, self.loss = settings, loss_of(settings)


class WallObservation:
    """See `Observation`. The returns are fitted here, and enter the window as three numbers."""

    firm = False  # much of a room looks the same from a little further on

    def __init__(self, known: Knowledge, view: DeskewedScan, prediction: Belief) -> None:
        self._known, self._view = known, view
        self.rows: list[tuple[float, ...]] = []
        self.guess: Pose | None = None
        self._met = 0.0
        self._beams: Beams | None = None
        self._seen = view.returns is not None and len(view.rays) > 0
        # Along a corridor it may be as vague as it likes.
        covariance, widest = prediction.covariance, prediction.deviation
        narrowest = covariance.item(0) + covariance.item(4) - widest**2
        self.vague = narrowest > SHARP[0] ** 2 or covariance.item(8) > SHARP[1] ** 2
        if self._seen and not self.vague:
            self._fit(known.walls.inside(prediction), min(widest, SHARP[0]) ** 2)
        self.matched = bool(self._met > FEW)
        self.usual = self.matched and bool(self._met >= USUAL * known.met_lately)

    def _fit(self, prediction: Belief, variance: float) -> None:
        known, walls, view = self._known, self._known.walls, self._view
        samples, pose = walls.samples(view), prediction.pose
        blur = variance + prediction.covariance.item(8) * TYPICAL_RANGE**2
        if blur > CLOSE**2:
            start, prior = np.array([pose]), inverse(prediction.covariance)
            fits = surfaces.fit(walls, samples, start, start, prior, (blur, blur / 6), known.loss)
            pose = Pose(*fits.poses[0].tolist())
            self.guess = walls.frame.compose(pose)
        sums, squared = surfaces.linearized(walls, samples, pose, known.loss)
        self._met = surfaces.soft(squared).dot(samples.shares) / samples.shares.sum()
        rows = surfaces.reduced(sums[:, :3], sums[:, 3].tolist())
        self.rows = pose_rows(walls.frame.compose(pose), walls.frame.yaw, rows, known.settings)

    def sightings(self, weights: list[list[float]]) -> list[Sighting]:
        return []

    def evidence(self, belief: Belief) -> Evidence:
        if not self._seen:
            return Evidence({}, {})
        walls = self._known.walls
        self._beams = trace(walls, self._view, walls.inside(belief).pose)
        evidence = evidence_of(walls, self._view, self._beams)
        # The middle of a vague prediction fits by luck, and only a proposal pays for that.
        return Evidence({}, {}) if self.vague and evidence.total > 0 else evidence

    def learn(self, belief: Belief, seconds: float) -> None:
        known = self._known
        if self.rows:
            known.met_lately += (self._met - known.met_lately) * min(seconds / LATELY, 0.5)
            if self._beams is not None:
                known.changes.note(self._view, self._beams)
