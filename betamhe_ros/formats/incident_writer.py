"""Writes an incident, whole or not at all, and then deletes the node's oldest beyond the limits.

A node runs this module as a program, with a pickled `IncidentOrder` on its standard input. It
prints the new folder, or ends with status 2 and the cause on its standard error.
"""

from __future__ import annotations

import os
import pickle
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from betamhe_ros.errors import MISTAKE, InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES, TimedMessage, timed_messages, write_mcap
from betamhe_ros.formats.disk.scratch import scratch_folder
from betamhe_ros.formats.events import Event, StartPose
from betamhe_ros.formats.grids import GRID_FILE, GRID_IMAGE, write_grid
from betamhe_ros.formats.incidents import (
    INCIDENT_FILE,
    LIVE_POSE_TOPIC,
    PARAMETERS_FILE,
    Incident,
    IncidentOrder,
    RecordedInput,
    RecordedSweep,
    incident_text,
    read_incident,
)
from betamhe_ros.formats.maps import MAP_FILE, map_text
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.formats.ros.names import POSE_WITH_COVARIANCE
from betamhe_ros.formats.storage.folder import METADATA
from betamhe_ros.settings import IncidentSettings, Settings

_BAG_NAME = "incident"
_OWN_FILES = {
    METADATA,
    f"{_BAG_NAME}.mcap",
    INCIDENT_FILE,
    PARAMETERS_FILE,
    MAP_FILE,
    GRID_FILE,
    GRID_IMAGE,
}
_NAME_FORMAT = "%Y-%m-%d_%H-%M-%S"
_OWN_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d_(lost|jump|requested)(-\d+)?")
_UNFINISHED = ".unfinished-incident-"
_MEGABYTE = 10**6


def write_incident(order: IncidentOrder) -> Path:
    """Return the new folder. Raise `InputError` if the disk refuses it."""
    directory = Path(os.path.expanduser(order.storage.incident_dir)).absolute()  # noqa: PTH111
    moment = datetime.fromtimestamp(order.wall_time).astimezone()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        earlier = _own_incidents(directory, order.node)
        with scratch_folder(_UNFINISHED, directory) as scratch:
            incident = Incident(
                folder=scratch / _BAG_NAME,
                cause=order.cause,
                reason=order.reason,
                stamp=order.stamp,
                time=moment.isoformat(timespec="seconds"),
                node=order.node,
                number=earlier[-1].number + 1 if earlier else 1,
            )
            _fill(incident, order)
            name = f"{moment.strftime(_NAME_FORMAT)}_{order.cause}"
            folder = incident.folder.rename(_unused(directory, name))
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None
    _delete_oldest([each.folder for each in earlier], folder, order.storage)
    return folder


def _fill(incident: Incident, order: IncidentOrder) -> None:
    folder = incident.folder
    inputs: list[RecordedInput] = [pickle.loads(each) for each in order.inputs]
    settings = _settings_for_replay(order, inputs)
    messages = sorted(_messages(inputs, settings), key=lambda message: message[1])
    write_mcap(folder, messages, origin=f"An incident of {order.node}: {order.reason}")
    if len(order.landmarks):
        (folder / MAP_FILE).write_text(map_text(order.landmarks), encoding="utf-8")
    if order.grid is not None:
        write_grid(folder, order.grid)
    (folder / PARAMETERS_FILE).write_text(parameters_text(settings), encoding="utf-8")
    (folder / INCIDENT_FILE).write_text(incident_text(incident), encoding="utf-8")
    for file in folder.iterdir():  # a vehicle that got lost is often switched off soon after
        with file.open("rb") as written:
            os.fsync(written.fileno())


def _settings_for_replay(order: IncidentOrder, inputs: list[RecordedInput]) -> Settings:
    """An incident that reaches back to the node's start begins exactly as the node did."""
    start = order.pose_before
    if not order.is_from_the_start:
        start = next(each for each in inputs if isinstance(each, RecordedSweep)).pose or start
    return order.settings.updated(
        {
            "initial_pose": start or (),
            "map_file": MAP_FILE if len(order.landmarks) else "",
            "grid_file": GRID_FILE if order.grid is not None else "",
            "grid_topic": "",
        }
    )


def _messages(inputs: list[RecordedInput], settings: Settings) -> Iterator[TimedMessage]:
    frames = settings.frames
    yield from timed_messages(
        _events(inputs), base_frame=frames.base_frame, map_frame=frames.map_frame
    )
    for each in inputs:
        if isinstance(each, RecordedSweep) and each.pose is not None:
            message = BAG_MESSAGES.types(POSE_WITH_COVARIANCE)(
                header=BAG_MESSAGES.header(each.stamp, frames.map_frame),
                pose=BAG_MESSAGES.pose_with_covariance(each.pose, each.covariance),
            )
            yield LIVE_POSE_TOPIC, each.sweep.received or 0.0, message


def _events(inputs: list[RecordedInput]) -> Iterator[Event]:
    """A bag is read by the receive time, so a start pose must not be later than the next sweep."""
    start_poses: list[StartPose] = []
    for each in inputs:
        if isinstance(each, StartPose):
            start_poses.append(each)
        elif isinstance(each, RecordedSweep):
            for start in start_poses:
                yield replace(start, received=min(start.received, each.sweep.received or 0.0))
            start_poses.clear()
            yield each.mounting
            yield each.sweep
        else:
            yield each
    yield from start_poses


def _own_incidents(directory: Path, node: str) -> list[Incident]:
    """The oldest first. One that a person has renamed or added a file to is theirs now.

    They are ordered by their numbers, because a vehicle's clock may have been wrong.
    """
    incidents = []
    for folder in directory.iterdir():
        if _OWN_NAME.fullmatch(folder.name) and not folder.is_symlink():
            with suppress(InputError, OSError):
                incident = read_incident(folder)
                files = {file.name for file in folder.iterdir()}
                if incident and incident.node == node and files <= _OWN_FILES:
                    incidents.append(incident)
    return sorted(incidents, key=lambda incident: incident.number)


def _delete_oldest(earlier: list[Path], newest: Path, limits: IncidentSettings) -> None:
    """The newest stays, whatever its size."""
    total_size = _size(newest)
    for total_count, folder in enumerate(reversed(earlier), start=2):
        total_size += _size(folder)
        too_many = total_count > limits.max_incidents
        if too_many or total_size > limits.max_incident_megabytes * _MEGABYTE:
            shutil.rmtree(folder, ignore_errors=True)


def _size(folder: Path) -> int:
    try:
        return sum(file.stat().st_size for file in folder.iterdir())
    except OSError:  # a person has just moved it away
        return 0


def _unused(directory: Path, name: str) -> Path:
    paths = (directory / (f"{name}-{number}" if number > 1 else name) for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def main() -> None:
    try:
        folder = write_incident(pickle.load(sys.stdin.buffer))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(MISTAKE)
    sys.stdout.buffer.write(os.fsencode(folder))


if __name__ == "__main__":
    main()
