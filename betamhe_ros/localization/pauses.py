"""What a vehicle may have done while no scan came."""

from __future__ import annotations

from betamhe_ros.localization.belief import Belief, Step
from betamhe_ros.localization.recovery import Guess

# How far a vehicle that stops still creeps, as standard deviations; seen on the warehouse runs
CREEP = 0.02  # m
CREEP_TURN = 0.025  # rad
# A vehicle that turned on the spot, unreported, did so about this fast and at most about this far
TURN_RATE = 0.3  # rad/s
MAX_TURN = 1.5  # rad


def guesses_after_pause(
    last: Belief, commanded: Step, stopping: Step, duration: float, reported: bool
) -> list[Guess]:
    """It went on as its velocities say, or stopped, or turned on the spot. The likeliest first.

    `reported` says that velocities kept coming. If they fell silent with the scans, the last one
    means little: recorders and drivers often pause when the vehicle stops.
    """
    went_on = last.moved(commanded)
    stopped = last.moved(stopping).widened(CREEP, CREEP_TURN)
    turned = stopped.widened(CREEP, min(TURN_RATE * duration, MAX_TURN))
    order = (went_on, stopped, turned) if reported else (stopped, went_on, turned)
    return [Guess(belief, weight=-rank) for rank, belief in enumerate(order)]
