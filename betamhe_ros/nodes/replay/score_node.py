"""`score_node`: collects a replay's poses and its ground truth, and writes the results."""

from __future__ import annotations

import json
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.incident_replay import incident_of
from betamhe_ros.evaluation.results import Remarks, Replay, open_results
from betamhe_ros.evaluation.results_summary import summary_lines
from betamhe_ros.formats.bags import open_bag, read_truth
from betamhe_ros.formats.grids import grid_inputs, load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.ros.messages import read_velocity
from betamhe_ros.formats.ros.scan_results import ScanResult
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.overrides import parameter_files
from betamhe_ros.nodes.replay.settings import PROGRESS, ReplaySettings
from betamhe_ros.simulation.faults import Faults

_STRAGGLERS = 2.0  # s to wait after the end of the bag for messages that are still on their way
_PROGRESS_PERIOD = 1.0  # s


class ScoreNode(BaseNode):
    is_only_for_replays = True

    def __init__(self) -> None:
        super().__init__("score_node")
        replay = self.parameters.declare(ReplaySettings)
        settings = self.parameters.declare_settings()
        faults = self.parameters.declare(Faults)
        self.parameters.accept_changes()
        site = settings.localizer
        inputs = (replay.path, Path(site.map_file), *grid_inputs(site), *parameter_files())
        run = Replay(
            source=replay.path.resolve().name,
            settings=settings,
            landmarks=load_map(site),
            faults=faults,
            inputs=inputs,
            grid=load_grid(site),
            align=replay.align,
            incident=incident_of(replay.path),
        )
        opened = open_bag(replay.path, replay.topics, settings, piece=replay.piece)
        run = run.of_bag(self.resources.enter_context(opened))
        self._out = Path(replay.out)
        self._record = self.resources.enter_context(open_results(self._out, run))
        self._record.remarks = Remarks(interrupted=True)
        self._last = ScanResult(None, (), {}, "none")
        self._counts: Counter[str] = Counter()
        self._expected: Counter[str] | None = None
        self._deadline = 0.0

        Inbox(self, String, "scan_results", self._on_result)
        Inbox(self, PoseStamped, "ground_truth", self._on_truth)
        self._odometry = Inbox(self, Odometry, "odom", self._on_odometry)
        Inbox(self, String, "end_of_bag", self._on_end)
        self.every(_PROGRESS_PERIOD, self._tell_progress)

    def finish(self) -> None:
        self._odometry.drain()
        remarks = self._record.remarks
        record = self._record
        if not len(record.log):
            # Raising leaves the results of an earlier run as they are.
            raise InputError("the replay ended before its first scan, so nothing is written")
        dropped = Counter(remarks.dropped) + Counter(self._last.dropped) + self.dropped
        record.remarks = replace(remarks, dropped=dropped, motion_source=self._last.motion_source)
        self.resources.close()
        for line in (*summary_lines(record.metrics), f"Report: {self._out / 'report.html'}"):
            self.get_logger().info(line)

    def _on_result(self, message: String, _received: float) -> None:
        self._last = ScanResult.from_json(message.data)
        self._record.add(self._last)
        self._count("results")

    def _on_truth(self, message: PoseStamped, received: float) -> None:
        self._record.add_truth(read_truth(message, received))
        self._count("true_poses")

    def _on_odometry(self, message: Odometry, received: float) -> None:
        velocity = read_velocity(message, received)
        if velocity.pose:
            self._record.lookups.add_odometry(velocity.time, velocity.pose)

    def _on_end(self, message: String, _received: float) -> None:
        summary = json.loads(message.data)
        self._record.remarks = Remarks(**summary["remarks"])
        self._expected = Counter(summary["counts"])
        self._deadline = time.monotonic() + _STRAGGLERS
        self._check_end()

    def _count(self, kind: str) -> None:
        self._counts[kind] += 1
        self._check_end()

    def _check_end(self) -> None:
        if self._expected is not None:
            self.done = not self._expected - self._counts or time.monotonic() > self._deadline

    def _tell_progress(self) -> None:
        if len(self._record.log):
            self.get_logger().debug(f"{PROGRESS} {len(self._record.log)}")
        self._check_end()
