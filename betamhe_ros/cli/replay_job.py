"""The replay of one bag, in this process or through the nodes."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from betamhe_ros.cli.options import Setup, SetupFlags
from betamhe_ros.cli.signals import Stop
from betamhe_ros.evaluation.incident_replay import incident_of, incident_parameters, incident_topics
from betamhe_ros.evaluation.replay import detected, with_outliers
from betamhe_ros.evaluation.results import FILES, Remarks, Replay, open_results
from betamhe_ros.evaluation.results_summary import Metrics
from betamhe_ros.formats.bags import Bag, Topics, open_bag
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.events import Event, Sweep
from betamhe_ros.formats.incidents import Incident
from betamhe_ros.formats.time_span import BagPiece
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.replay.processes import replay_through_nodes
from betamhe_ros.nodes.replay.settings import ReplaySettings
from betamhe_ros.simulation.faults import Faults, SceneFaults

# Given a description and a total, it shows progress. It gives the function that moves that on.
ShowProgress = Callable[[str, int | None], AbstractContextManager[Callable[..., None]]]


@dataclass(frozen=True)
class ReplayJob:
    """What the command line asks for. It holds no map, so it is cheap to send to a worker."""

    bag: Path
    out: Path
    setup_flags: SetupFlags
    topics: Topics
    piece: BagPiece
    faults: Faults
    align: bool
    nodes: ReplaySettings | None  # None for a replay with no ROS

    def run(
        self, progress: ShowProgress, warn: Callable[[str], None], stop: Stop
    ) -> Metrics | None:
        """Write the results, and give their metrics. None if it was stopped before any scan."""
        incident = incident_of(self.bag)
        setup = self._setup(incident, warn)
        topics = self.topics
        if incident:
            topics = incident_topics(incident, topics, compare=not self.faults.kidnap_distance)
        run = Replay(
            source=self.bag.resolve().name,
            settings=setup.settings,
            landmarks=setup.landmarks,
            faults=self.faults,
            inputs=(self.bag, *setup.inputs),
            grid=setup.grid,
            align=self.align,
            incident=incident,
        )
        scene = SceneFaults(run.faults, run.settings, run.landmarks, run.grid)
        with open_bag(self.bag, topics, run.settings, piece=self.piece) as bag:
            run = run.of_bag(bag)
            if self.nodes is None:
                return self._offline(bag, run, scene, progress, stop)
        nodes = self.nodes.updated(
            {f"{role}_topic": name or "" for role, name in vars(topics).items()}
        )
        return self._through_nodes(nodes, bag.scan_count, run, progress, stop)

    def _setup(self, incident: Incident | None, warn: Callable[[str], None]) -> Setup:
        flags = self.setup_flags
        values = flags.file_values()
        if incident:
            setup = flags.read(warn, incident_parameters(incident, self.piece, values))
            return replace(setup, inputs=(*setup.inputs, incident.parameters))
        if self.piece.start and values.get("initial_pose") and "initial_pose" not in flags.changes:
            warn(
                f"the initial_pose in {flags.config} is taken for the pose at --start; give that "
                "pose with --set initial_pose=X,Y,YAW, or search for it with --set initial_pose="
            )
        return flags.read(warn, values)

    def _offline(
        self, bag: Bag, run: Replay, scene: SceneFaults, progress: ShowProgress, stop: Stop
    ) -> Metrics:
        localizer = Localizer(run.landmarks, run.settings.localizer, run.grid)
        with open_results(self.out, run) as record:
            with progress("Localizing", bag.scan_count or None) as advance:
                events = scene.apply(_counting_scans(stop.until(bag.events()), advance))
                events = with_outliers(detected(events, run.settings.detector), run.faults)
                record.follow(events, localizer)
            record.remarks = Remarks(
                dropped=bag.dropped + localizer.dropped,
                warnings=tuple(bag.warnings),
                motion_source=localizer.motion_source,
                interrupted=stop.requested,
                jumps=scene.jumps,
                pushed=scene.pushed,
                external_poses=bag.external_count,
            )
        return record.metrics

    def _through_nodes(
        self, nodes: ReplaySettings, scans: int, run: Replay, progress: ShowProgress, stop: Stop
    ) -> Metrics | None:
        values = {
            "bag": str(self.bag.expanduser().absolute()),
            "start": self.piece.start,
            "end": self.piece.end,
            "align": self.align,
        }
        with (
            output_folder(self.out, run.inputs, FILES) as staging,
            progress("Localizing through the nodes", scans or None) as advance,
        ):
            nodes = nodes.updated(values | {"out": str(staging.absolute())})
            replay_through_nodes(nodes, run.settings, run.faults, advance, lambda: stop.requested)
            written = staging / "metrics.json"
            return json.loads(written.read_text(encoding="utf-8")) if written.exists() else None


def _counting_scans(events: Iterable[Event], advance: Callable[[], None]) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Sweep):
            advance()
        yield event
