"""How the vehicle got from one scan to the next: by its wheels, checked by its own scans."""

from __future__ import annotations

from betamhe_ros.localization.hypotheses.hypothesis import Hypothesis
from betamhe_ros.localization.hypotheses.rivals import Rivals
from betamhe_ros.localization.motion_model import ProcessNoise
from betamhe_ros.localization.references.own_scans.reference import Continuity, OwnScans
from betamhe_ros.localization.scene import Scene
from betamhe_ros.preprocessing.agreement import Agreement
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.registration.gaussian import Move, Step
from betamhe_ros.settings import LocalizerSettings

SILENT = 0.25  # the share of a pause without any velocity, above which its motion is a guess


class Reckoning:
    def __init__(self, rivals: Rivals, settings: LocalizerSettings) -> None:
        self._rivals, self.scene = rivals, Scene()
        self.noise, self.agreement = ProcessNoise(settings), Agreement()
        self._own_scans = OwnScans(self.scene, settings)
        self._last: Motion | None = None
        self._before_outage: list[Hypothesis] = []
        self._moves: list[Move] = []
        self._told: Step | None = None

    def configure(self, settings: LocalizerSettings) -> None:
        self.noise.configure(settings)
        self._own_scans.settings = settings

    def restart(self) -> None:
        self._before_outage = []
        self.noise.reset()
        self.forget()

    def forget(self) -> None:
        """Nothing links the next scan to the last."""
        self.scene.clear()
        self._own_scans.rest()
        self._rivals.stop_searching()

    def predict(self, tick: Tick, view: DeskewedScan) -> bool:
        """Move every hypothesis on to a view. Returns whether the scans showed the motion.

        Scans are matched only where the map's landmarks fall short.
        """
        rivals, motion = self._rivals, self._motion(tick)
        view.repeatability = self._own_scans.repeatability
        self._told = told = self.noise.step(motion)
        last, self._last = self._last, tick.motion
        if last and tick.paused and motion.unknown > SILENT * motion.duration:
            self._moves = guesses = self.noise.across_silence(motion, last)
            continuity = Continuity.UNKNOWN
            if len(guesses) > 1:
                continuity = self._match(view, guesses, motion)
            else:  # it drove on, and among racks the old scans would fit best where it was
                self.forget()
        else:
            self._moves = [Move(told)]
            rivals.predict(self._moves, view)
            if rivals.firm:
                self._own_scans.rest()
                return False
            continuity = self._match(view, [Move(told), self.noise.mishap(motion)], motion)
            if continuity is Continuity.UNKNOWN:
                return False
            if not self._own_scans.settings.scan_matching_timeout:  # they steady it, and no more
                self._moves = [
                    Move(Step(step.pose, told.noise), odds) for step, odds, _ in self._moves
                ]
        rivals.predict(self._moves, view)
        return continuity is Continuity.SHOWN

    def review(self, tick: Tick, view: DeskewedScan, carried: bool) -> None:
        """Keep the view, and learn how good the reported motion was."""
        step, leader = self._moves[0].step, self._rivals.leader
        held = bool(leader and leader.supported and leader.confirmed)
        checked = carried or held
        if held:  # or a search would count them again, for a rival
            self.scene.explained = view.time
        if checked and leader and not carried:
            step = Step(leader.before.pose.inverse().compose(leader.belief.pose), step.noise)
        if not checked and len(self._moves) > 1:
            self.forget()
        if self._told and not tick.paused and not tick.recap:
            self.noise.compare(tick.motion, self._told, step.pose if checked else None)
            if checked:
                self.agreement.add(tick.motion.step, step.pose, view.origin)
        self.scene.add(view, step)

    def _motion(self, tick: Tick) -> Motion:
        """Odometry that spans an outage may arrive after the scan that ends it. What was guessed
        meanwhile is then taken back."""
        motion, rivals = tick.motion, self._rivals
        if tick.recap and self._before_outage:
            motion, rivals.all, self._before_outage = tick.recap, self._before_outage, []
            self.forget()
        rivals.advance()
        if tick.provisional:
            self._before_outage = [each.branch() for each in rivals.all]
        return motion

    def _match(self, view: DeskewedScan, guesses: list[Move], motion: Motion) -> Continuity:
        moves, continuity = self._own_scans.match(view, guesses, motion.duration)
        if continuity is Continuity.SHOWN:
            self._moves = moves
        elif continuity is Continuity.BROKEN:
            self._rivals.doubt()
            self.forget()
        return continuity
