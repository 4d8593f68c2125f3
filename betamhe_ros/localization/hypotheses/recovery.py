"""Finding the pose when tracking cannot: at the start, after a pause, and after a jump."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from betamhe_ros.localization.motion.belief import Belief, Step
from betamhe_ros.localization.references.alignment import Aligner, Fit
from betamhe_ros.localization.references.association import MAX_DEVIATION
from betamhe_ros.localization.references.candidates import Candidates
from betamhe_ros.localization.references.health import LandmarkHealth
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.scene import Objects, Scene
from betamhe_ros.localization.sensing.sensor import Sensor

# Evidence, as the log of odds
CONVINCING = 3.0  # 20 to 1 against clutter
# A pose from the site-wide search must gather this much over consecutive scans. Three cones give
# about 3.5 a scan; the warehouse's clutter forms their triangle for a moment, and gathers up to 12.
CREDIT = 18.0
LEAST_CREDIT = 2.0  # for a scan that it wins; far landmarks give less, but chance seldom holds
MARGIN = 3.0  # over every rival
RELATIVE_MARGIN = 0.25  # of the evidence; among many landmarks, one chance match settles nothing
# How far from the last pose the search around it looks, as standard deviations
AROUND_POSITION = 0.3  # m
AROUND_HEADING = 0.2  # rad
JOLT = (0.02, 0.05)  # m and rad; how far a bump or a spinning wheel takes the pose in one scan
MAX_GUESS_DEVIATION = 3.0  # m; a vaguer guess is no better than none
# For how many scans a pose must be the best before the localizer jumps to it
HOLD = 3
LONG_HOLD = 7  # where only two landmarks speak for it
STUBBORN_HOLD = 30  # where it is far away, although the vehicle was never seen to jump
PATIENCE = 6  # scans for which it may drop out meanwhile


class Continuity(Enum):
    """Whether the vehicle got from its last confirmed pose to here the way odometry says."""

    UNBROKEN = auto()  # the surroundings went by as they should
    UNKNOWN = auto()
    BROKEN = auto()  # the surroundings changed at a stroke


class Guess(NamedTuple):
    belief: Belief
    weight: float = 0.0  # the log of its odds against the likeliest guess
    hinted: bool = False  # a person said so


class Recovery:
    def __init__(
        self, landmarks: LandmarkMap, sensor: Sensor, scene: Scene, health: LandmarkHealth
    ) -> None:
        self._map, self._scene, self._health = landmarks, scene, health
        self._aligner = Aligner(landmarks, sensor)
        self._candidates = Candidates(landmarks, sensor)
        self.forget()

    def forget(self) -> None:
        self.settle()
        self.continuity = Continuity.UNKNOWN
        self.reason = "waiting for the first scans"

    def settle(self) -> None:
        """The pose is known again."""
        self.guesses: list[Guess] = []  # the likeliest first
        self.contradicted = False  # whether the landmarks fit somewhere else
        self._given_up = False
        self._leader: Belief | None = None
        self._wins, self._credit, self._absent = 0, 0.0, 0
        self._candidates.stop_sweep()

    def confirm(self) -> None:
        """Two landmarks or more have borne the track out."""
        if self._leader is not None or self.continuity is not Continuity.UNBROKEN:
            self.settle()
            self.continuity = Continuity.UNBROKEN

    def lose(self, last: Belief) -> None:
        """The track has been given up here."""
        if not self.guesses:
            self.guesses = [Guess(last)]
        self.guesses = [guess._replace(hinted=False) for guess in self.guesses]
        self.contradicted, self._given_up = False, True

    @property
    def likeliest(self) -> Belief | None:
        return self.guesses[0].belief if self.guesses else None

    def move(self, step: Step) -> None:
        moved = (guess._replace(belief=guess.belief.moved(step)) for guess in self.guesses)
        self.guesses = [g for g in moved if g.hinted or g.belief.deviation < MAX_GUESS_DEVIATION]
        if self._leader is not None:
            self._leader = self._leader.moved(step)

    def resume(self, objects: Objects) -> Fit | None:
        """The pose, if this one scan bears out a guess that is close enough to act on at once."""
        fits = [
            fit._replace(evidence=fit.evidence + guess.weight)
            for guess in self.guesses
            if guess.hinted or guess.belief.deviation <= MAX_DEVIATION
            for fit in self._fit_near(guess.belief, objects)
        ]
        best = _clear_winner(sorted(fits, key=lambda fit: -fit.evidence))
        least = 1
        if self.continuity is Continuity.BROKEN:
            least = min(3, len(self._map)) if self._given_up else 2
        return best if best and len(best.pairs) >= least else None

    def after_jolt(self, predicted: Belief, objects: Objects) -> Fit | None:
        """The pose, if three landmarks in this one scan agree on one beside the prediction."""
        best = _clear_winner(self._fit_near(predicted.widened(*JOLT), objects))
        return best if best and len(best.pairs) >= 3 else None

    def search(self, last: Belief | None, supported: bool) -> Fit | None:
        """The pose, once the same one has best explained the steady objects for several scans.

        `last` is the track, if there still is one, and `supported` says that it still has a
        landmark on its side.
        """
        best, hold = self._best(self._scene.steady(), last, supported)
        if self._leader is not None and not (best and best.is_at(self._leader.pose)):
            self._absent += 1
            if self._absent <= min(PATIENCE, self._wins):
                return None
            self._leader = None
        if best is None:
            return None
        if self._leader is None:
            self._wins, self._credit = 0, 0.0
        self._leader, self._absent = best.belief, 0
        self._wins, self._credit = self._wins + 1, self._credit + max(best.evidence, LEAST_CREDIT)
        self.reason = "confirming a pose over several scans"
        return best if self._wins >= hold and self._credit >= CREDIT else None

    def _best(
        self, steady: Objects, last: Belief | None, supported: bool
    ) -> tuple[Fit | None, int]:
        unbroken = self.continuity is Continuity.UNBROKEN
        centre = last or self.likeliest
        near = None
        if centre is not None:
            fits = self._fit_near(centre.widened(AROUND_POSITION, AROUND_HEADING), steady)
            near = _clear_winner(fits)
            # One landmark for the track and one against it is a moved landmark, as likely as not.
            if near and len(near.pairs) < (3 if supported and unbroken else 2):
                near = None
        far, fits = (None, []) if unbroken and last else self._anywhere(steady)
        if near is not None:
            rivals = [len(fit.pairs) for fit in fits if not fit.is_at(near.belief.pose)]
            # After a jump, being near the last pose no longer speaks for a candidate.
            beaten = len(near.pairs) + (self.continuity is not Continuity.BROKEN)
            if max(rivals, default=0) < beaten:
                return near, HOLD if len(near.pairs) > 2 else LONG_HOLD
        return far, STUBBORN_HOLD if unbroken else HOLD

    def _fit_near(self, guess: Belief, objects: Objects) -> list[Fit]:
        poses = self._candidates.near(guess, objects.points)
        return self._aligner.fit(poses, objects, guess, self._health.displaced)

    def _anywhere(self, steady: Objects) -> tuple[Fit | None, list[Fit]]:
        """The one pose on the whole site that explains the objects, and all that come close."""
        if len(self._map) < 3:
            self.reason = "a map of fewer than three landmarks fixes no pose; send initialpose"
            return None, []
        moved = {landmark: shift for landmark, shift in self._health.displaced.items() if shift}
        poses = self._candidates.anywhere(steady.points, self._scene.odometry, 3 - bool(moved))
        fits = [fit for fit in self._aligner.fit(poses, steady, None, moved) if len(fit.pairs) >= 3]
        plausible, excused = [fit for fit in fits if fit.evidence > 0], self._health.faulty
        if not fits or fits[0].evidence <= self._aligner.absences(fits[0], steady, excused):
            self.reason = "the detections do not match the map; " + (
                "its landmarks may be hidden" if self._given_up else "it may be another site's"
            )
            if len(steady.points) < 3:
                self.reason = "fewer than three steady detections are in view"
            return None, plausible
        self.contradicted = self.continuity is Continuity.BROKEN
        best = _clear_winner(fits, 0.0)
        if best is None:
            self.reason = "the detections match the map in several places; send initialpose"
        return best, plausible


def _clear_winner(fits: list[Fit], least: float = CONVINCING) -> Fit | None:
    """The first of fits in order of evidence, if it convinces and no other place comes close."""
    if not fits or fits[0].evidence < least:
        return None
    best = fits[0]
    rival = next((fit for fit in fits if not fit.is_at(best.belief.pose)), None)
    margin = max(MARGIN, RELATIVE_MARGIN * best.evidence)
    return best if rival is None or best.evidence - rival.evidence >= margin else None
