"""What the layers between the core and the `Localizer` may read of a running localizer."""

from __future__ import annotations

from typing import Protocol

from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import LandmarkFault, WallChanges
from betamhe_ros.preprocessing.inputs import Mounting, Velocity
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.settings import LocalizerSettings


class LocalizerView(Protocol):
    """`Localizer` reads files, so it stands above the diagnosis and the formats that watch it."""

    landmarks: LandmarkMap
    grid: Grid | None
    settings: LocalizerSettings

    @property
    def mounting(self) -> Mounting: ...

    @property
    def velocity(self) -> Velocity: ...

    @property
    def motion_source(self) -> str: ...

    @property
    def faults(self) -> tuple[LandmarkFault, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def wall_changes(self) -> WallChanges: ...

    def sweep_timing(self, frame: str) -> SweepTiming: ...
