"""The values that a node was started with, from all their sources and under our own names."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path

import yaml
from rclpy.node import Node

from betamhe_ros.declaration import check_names
from betamhe_ros.errors import InputError
from betamhe_ros.formats import amcl
from betamhe_ros.formats.disk.text import read_text
from betamhe_ros.formats.parameters import MAP_FILES, NODE_ONLY, ROS_OWN, resembles_ours
from betamhe_ros.nodes.link_settings import LinkSettings
from betamhe_ros.settings import Settings

# XML cannot leave a <param> out. So a launch file passes each of its arguments as text under
# this prefix, where empty means "not given" and anything else wins over the parameter file.
LAUNCH = "launch."

# One file keyed by /** reaches every node, so each node must put up with the others' names.
_LIVE_NAMES = (
    *Settings().values(),
    *NODE_ONLY,
    *amcl.HONOURED,
    *LinkSettings.declared(),
    *ROS_OWN,
)
_AS_ROS_READS = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml, which is more lenient


class Overrides:
    """Takes over the overrides that rclpy has declared for `node`, and checks their names.

    `written` is what the files and the command line hold, and `launched` the launch file's
    arguments. `values` is the outcome of both, and `defaults` those that the node's name implies.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._is_amcl = node.get_name() == amcl.AMCL
        given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        for name in given:
            if not _is_of_ros(name):
                node.undeclare_parameter(name)
        self.launched = {
            name.removeprefix(LAUNCH): v for name, v in given.items() if name.startswith(LAUNCH)
        }
        self.written = {name: v for name, v in given.items() if not name.startswith(LAUNCH)}
        if self._is_amcl:
            self._read_as_amcl()
        self.values = amcl.in_our_words(self.written)
        for name in MAP_FILES:
            if isinstance(file := self.values.get(name), str):
                self.values[name] = _beside_its_file(name, file)
        self._check_names([*self.values, *self.launched])
        self.values |= {name: value for name, value in self.launched.items() if value != ""}
        self.defaults = amcl.amcl_defaults(self.values) if self._is_amcl else {}

    def assumes(self, name: str) -> bool:
        """Whether this parameter has AMCL's default, because of the node's name."""
        return name in self.defaults and name not in self.values

    @property
    def _is_in_replay(self) -> bool:
        return bool(self._node.is_only_for_replays or self.written.get("lossless"))

    def _read_as_amcl(self) -> None:
        if self._node.get_namespace() != "/":  # where Nav2 rewrites the file so that it applies
            self.written = dict(_amcl_sections()) | self.written
        pose = self.written.get("initial_pose")
        if isinstance(pose, list) and len(pose) != 3:  # AMCL passes over a list of any length
            self._node.get_logger().warning("ignored: initial_pose is a list, but not [x, y, yaw]")
            del self.written["initial_pose"]

    def _check_names(self, names: list[str]) -> None:
        typed = {value.partition(":=")[0].rpartition(":")[2] for value in _flags("-p", "--param")}
        for name in (name for name in names if not (name in _LIVE_NAMES or _is_of_ros(name))):
            # A file's /** may hold parameters for other packages' nodes. And a file that
            # AMCL ran with may hold anything, since AMCL checks no names.
            is_meant_for_us = name in typed or (resembles_ours(name) and not self._is_amcl)
            may_be_a_replays = (is_meant_for_us or self._is_in_replay) and not self._is_amcl
            try:
                check_names([name], (*_LIVE_NAMES, *(_replay_names() if may_be_a_replays else ())))
            except InputError as error:
                if is_meant_for_us:
                    raise
                self._node.get_logger().warning(f"ignored: {error}")


def parameter_files() -> list[Path]:
    return [Path(file) for file in _flags("--params-file")]


def _replay_names() -> list[str]:
    """Imported late, since they bring the bag readers and the simulator into a vehicle's memory."""
    from betamhe_ros.nodes.replay.settings import ReplaySettings
    from betamhe_ros.simulation.faults.settings import Faults

    return [*Faults.declared(), *ReplaySettings.declared()]


def _flags(*names: str) -> list[str]:
    return [value for flag, value in pairwise(sys.argv) if flag in names]


def _text(file: Path) -> str:
    return read_text(file, "the parameter file", file.stat().st_size)


def _is_of_ros(name: str) -> bool:
    return name.partition(".")[0] in ROS_OWN


def _beside_its_file(name: str, relative: str) -> str:
    """A relative path in a parameter file is relative to that file. ROS does not say which."""
    line = re.compile(rf"{name}['\"]?\s*:\s*['\"]?{re.escape(relative)}")
    for file in reversed(parameter_files()):
        beside = file.absolute().parent / relative
        if relative and beside.exists() and line.search(_text(file)):
            return str(beside)
    return relative


def _amcl_sections() -> Iterator[tuple[str, object]]:
    """What the files hold under `amcl:`, which ROS gives only to a node with no namespace."""
    for file in parameter_files():
        # ROS has accepted the file, so it has no aliases. It may repeat a key.
        for document in filter(None, yaml.load_all(file.read_bytes(), _AS_ROS_READS)):
            section = document.get(amcl.AMCL) or document.get(f"/{amcl.AMCL}") or {}
            yield from _flattened(section.get("ros__parameters") or {})


def _flattened(entries: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in entries.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
