"""The parameters that only a replay needs."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.declaration import SettingGroup, setting
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.time_span import BagPiece
from betamhe_ros.formats.topics import Topics

PROGRESS = "scans scored:"  # `score_node` logs this with a count


@dataclass(frozen=True)
class ReplaySettings(SettingGroup):
    bag: str = setting("", "The bag to play. Empty: the bundled simulated one.", live=False)
    out: str = setting("out/replay", "Where the results go.", live=False)
    rate: float = setting(1.0, "How many times as fast to play.", "", 0.01, 1000.0, live=False)
    lidar_topic: str = setting("", "The bag's lidar topic, if several fit.", live=False)
    motion_topic: str = setting("", "The bag's velocity topic, if several fit.", live=False)
    truth_topic: str = setting("", "The bag's ground-truth topic, if several fit.", live=False)
    external_topic: str = setting(
        "", "The bag's topic of external poses. Empty: none is used.", live=False
    )
    against_topic: str = setting(
        "", "The bag's topic of another localizer's poses, to set beside ours.", live=False
    )
    start: str = setting(
        "", "Where to start: seconds from the bag's start, or an ISO 8601 time.", live=False
    )
    end: str = setting("", "Where to end, in the same form as start.", live=False)
    align: bool = setting(
        False, "Fit the ground truth's frame to the map's before scoring.", live=False
    )

    def __post_init__(self) -> None:
        for name in ("start", "end"):  # ROS makes a number of `start:=12`
            if isinstance(getattr(self, name), int | float):
                object.__setattr__(self, name, str(getattr(self, name)))
        super().__post_init__()

    @property
    def path(self) -> Path:
        return Path(self.bag).expanduser() if self.bag else bundled_bag()

    @property
    def topics(self) -> Topics:
        return Topics(
            lidar=self.lidar_topic,
            motion=self.motion_topic,
            truth=self.truth_topic,
            external=self.external_topic,
            against=self.against_topic,
        )

    @property
    def piece(self) -> BagPiece:
        return BagPiece(self.start, self.end)
