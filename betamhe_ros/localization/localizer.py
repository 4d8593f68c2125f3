"""The localizer: predict, associate, solve, check."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Set

import numpy as np

from betamhe_ros.localization.geometry import Floats, Pose
from betamhe_ros.localization.hypotheses.hints import hinted_belief
from betamhe_ros.localization.hypotheses.pauses import Pause
from betamhe_ros.localization.hypotheses.recovery import Continuity, Guess, Recovery
from betamhe_ros.localization.hypotheses.track import Solution, Track
from betamhe_ros.localization.inputs import Detections, Mounting, NoMounting, Velocity
from betamhe_ros.localization.limits import MAX_DETECTIONS
from betamhe_ros.localization.motion.belief import Belief, ProcessNoise
from betamhe_ros.localization.motion.clock import ScanClock
from betamhe_ros.localization.motion.odometer import Motion, Odometer
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status, WallChanges
from betamhe_ros.localization.references.alignment import Fit
from betamhe_ros.localization.references.anchors import Anchors
from betamhe_ros.localization.references.association import Surroundings, associate, is_sharp
from betamhe_ros.localization.references.grid import Grid
from betamhe_ros.localization.references.health import LandmarkHealth
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.scene import Scene, nearest_objects
from betamhe_ros.localization.sensing.sensor import Sensor, View
from betamhe_ros.localization.settings import LocalizerSettings

SUPPORT_SCANS = 3  # a track with fewer than two landmarks over this many scans may be wrong


class Localizer:
    """Give it velocities as they come and each scan's detections; it answers with the pose."""

    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, grid: Grid | None = None
    ) -> None:
        self.landmarks, self.settings, self.grid = landmarks, settings, grid
        self._unmounted = ""
        self.warnings: tuple[str, ...] = ()
        self.wall_changes = WallChanges(np.empty(0, complex), np.empty(0, complex), 0.1)
        self.dropped: Counter[str] = Counter()
        self._clock = ScanClock()
        self._odometer = Odometer(settings, self.dropped)
        self._noise = ProcessNoise(settings)
        self._sensor = Sensor(landmarks, settings, self.dropped)
        self._surroundings = Surroundings(landmarks, self._sensor)
        self._scene = Scene(self._sensor)
        self._health = LandmarkHealth(landmarks, self._sensor)
        self._recovery = Recovery(landmarks, self._sensor, self._scene, self._health)
        self._track = Track(landmarks, self._sensor)
        self._support: deque[Set[int]] = deque(maxlen=SUPPORT_SCANS)
        self._anchors: Anchors | None = None  # while no landmark is seen
        self._start()

    def update(self, detections: Detections) -> Localization | None:
        """The pose at a scan's stamp, or None if the scan is dropped."""
        motion = self._advance(detections)
        if motion is None:
            return None
        if self._unmounted and not self.settings.mounting:
            return Localization(self._time, Status.LOST, reason=self._unmounted)
        view = self._sensor.view(detections)
        self._predict(motion, view)
        solution = self._resume(view) if self._recovery.guesses else self._follow(view)
        if len(solution.confirmed) < 2:
            solution = self._doubt(view, solution)
        else:
            self._scene.add(view)
            self._recovery.confirm()
        self._check(motion, solution)
        return self._report(solution)

    def predict(self, time: float) -> Localization:
        """The pose at a time after the last scan, by dead reckoning alone."""
        belief, latest = self._track.belief, self._clock.latest
        if belief is None or latest is None:
            return Localization(time, Status.LOST, reason=self._recovery.reason)
        reason = f"no scan for {time - latest.time:.1f} s"
        unconfirmed = self._track.unconfirmed + abs(time - latest.time)
        if not unconfirmed <= self.settings.dead_reckoning_timeout:
            return Localization(time, Status.LOST, reason=reason)
        self._odometer.settle(self._clock.place)
        motion = self._odometer.between(latest.time - self.settings.lidar_delay, time)
        pose, covariance = self._published(belief.moved(self._noise.step(motion)))
        return Localization(time, Status.DEAD_RECKONING, pose, covariance, reason)

    def add_velocity(self, velocity: Velocity) -> None:
        self._odometer.add(velocity)

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """Take the lidar's mounting from TF. The setting `lidar_mounting` overrides it."""
        self._unmounted = mounting.reason if isinstance(mounting, NoMounting) else ""
        if isinstance(mounting, Mounting):
            self._sensor.mount(mounting)

    def set_grid(self, grid: Grid | None) -> None:
        self.grid = grid

    def set_pose(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Start from a pose that a person gives. The landmarks then confirm or overrule it."""
        hint = hinted_belief(pose, covariance)
        self.relocalize()
        self._track.start(hint)
        self._recovery.guesses = [Guess(hint, hinted=True)]

    def relocalize(self) -> None:
        """Forget the pose, and find it again from the pattern of landmarks."""
        self._track.stop()
        self._recovery.forget()
        self._health.forget()
        self._noise.reset()
        self._support.clear()

    def configure(self, settings: LocalizerSettings) -> None:
        """Change settings while running. The pose carries on from where it is."""
        self.settings = self._odometer.settings = self._noise.settings = settings
        self._sensor.configure(settings)
        self._track.configure(settings)

    @property
    def scan_period(self) -> float:
        return self._clock.period

    @property
    def mounting(self) -> Mounting:
        return self._sensor.mounting

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self._health.faults

    @property
    def motion_source(self) -> str:
        """One of "odometry", "commands" and "none"."""
        return self._odometer.source(self._time)

    @property
    def velocity(self) -> Velocity:
        return self._odometer.velocity(self._time)

    @property
    def _time(self) -> float:
        return self._clock.latest.time if self._clock.latest else 0.0

    def _start(self) -> None:
        self.relocalize()
        self._scene.clear()
        if self.settings.initial_pose:
            self.set_pose(Pose(*self.settings.initial_pose))

    def _advance(self, detections: Detections) -> Motion | None:
        """Move the clock on to a scan. Returns the motion since the one before."""
        running = self._clock.latest is not None
        if len(detections) > MAX_DETECTIONS:
            refusal = f"scan with more than {MAX_DETECTIONS:,} detections"
        else:
            refusal = self._clock.tick(detections.time, detections.received)
        if refusal:
            self.dropped[refusal] += 1
            return None
        previous = self._clock.previous
        if running and previous is None:  # the clock jumped back
            self._odometer.restart()
            self._start()
        self._odometer.settle(self._clock.place)
        delay = self.settings.lidar_delay
        start = previous.time if previous else self._time
        self._odometer.forget(start)
        return self._odometer.between(start - delay, self._time - delay)

    def _predict(self, motion: Motion, view: View) -> None:
        step = self._noise.step(motion)
        last = self._track.belief or self._recovery.likeliest
        self._recovery.move(step)
        if self._clock.paused and last is not None:
            self._bridge(last, motion, view)
            return
        if self._clock.paused:
            self._scene.clear()
        self._scene.move(motion)
        self._track.predict(step, motion.duration)
        if self._track.belief and not self._recovery.guesses and not is_sharp(self._track.belief):
            self._recovery.guesses = [Guess(self._track.belief)]

    def _bridge(self, last: Belief, motion: Motion, view: View) -> None:
        """Get across a pause in the scans. The clutter, too, tells what the vehicle did."""
        pause = Pause(motion, self._time, self._clock.period, self._odometer, self._noise)
        hints = [guess for guess in self._recovery.guesses if guess.hinted]
        self._recovery.guesses = hints or pause.guesses(last)
        for tried in pause.motions:
            if self._scene.is_familiar(view, tried.step):
                self._scene.move(tried._replace(unknown=0.0))
                self._track.carry(pause.after(last, tried), tried.duration)
                return
        self._scene.clear()
        self._recovery.continuity = Continuity.UNKNOWN if pause.reported else Continuity.BROKEN
        self._track.carry(pause.blind(last), motion.duration)

    def _follow(self, view: View) -> Solution:
        """An ordinary scan: match the landmarks where they are expected, and solve."""
        prediction = self._track.belief
        if prediction is None:
            return Solution()
        expected = self._surroundings.expected(prediction.pose)
        matches = associate(view, expected, prediction, self._sensor)
        # With every landmark hidden, what lies on their bearings is the wall behind them.
        in_sight = any(self._support) or any(match.whole for match in matches)
        counting = [m for m in matches if in_sight and self._health.counts(m.landmark)]
        solution = self._track.solve(view, counting)
        assert self._track.belief is not None
        self._track.survey.add(self._health.check(self._track.belief.pose, view, expected, matches))
        if solution.confirmed:
            self._noise.corrected(prediction.pose, self._track.belief.pose)
        if solution.dragged:
            self._recovery.continuity = Continuity.UNKNOWN
        return solution

    def _resume(self, view: View) -> Solution:
        """A scan without a sharp prediction: fit the pattern as a whole near each guess."""
        objects = nearest_objects(view, self._sensor)
        fit = self._recovery.resume(objects)
        if fit is None:
            return Solution()
        self._restart(fit)
        return Solution.of(fit, objects)

    def _catch(self, view: View) -> Solution | None:
        """A jolt or a slipping wheel can put every landmark just outside its gate at once."""
        predicted = self._track.belief
        if predicted is None or not any(self._support):
            return None
        objects = nearest_objects(view, self._sensor)
        fit = self._recovery.after_jolt(predicted, objects)
        if fit is None:
            return None
        self._restart(fit)
        self._noise.corrected(predicted.pose, fit.belief.pose)
        self._scene.clear()
        self._scene.add(view)
        return Solution.of(fit, objects)

    def _doubt(self, view: View, solution: Solution) -> Solution:
        """Too few landmarks vouch for the pose. They may be hidden, or the pose may be wrong."""
        if not solution.confirmed and (caught := self._catch(view)):
            return caught
        if self._scene.is_strange(view):
            self._scene.clear()
            self._support.clear()
            self._recovery.continuity = Continuity.BROKEN
        if not solution.confirmed:
            self._steady(view)
        self._scene.add(view)
        supporters = set(solution.confirmed).union(*self._support)
        if len(supporters) >= 2:
            return solution
        fit = self._recovery.search(self._track.belief, supported=bool(supporters))
        if fit is None:
            return solution
        self._restart(fit)
        return Solution({landmark for landmark, _ in fit.pairs})

    def _steady(self, view: View) -> None:
        belief = self._track.belief
        if belief is not None and self._recovery.continuity is Continuity.UNBROKEN:
            self._anchors = self._anchors or Anchors(self._scene.steady(), belief, self._sensor)
            steadied = self._anchors.steadied(belief, nearest_objects(view, self._sensor))
            self._track.carry(steadied, 0.0)

    def _restart(self, fit: Fit) -> None:
        self._track.jump(fit.belief)
        self._recovery.settle()
        self._noise.reset()
        if len(fit.pairs) >= 2:
            self._recovery.confirm()

    def _check(self, motion: Motion, solution: Solution) -> None:
        """Give up a pose that has gone too long, or too far, without evidence."""
        self._support.append(solution.confirmed)
        belief = self._track.belief
        if not solution.confirmed:
            self._noise.unconfirmed(motion)
        if belief is None:
            return
        usable = len(self.landmarks) - len(self._health.faulty)
        if solution.confirmed:
            self._anchors = None
            self._track.confirm(fully=len(solution.confirmed) >= min(usable, 2))
        jumped = self._recovery.continuity is Continuity.BROKEN and not any(self._support)
        if jumped or self._recovery.contradicted or self._track.is_stale:
            self._track.stop()
            self._recovery.lose(belief)

    def _report(self, solution: Solution) -> Localization:
        belief, time = self._track.belief, self._time
        if belief is None:
            return Localization(time, Status.LOST, reason=self._recovery.reason)
        if delay := self.settings.lidar_delay:
            motion = self._odometer.between(time - delay, time)
            belief = belief.moved(self._noise.step(motion))
        pose, covariance = self._published(belief)
        status, reason = Status.TRACKING, ""
        if not solution.confirmed:
            status, reason = Status.DEAD_RECKONING, "no landmark is where it is expected"
        return Localization(
            time, status, pose, covariance, reason,
            solution.sightings, solution.iterations, solution.solve_time,
        )  # fmt: skip

    def _published(self, belief: Belief) -> Belief:
        settings = self.settings
        return belief.widened(settings.lasting_position_noise, settings.lasting_heading_noise)
