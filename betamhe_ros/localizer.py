"""The `Localizer`, which the nodes, the replay and other programs all use.

It takes the inputs and gives the answers. The algorithm is `Core.step`, in `localization/core.py`.
"""

from __future__ import annotations

import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros import arguments
from betamhe_ros.errors import InputError
from betamhe_ros.localization.core import Core
from betamhe_ros.localization.external.inbox import FixInbox
from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.lasting_errors import lasting_covariance
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status, WallChanges
from betamhe_ros.localization.predictor import Predictor
from betamhe_ros.localization.publication import JumpWatch
from betamhe_ros.localization.references import References
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.start_pose import start_belief, start_posterior
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import (
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Velocity,
)
from betamhe_ros.preprocessing.preprocessor import Preprocessor, Skipped
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import DetectorSettings, LocalizerSettings, Settings

# Standard deviations by which a pose may differ on a new map of the same site
REDRAWN_POSITION = 0.05  # m
REDRAWN_HEADING = 0.02  # rad

FileName = str | os.PathLike[str]


class Localizer:
    """Give it the vehicle's motion as it comes, and each scan. It answers each scan with the pose.

    Units are metres, radians and seconds. A pose is that of the vehicle in the map. Later releases
    keep `from_files`, `set_pose` and the four methods named `add_odometry`, `add_velocity`,
    `add_external_pose` and `add_scan`. The other members serve the nodes and the commands.
    """

    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, grid: Grid | None = None
    ) -> None:
        self.landmarks = landmarks
        self.grid = grid
        self.settings = settings
        self.dropped: Counter[str] = Counter()  # messages that were not used, by cause
        self._detector = DetectorSettings()
        self._fixes = FixInbox(self.dropped)
        self._preprocessor = Preprocessor(landmarks.ids, settings, self.dropped, self._start)
        self._predictor = Predictor(settings)
        self._references = References()
        self._references.use_landmarks(landmarks, settings)
        self._references.use_grid(grid, settings)
        self._core = Core(self._references, self._preprocessor, self._predictor, settings)
        self._start()

    # For any program

    @classmethod
    def from_files(
        cls,
        grid: FileName | None = None,
        landmarks: FileName | None = None,
        params: FileName | None = None,
        **settings: object,
    ) -> Localizer:
        """Make a localizer from a grid's YAML file, a landmarks' CSV file, or both.

        `params` is a parameter file. The maps and the `settings` that are given here override it.
        """
        from betamhe_ros.formats.grids import load_grid
        from betamhe_ros.formats.maps import load_map
        from betamhe_ros.formats.parameters import read_parameters

        values: dict[str, object] = {}
        if params is not None:
            values |= read_parameters(_file_name("params", params))
        values |= settings
        if grid is not None:
            values["grid_file"] = _file_name("grid", grid)
        if landmarks is not None:
            values["map_file"] = _file_name("landmarks", landmarks)
        chosen = Settings().updated(values)
        localizer = cls(load_map(chosen.localizer), chosen.localizer, load_grid(chosen.localizer))
        localizer._detector = chosen.detector
        return localizer

    def add_odometry(self, stamp: float, x: float, y: float, yaw: float) -> None:
        """Take the pose that the wheels have summed up by this time, in a frame of their own."""
        stamp = arguments.stamp_of(stamp)
        pose = arguments.pose_of(x, y, yaw)
        self.add_motion(Velocity(stamp, 0.0, 0.0, measured=True, received=stamp, pose=pose))

    def add_velocity(self, stamp: float, forward: float, turn: float) -> None:
        """Take a commanded speed and turn rate, which hold from this time until the next."""
        stamp = arguments.stamp_of(stamp)
        forward = arguments.number("forward", forward)
        turn = arguments.number("turn", turn)
        self.add_motion(Velocity(stamp, forward, turn, received=stamp))

    def set_pose(self, x: float, y: float, yaw: float) -> None:
        """Start from a pose that is right to about 25 cm and 10°. The scans then test it."""
        self.start_at(arguments.pose_of(x, y, yaw))

    def add_external_pose(
        self, stamp: float, x: float, y: float, yaw: float, covariance: ArrayLike
    ) -> None:
        """Take where another system saw the vehicle, with a 3 × 3 covariance over x, y and yaw.

        A yaw variance of 10 or more means that it gives no heading.
        """
        pose = arguments.pose_of(x, y, yaw)
        self.add_fix(arguments.external_pose_of(arguments.stamp_of(stamp), pose, covariance))

    def add_scan(
        self,
        stamp: float,
        ranges: ArrayLike,
        angle_min: float | None = None,
        angle_increment: float | None = None,
        *,
        range_min: float = 0.0,
        range_max: float = math.inf,
        time_increment: float = 0.0,
        intensities: ArrayLike | None = None,
    ) -> Localization:
        """Take a scan, given as in ROS's LaserScan, and return the pose at its stamp."""
        if angle_min is None or angle_increment is None:
            raise InputError("a scan needs angle_min and angle_increment, in radians")
        scan = arguments.scan_of(
            arguments.stamp_of(stamp),
            ranges,
            angle_min=angle_min,
            angle_increment=angle_increment,
            range_min=range_min,
            range_max=range_max,
            time_increment=time_increment,
            intensities=intensities,
        )
        return self.update(detect(scan, self._detector)) or self.predict(scan.time)

    # For the nodes and the commands

    def update(self, detections: Detections) -> Localization | None:
        """Return the pose at a scan's stamp, or None if the scan is dropped."""
        prepared = self._preprocessor.take(detections)
        if isinstance(prepared, Skipped):
            return self._without_scan(prepared)
        self._core.step(prepared)
        return self._report(prepared.tick.stamp, of_new_scan=True)

    def predict(self, time: float) -> Localization:
        """Return the pose at a time after the last scan, by dead reckoning alone."""
        found = self._report(time, of_new_scan=False)
        latest = self._preprocessor.timekeeper.latest
        best = self._core.posterior.best
        if found.pose is None or latest is None or best is None:
            return Localization(time, Status.LOST, reason=found.reason or "no scan yet")
        reason = f"no scan for {time - latest.stamp:.1f} s"
        timeout = self.settings.dead_reckoning_timeout
        unseen_for = abs(time - latest.stamp)
        if self._core.limits.dead_reckoning_timeout <= timeout:  # it is not loosened for a grid
            unseen_for += best.coasting.blind_for
        if not unseen_for <= timeout:
            return Localization(time, Status.LOST, reason=reason)
        return replace(found, status=Status.DEAD_RECKONING, reason=reason)

    def add_motion(self, velocity: Velocity) -> None:
        self._preprocessor.timekeeper.add(velocity)

    def add_fix(self, fix: ExternalPose) -> None:
        if self._fixes.add(fix) and not self._references.external:
            self._references.use_external_poses(self._fixes)
            self._core.configure(self.settings)
            self._core.restart_searches()

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """Take the lidar's mounting from TF. The setting `lidar_mounting` overrides it."""
        before = self.mounting
        self._preprocessor.sensor.mount(mounting)
        if self.mounting != before and self._predictor.mounting_check.fault:
            self._predictor.forget_mounting()

    def start_at(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Start from a pose that a person gives. The scans then confirm or overrule it."""
        self._restart(start_posterior(start_belief(pose, covariance)))

    def relocalize(self) -> None:
        """Forget the pose, and search the whole map for it."""
        self._restart(Posterior())

    def set_maps(self, landmarks: LandmarkMap, grid: Grid | None) -> None:
        """Change to another floor. The pose is a start pose there, and nothing else is kept."""
        self.landmarks = landmarks
        self._preprocessor.sensor.name_landmarks(landmarks.ids)
        self._references.use_landmarks(landmarks, self.settings)
        self.set_grid(grid)

    def set_grid(self, grid: Grid | None) -> None:
        """Replace the grid. The pose is a start pose on the new one."""
        self.grid = grid
        self._references.use_grid(grid, self.settings)
        self._core.configure(self.settings)
        best = self._core.posterior.best
        if best and best.is_published:
            belief = best.belief.widened(REDRAWN_POSITION, REDRAWN_HEADING)
            self._restart(start_posterior(belief, wheels_of=best.state))
        else:
            self.relocalize()

    def configure(self, settings: LocalizerSettings) -> None:
        """Change settings while running. The pose carries on from where it is."""
        self.settings = settings
        self._preprocessor.configure(settings)
        self._predictor.configure(settings)
        for reference in self._references:
            reference.configure(settings)
        self._core.configure(settings)

    def sweep_timing(self, frame: str) -> SweepTiming:
        """Return when the beams of a lidar are really taken, as far as the data have shown."""
        return self._preprocessor.sensor.timing(frame)

    @property
    def scan_period(self) -> float:
        return self._preprocessor.timekeeper.clock.wait

    @property
    def mounting(self) -> Mounting:
        return self._preprocessor.sensor.mounting

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self._references.landmarks.faults if self._references.landmarks else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return what the data show to be wrong with the set-up."""
        of_lidar = self._preprocessor.sensor.warnings + self._predictor.mounting_check.warnings
        return of_lidar + self._fixes.warnings

    @property
    def wall_changes(self) -> WallChanges:
        if self._references.grid:
            return self._references.grid.changes
        nowhere = np.empty(0, dtype=complex)
        return WallChanges(gone=nowhere, appeared=nowhere, size=0.0)

    @property
    def motion_source(self) -> str:
        """Return one of "odometry", "commands" and "none"."""
        return self._preprocessor.timekeeper.source

    @property
    def velocity(self) -> Velocity:
        return self._preprocessor.timekeeper.velocity

    def _start(self) -> None:
        if self.settings.initial_pose:
            self.start_at(Pose(*self.settings.initial_pose))
        else:
            self.relocalize()

    def _restart(self, posterior: Posterior) -> None:
        self._predictor.reset()
        self._references.restart()
        self._core.start(posterior)
        self._jumps = JumpWatch()

    def _report(self, time: float, of_new_scan: bool) -> Localization:
        """Return the estimate of the last scan, moved on to this time by the wheels."""
        core = self._core
        mounting_fault = self._predictor.mounting_check.fault
        if mounting_fault:
            return Localization(time, Status.LOST, reason=mounting_fault)
        reliability, belief, _ = core.estimate
        best = core.posterior.best
        if belief is None or best is None:
            reason = core.reason_for_no_pose(len(self.landmarks))
            return Localization(time, Status.LOST, reason=reason, reliability=reliability)

        jump = self._jumps.jump_to(belief.pose, self._predictor.odometry_pose)
        motion = self._preprocessor.since_scan(time)
        if motion:
            belief = belief.moved(self._predictor.motion_model.step(motion))
        is_tracking = best.is_supported
        solution = core.solution if of_new_scan else Solution()
        return Localization(
            time=time,
            status=Status.TRACKING if is_tracking else Status.DEAD_RECKONING,
            pose=belief.pose,
            covariance=belief.covariance
            + lasting_covariance(best, self._preprocessor, self.settings),
            reason="" if is_tracking else "the map does not bear the pose out here",
            sightings=solution.sightings,
            iterations=solution.iterations,
            solve_time=solution.seconds,
            reliability=reliability,
            jump=jump,
            external_weights=core.external_weights if of_new_scan else (),
        )

    def _without_scan(self, why: Skipped) -> Localization | None:
        stamp = self._preprocessor.timekeeper.stamp
        if why is Skipped.DROPPED:
            return None
        if why is Skipped.UNMOUNTED:
            return Localization(stamp, Status.LOST, reason=self._preprocessor.sensor.problem)
        if why is Skipped.STRAY_SECTOR:
            return self.predict(stamp)
        return self._report(stamp, of_new_scan=False)


def _file_name(name: str, value: object) -> str:
    if not isinstance(value, (str, os.PathLike)) or not str(value):
        raise InputError(f"{name} must be the name of a file, not {value!r:.40}")
    return str(os.fspath(value))
