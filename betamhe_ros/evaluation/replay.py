"""The offline pipeline: the stages that the nodes run, as generators over a bag's events."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.formats.events import Event, StartPose, TruePose
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import (
    Cloud,
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Scan,
    Velocity,
)
from betamhe_ros.settings import DetectorSettings
from betamhe_ros.simulation.faults import Faults, RangeFaults


def detected(events: Iterable[Event], settings: DetectorSettings) -> Iterator[Event]:
    """What `lidar_node` does: scans and clouds become detections."""
    for event in events:
        yield detect(event, settings) if isinstance(event, (Scan, Cloud)) else event


def with_outliers(events: Iterable[Event], faults: Faults) -> Iterator[Event]:
    """What `outlier_node` does."""
    stage = RangeFaults(faults)
    for event in events:
        yield stage.apply(event) if isinstance(event, Detections) else event


def localize(events: Iterable[Event], localizer: Localizer) -> Iterator[Localization | TruePose]:
    """What `estimator_node` does. The ground truth goes past the localizer, never into it."""
    for event in events:
        if isinstance(event, Detections):
            localization = localizer.update(event)
            if localization is not None:
                yield localization
        elif isinstance(event, Velocity):
            localizer.add_motion(event)
        elif isinstance(event, ExternalPose):
            localizer.add_fix(event)
        elif isinstance(event, (Mounting, NoMounting)):
            localizer.mount(event)
        elif isinstance(event, StartPose) and event.pose is not None:
            localizer.start_at(event.pose, event.covariance)
        elif isinstance(event, StartPose):
            localizer.relocalize()
        elif isinstance(event, TruePose):
            yield event


def tracked(events: Iterable[Event], localizer: Localizer) -> PoseLog:
    """The whole run of `localizer` over events that are already detected."""
    log = PoseLog()
    for item in localize(events, localizer):
        log.add(item)
        if isinstance(item, Localization):
            log.note_faults(localizer.faults, item.time)
    return log
