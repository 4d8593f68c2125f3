"""From a lidar's messages to views on the localizer's clock, and back what they teach of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from betamhe_ros.localization.geometry import Floats, Pose
from betamhe_ros.localization.hypotheses.hypothesis import Hypothesis
from betamhe_ros.localization.inputs import Detections
from betamhe_ros.localization.motion.odometer import Motion
from betamhe_ros.localization.motion.timekeeper import Tick, Timekeeper
from betamhe_ros.localization.references.grid.reference import GridWalls
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.references.misfits import misfits
from betamhe_ros.localization.sensing.sensor import Sensor
from betamhe_ros.localization.sensing.timing import Misfits
from betamhe_ros.localization.sensing.turn import LONGEST_TURN, Turn
from betamhe_ros.localization.sensing.view import View
from betamhe_ros.localization.settings import LocalizerSettings


class Sight(NamedTuple):
    tick: Tick
    view: View
    turn: Turn  # as it came


class NoSight(Enum):
    DROPPED = auto()
    UNMOUNTED = auto()
    SECTOR = auto()  # of a turn that is not over
    STRAY_SECTOR = auto()  # the same, with no whole turn just before it


class Intake:
    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, dropped: Counter[str],
        on_restart: Callable[[], None],
    ) -> None:  # fmt: skip
        """`on_restart` is called when the clock has jumped back."""
        self._landmarks, self._on_restart = landmarks, on_restart
        self.keeper = Timekeeper(settings, dropped)
        self.sensor = Sensor(landmarks, settings, dropped, self.keeper.odometer)

    def take(self, detections: Detections) -> Sight | NoSight:
        keeper, sensor = self.keeper, self.sensor
        taken = keeper.admit(detections, sensor.continues(detections))
        if taken is None:
            return NoSight.DROPPED
        if keeper.restarted:
            self._on_restart()
        if sensor.problem:
            return NoSight.UNMOUNTED
        turn = sensor.gather(detections, taken)
        if turn is None:
            follows = keeper.latest and keeper.stamp - keeper.latest.stamp <= LONGEST_TURN
            return NoSight.SECTOR if follows else NoSight.STRAY_SECTOR
        tick = keeper.tick(turn.taken, detections.frame, sensor.offset)
        return Sight(tick, sensor.place(turn, tick.time), turn)

    def review(
        self, sight: Sight, leader: Hypothesis | None, walls: GridWalls | None, reckoned: Pose,
        carried: bool,
    ) -> None:  # fmt: skip
        """Learn the lidar's sweep and the vehicle's body. `reckoned` is the pose in a frame that
        does not jump, and `carried` whether the vehicle's own scans showed the way there."""
        held = leader if leader and leader.supported and leader.confirmed else None

        def against_map(lags: Floats) -> Misfits | None:
            if held is None:
                return None
            surfaces = walls.walls if walls else None
            return misfits(sight.view, lags, held.belief.pose, self._landmarks, surfaces)

        seen = carried or held is not None
        self.sensor.review(sight.turn, sight.tick.time, reckoned, seen, against_map)

    def since_view(self, time: float) -> Motion | None:
        """The motion from the newest view to a time, if that is another."""
        latest = self.keeper.latest
        if latest is None or time == latest.time:
            return None
        return self.sensor.mended(self.keeper.until(time), time - latest.time)
