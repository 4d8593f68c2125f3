"""A recorded drive as the paper uses it: short pieces, with every landmark already identified."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import LEAST_WEIGHT
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections, ExternalPose, Mounting, Velocity
from betamhe_ros.preprocessing.sensor import Sensor
from betamhe_ros.preprocessing.timekeeper import Tick, Timekeeper
from betamhe_ros.registration.geometry import Floats, Indices
from betamhe_ros.settings import LocalizerSettings, Settings, with_usual_estimator

STEPS = 100


class IdentifiedScan(NamedTuple):
    """One scan, and the motion since the one before."""

    time: float
    duration: float  # NaN after a pause
    control: tuple[float, float]  # the distance driven and the angle turned
    landmarks: Indices  # in the map
    measured: Floats  # range and bearing to each of them
    geometry: Floats  # for each of them its x and y in the map, and the lidar's on the vehicle


@dataclass(frozen=True, eq=False)
class Piece:
    """`STEPS` scans without a pause. `truth` begins one scan earlier, with the start."""

    samples: list[IdentifiedScan]
    truth: Floats


def cut_pieces(
    name: str, events: Iterable[Event], settings: Settings, landmarks: LandmarkMap
) -> list[Piece]:
    """Cut the drive `name` into pieces that have their ground truth. No two overlap."""
    identifier = _Identifier(landmarks, settings.localizer)
    true_poses = []
    samples: list[IdentifiedScan] = []
    for event in detected(events, settings.detector):
        if isinstance(event, TruePose):
            true_poses.append((event.time, *event.pose))
        else:
            samples += identifier.follow(event)
    if not true_poses:
        raise InputError(f"{name} has no ground truth, which gives each piece its start and score")
    truth = Truth(true_poses).at([sample.time for sample in samples])
    known = np.isfinite(truth[:, 0])
    pieces = []
    start = 0
    for index, sample in enumerate(samples):
        if not (known[index] and known[start] and sample.duration > 0):
            start = index
        elif index - start == STEPS:
            pieces.append(Piece(samples[start + 1 : index + 1], truth[start : index + 1]))
            start = index
    if not pieces:
        raise InputError(f"{name} has no {STEPS} scans in a row with ground truth and no pause")
    pieces = [piece for piece in pieces if _mostly_sighted(piece)]
    if not pieces:
        raise InputError(f"{name}: the map's landmarks were not found in it; check --map")
    return pieces


def _mostly_sighted(piece: Piece) -> bool:
    return sum(len(sample.landmarks) > 0 for sample in piece.samples) > STEPS / 2


class _Identifier:
    """A localizer, which never sees the ground truth, says which detection is which landmark."""

    def __init__(self, landmarks: LandmarkMap, settings: LocalizerSettings) -> None:
        self._localizer = Localizer(landmarks, with_usual_estimator(settings))
        self._sensor = Sensor(landmarks.ids, settings, Counter())
        self._timekeeper = Timekeeper(settings)

    def follow(self, event: Event) -> Iterator[IdentifiedScan]:
        if isinstance(event, Velocity):
            self._localizer.add_motion(event)
            self._timekeeper.add(event)
        elif isinstance(event, ExternalPose):
            self._localizer.add_fix(event)
        elif isinstance(event, Mounting):
            self._localizer.mount(event)
            self._sensor.mount(event)
        elif isinstance(event, Detections):
            tick = self._timekeeper.advance(event)
            found = self._localizer.update(event)
            if tick and found:
                sighted = [s for s in found.sightings if s.range_weight > LEAST_WEIGHT]
                yield self._sample(tick, event, {s.landmark: s.detection for s in sighted})

    def _sample(
        self, tick: Tick, detections: Detections, identified: dict[int, int]
    ) -> IdentifiedScan:
        view = self._sensor.view(detections)
        mounting = self._localizer.mounting
        rows = np.searchsorted(view.indices, list(identified.values()))
        landmarks = np.array(list(identified), dtype=np.intp)
        lidar = np.tile([mounting.x, mounting.y], (len(rows), 1))
        return IdentifiedScan(
            time=tick.time,
            duration=np.nan if tick.paused else tick.motion.duration,
            control=(tick.motion.step.x, tick.motion.step.yaw),
            landmarks=landmarks,
            measured=np.column_stack([view.ranges[rows], view.bearings[rows]]),
            geometry=np.hstack([self._localizer.landmarks.positions[landmarks], lidar]),
        )
