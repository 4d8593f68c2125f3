"""The localizer: predict, observe, solve, weigh, report."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.grid.reference import GridWalls
from betamhe_ros.localization.hypotheses.estimators import Estimators
from betamhe_ros.localization.hypotheses.hints import hinted_belief
from betamhe_ros.localization.hypotheses.reasons import why_lost
from betamhe_ros.localization.hypotheses.reckoning import Reckoning
from betamhe_ros.localization.hypotheses.rivals import HINT, Rivals
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.landmarks.observation import MAX_SIGHTINGS
from betamhe_ros.localization.landmarks.reference import Landmarks
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status, WallChanges
from betamhe_ros.localization.references.misfits import misfits
from betamhe_ros.preprocessing.agreement import Agreement
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting, Velocity
from betamhe_ros.preprocessing.preprocessor import NoSight, Preprocessor
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

REDRAWN = (0.05, 0.02)  # m and rad by which a new grid of the same site may differ


class Localizer:
    """Give it velocities as they come and each scan's detections; it answers with the pose."""

    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, grid: Grid | None = None
    ) -> None:
        self.landmarks, self.settings = landmarks, settings
        self.dropped: Counter[str] = Counter()
        self._intake = Preprocessor(landmarks.ids, settings, self.dropped, on_restart=self._start)
        self._keeper, self._sensor = self._intake.keeper, self._intake.sensor
        self._cones = Landmarks(landmarks, settings) if len(landmarks) else None
        self._rivals = Rivals()
        self._reckoning = Reckoning(self._rivals, settings)
        self.set_grid(grid)
        self._start()

    def update(self, detections: Detections) -> Localization | None:
        """The pose at a scan's stamp, or None if the scan is dropped."""
        sight = self._intake.take(detections)
        if isinstance(sight, NoSight):
            return self._without_view(sight)
        tick, view, rivals, reckoning = sight.tick, sight.view, self._rivals, self._reckoning

        carried = reckoning.predict(tick, view)  # and observe the map from each prediction
        rivals.solve()
        rivals.weigh(tick.time, tick.motion.elapsed, carried)
        reckoning.review(tick, view, carried)
        rivals.look_around(view, reckoning.scene)
        rivals.settle(tick.motion.elapsed)
        leader = rivals.leader
        held = leader if leader and leader.supported and leader.confirmed else None

        def against_map(lags: Floats) -> Misfits | None:
            walls = self._walls.walls if self._walls else None
            return held and misfits(view, lags, held.belief.pose, self.landmarks, walls)

        self._intake.review(sight, reckoning.scene.pose, carried or bool(held), against_map)
        return self._report(tick.stamp)

    def predict(self, time: float) -> Localization:
        """The pose at a time after the last scan, by dead reckoning alone."""
        belief, leader, latest = self._verdict, self._rivals.leader, self._keeper.latest
        if belief is None or leader is None or latest is None:
            return Localization(time, Status.LOST, reason=self._reason)
        reason = f"no scan for {time - latest.stamp:.1f} s"
        if not leader.blind + abs(time - latest.stamp) <= self.settings.dead_reckoning_timeout:
            return Localization(time, Status.LOST, reason=reason)
        return Localization(time, Status.DEAD_RECKONING, *self._published(belief, time), reason)

    def add_velocity(self, velocity: Velocity) -> None:
        self._keeper.add(velocity)

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """Take the lidar's mounting from TF. The setting `lidar_mounting` overrides it."""
        self._sensor.mount(mounting)

    def set_pose(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Start from a pose that a person gives. The map then confirms or overrules it."""
        hint = hinted_belief(pose, covariance)
        self.relocalize()
        self._rivals.start(hint)

    def relocalize(self) -> None:
        """Forget the pose, and search the whole map for it."""
        self._rivals.start(None)
        self._reckoning.restart()
        if self._cones:
            self._cones.known.health.records.clear()

    def set_grid(self, grid: Grid | None) -> None:
        """Replace the grid. The pose carries on if the new walls bear it out."""
        self.grid = grid
        self._walls = None if grid is None else GridWalls(grid, self.settings)
        self._rivals.doubt(HINT, REDRAWN)
        self.configure(self.settings)

    def configure(self, settings: LocalizerSettings) -> None:
        """Change settings while running. The pose carries on from where it is."""
        if Mounting.of(settings) != Mounting.of(self.settings):
            self._reckoning.agreement = Agreement()
        self.settings = settings
        references = [each for each in (self._cones, self._walls) if each]
        for part in (self._keeper, self._sensor, self._reckoning, *references):
            part.configure(settings)
        sightings = min(len(self.landmarks), MAX_SIGHTINGS)
        estimators = Estimators(settings, sightings, settings.has_grid or self.grid is not None)
        self._rivals.configure(settings, references, estimators)

    def sweep_timing(self, frame: str) -> SweepTiming:
        """When the beams of a lidar are really taken, as far as the data have shown."""
        return self._sensor.timing(frame)

    @property
    def scan_period(self) -> float:
        return self._keeper.clock.wait

    @property
    def mounting(self) -> Mounting:
        return self._sensor.mounting

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self._cones.known.health.faults if self._cones else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the data show to be wrong with the set-up."""
        return self._sensor.warnings + self._reckoning.agreement.warnings

    @property
    def wall_changes(self) -> WallChanges:
        nowhere = np.empty(0, dtype=complex)
        return self._walls.changes.found() if self._walls else WallChanges(nowhere, nowhere, 0.0)

    @property
    def motion_source(self) -> str:
        """One of "odometry", "commands" and "none"."""
        return self._keeper.source

    @property
    def velocity(self) -> Velocity:
        return self._keeper.velocity

    def _start(self) -> None:
        self.relocalize()
        if self.settings.initial_pose:
            self.set_pose(Pose(*self.settings.initial_pose))

    @property
    def _verdict(self) -> Belief | None:
        return None if self._reckoning.agreement.askew else self._rivals.verdict

    @property
    def _reason(self) -> str:
        reason = why_lost(self._rivals, len(self.landmarks), self.grid is not None)
        return self._reckoning.agreement.askew or reason

    def _report(self, stamp: float) -> Localization:
        belief, leader = self._verdict, self._rivals.leader
        if belief is None or leader is None:
            return Localization(stamp, Status.LOST, reason=self._reason)
        status, reason = Status.TRACKING, ""
        if not leader.supported:
            status, reason = Status.DEAD_RECKONING, "nothing on the map is where it is expected"
        sightings = tuple([each for each in leader.sightings if each.detection >= 0])
        return Localization(
            stamp, status, *self._published(belief, stamp), reason,
            sightings, leader.iterations, leader.solve_time, 1 / (1 + np.exp(-leader.odds.value)),
        )  # fmt: skip

    def _without_view(self, why: NoSight) -> Localization | None:
        stamp = self._keeper.stamp
        if why is NoSight.DROPPED:
            return None
        if why is NoSight.UNMOUNTED:
            return Localization(stamp, Status.LOST, reason=self._sensor.problem)
        if why is NoSight.STRAY_SECTOR:
            return self.predict(stamp)
        return replace(self._report(stamp), sightings=(), iterations=0, solve_time=0.0)

    def _published(self, belief: Belief, time: float) -> Belief:
        settings = self.settings
        if motion := self._intake.since_view(time):
            belief = belief.moved(self._reckoning.noise.step(motion))
        return belief.widened(settings.lasting_position_noise, settings.lasting_heading_noise)
