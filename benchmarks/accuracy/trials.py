"""A drive with its maps and settings, and what the localizer makes of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.tables import Figures, Row, Size, verdict
from benchmarks.editing import first_scans, scan_indices
from benchmarks.recordings import BUILDING_FAR_OFF, BUILDINGS, events_of, recording
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.replay import detected, tracked, with_outliers
from betamhe_ros.evaluation.scoring import FAR_OFF, score
from betamhe_ros.formats.events import Event
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localizer import Localizer
from betamhe_ros.settings import DetectorSettings, LocalizerSettings, Settings
from betamhe_ros.simulation.faults import Faults, SceneFaults

_GRACE = 1.0  # s for which a start pose may be believed against the scans


@dataclass(frozen=True)
class Trial:
    events: list[Event]  # detected
    landmarks: LandmarkMap
    grid: Grid | None = None
    settings: LocalizerSettings = field(default_factory=LocalizerSettings)
    far_off: float = FAR_OFF

    @property
    def scans(self) -> int:
        return len(scan_indices(self.events))

    def track(self, **changes: object) -> PoseLog:
        localizer = Localizer(self.landmarks, self.settings.updated(changes), self.grid)
        return tracked(self.events, localizer)

    def figures(self, track: PoseLog | None = None) -> Figures:
        scored = score(self.track() if track is None else track, self.far_off)
        return Figures(
            math.nan if scored.position_rmse is None else 100 * scored.position_rmse,
            100 * scored.posed_scans / self.scans,
            scored.misleading_poses or 0,
            100 * (scored.share_inside_95_ellipse or 0.0),
        )


def recorded(bag: Path, size: Size, faults: Faults | None = None, **changes: object) -> Trial:
    """As `betamhe replay` has it, with `changes` for `--set`."""
    settings = Settings().updated(changes)
    faults = faults or Faults()
    landmarks = load_map(settings.localizer)
    grid = load_grid(settings.localizer)
    events = SceneFaults(faults, settings, landmarks, grid).apply(events_of(bag, settings))
    events = with_outliers(detected(first_scans(events, size.scans), settings.detector), faults)
    far_off = BUILDING_FAR_OFF if bag.name in BUILDINGS else FAR_OFF
    return Trial(list(events), landmarks, grid, settings.localizer, far_off)


def simulated(events: Iterable[Event], landmarks: LandmarkMap) -> Trial:
    return Trial(list(detected(events, DetectorSettings())), landmarks)


def map_of(site: str) -> str:
    return str(recording(f"{site}_landmarks.csv"))


def grid_of(site: str) -> str:
    return str(recording(f"{site}_grid.yaml"))


def posed(track: PoseLog) -> NDArray[np.bool_]:
    return np.isfinite(track.poses[:, 0])


def lost_for_good(what: str, tracks: Iterable[PoseLog]) -> Row:
    """For runs that begin with the right start pose, and cannot be right after it."""
    lasts = [float(track.elapsed[posed(track)].max(initial=0.0)) for track in tracks]
    late = sum(last > _GRACE for last in lasts)
    measured = f"no pose after {max(lasts):.2f} s" + (f"; late in {late}" if late else "")
    return verdict(what, measured, f"lost within {_GRACE:g} s, for good", not late)
