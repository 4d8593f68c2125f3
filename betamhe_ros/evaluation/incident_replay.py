"""What a saved incident brings to its own replay: its topics, its settings and its start pose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import SAME_TIME, Sweep, stamp_of
from betamhe_ros.formats.incidents import LIVE_POSE_TOPIC, Incident, read_incident
from betamhe_ros.formats.parameters import MAP_FILES, read_parameters
from betamhe_ros.formats.storage import open_contents
from betamhe_ros.formats.time_span import BagPiece
from betamhe_ros.settings import Settings

_EXTERNAL_TOPIC = "/external_pose"


def incident_of(bag: Path) -> Incident | None:
    """Give the incident that this folder is, or that this file belongs to."""
    bag = bag.expanduser()
    return read_incident(bag.parent if bag.is_file() else bag)


def incident_topics(incident: Incident, named: Topics, compare: bool) -> Topics:
    """Use the external poses that the node used. With `compare`, set its poses beside ours."""
    present = _topic_names(incident)
    if named.external is None and _EXTERNAL_TOPIC in present:
        named = replace(named, external=_EXTERNAL_TOPIC)
    is_truth = (named.truth or "").strip("/") == LIVE_POSE_TOPIC.strip("/")
    if compare and named.against is None and not is_truth and LIVE_POSE_TOPIC in present:
        named = replace(named, against=LIVE_POSE_TOPIC)
    return named


def incident_parameters(
    incident: Incident, piece: BagPiece, config: Mapping[str, object]
) -> dict[str, object]:
    """Give the incident's parameters, overridden by those of the user's file `config`.

    A vehicle's file names the pose at which its shift starts, and may take its grid from a topic.
    So the start pose stays the incident's, and so does each map that the file does not name.
    """
    own: dict[str, object] = dict(read_parameters(incident.parameters))
    if piece.start:
        own["initial_pose"] = _start_of_piece(incident, piece, Settings().updated(own))
    overrides = {
        name: value
        for name, value in config.items()
        if name != "initial_pose" and (value or name not in MAP_FILES)
    }
    return own | overrides


def _start_of_piece(incident: Incident, piece: BagPiece, settings: Settings) -> tuple[float, ...]:
    """Give the vehicle's own pose at the piece's first scan, or nothing if it was lost then."""
    topics = incident_topics(incident, Topics(), compare=True)
    with open_bag(incident.folder, topics, settings, piece=BagPiece(piece.start)) as bag:
        stamp = next(stamp_of(event) for event in bag.events() if isinstance(event, Sweep))
        live_poses = bag.against_poses()
    with open_bag(incident.folder, topics, settings) as whole:
        if whole.scan_count == bag.scan_count:
            return settings.localizer.initial_pose
    return next((tuple(p.pose) for p in live_poses if abs(p.time - stamp) <= SAME_TIME), ())


def _topic_names(incident: Incident) -> set[str]:
    with open_contents(incident.folder) as contents:
        return {topic.name for topic, count in contents.counts.items() if count}
