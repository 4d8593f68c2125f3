"""What a vehicle may have done while no scan came."""

from __future__ import annotations

from betamhe_ros.localization.hypotheses.recovery import Guess
from betamhe_ros.localization.motion.belief import Belief, ProcessNoise
from betamhe_ros.localization.motion.odometer import Motion, Odometer

# How far a vehicle that stops still creeps, as standard deviations; seen on the warehouse runs
CREEP = 0.02  # m
CREEP_TURN = 0.025  # rad
# A vehicle that turned on the spot, unreported, did so about this fast and at most about this far
TURN_RATE = 0.3  # rad/s
MAX_TURN = 1.5  # rad


class Pause:
    """The time of `commanded`, up to `end`, in which scans should have come every `period`."""

    def __init__(
        self, commanded: Motion, end: float, period: float, odometer: Odometer, noise: ProcessNoise
    ) -> None:
        start = end - commanded.duration
        self._commanded, self._stopping = commanded, odometer.between(start, start + period / 2)
        self._noise = noise
        # If the velocities fell silent with the scans, the last one means little: recorders and
        # drivers often pause when the vehicle stops.
        self.reported = odometer.reported(start + period, end - period)

    @property
    def motions(self) -> tuple[Motion, Motion]:
        """It went on as its velocities say, or it stopped. The likelier first."""
        pair = self._commanded, self._stopping
        return pair if self.reported else (pair[1], pair[0])

    def after(self, last: Belief, motion: Motion) -> Belief:
        moved = last.moved(self._noise.step(motion))
        return moved.widened(CREEP, CREEP_TURN) if motion is self._stopping else moved

    def guesses(self, last: Belief) -> list[Guess]:
        """After either motion, or after a turn on the spot."""
        turn = min(TURN_RATE * self._commanded.duration, MAX_TURN)
        turned = self.after(last, self._stopping).widened(CREEP, turn)
        beliefs = (*(self.after(last, motion) for motion in self.motions), turned)
        return [Guess(belief, weight=-rank) for rank, belief in enumerate(beliefs)]

    def blind(self, last: Belief) -> Belief:
        """The prediction when nothing tells which it was."""
        apart = abs(self._commanded.step.position - self._stopping.step.position)
        return self.after(last, self._commanded).widened(0.0 if self.reported else apart, 0.0)
