"""Our settings as ROS parameters: described, ranged, and checked by their declarations."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from betamhe_ros.errors import InputError
from betamhe_ros.formats.parameters import ROS_OWN, resembles_ours
from betamhe_ros.localization.declaration import Setting, SettingGroup, check_names
from betamhe_ros.localization.settings import (
    DetectorSettings,
    FrameSettings,
    LocalizerSettings,
    Settings,
)
from betamhe_ros.nodes.replay_settings import LinkSettings, ReplaySettings
from betamhe_ros.simulation.faults.settings import Faults

_Group = TypeVar("_Group", bound=SettingGroup)

# XML cannot leave a <param> out. So a launch file passes each of its arguments as text under
# this prefix, where empty means "not given" and anything else wins over the parameter file.
LAUNCH = "launch."

# One file keyed by /** reaches every node, so each node must put up with the others' names.
_ALL_NAMES = (
    *Settings().values(),
    *Faults.declared(),
    *ReplaySettings.declared(),
    *LinkSettings.declared(),
    *ROS_OWN,
)
_SIM_TIME = Setting(False, "Follow /clock.")


class Parameters:
    """Takes over the overrides that rclpy has declared for `node`, and checks them."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._groups: list[tuple[SettingGroup, Callable[[Any], None] | None]] = []
        given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        for name in given:
            if name.partition(".")[0] not in ROS_OWN:
                node.undeclare_parameter(name)
        launched = {n.removeprefix(LAUNCH): v for n, v in given.items() if n.startswith(LAUNCH)}
        self._given = {name: v for name, v in given.items() if not name.startswith(LAUNCH)}
        if isinstance(self._given.get("map_file"), str):
            self._given["map_file"] = _beside_its_file(self._given["map_file"])
        self._check_names([*self._given, *launched])
        for name, value in launched.items():
            text = f"The launch file's argument for {name}. Empty: not given."
            self._declare(LAUNCH + name, Setting("", text, live=False), str(value))
        self._given |= {name: value for name, value in launched.items() if value != ""}
        sim_time = _SIM_TIME.read("use_sim_time", self._given.get("use_sim_time", False))
        node.set_parameters([Parameter("use_sim_time", value=sim_time)])

    def declare(
        self, kind: type[_Group], on_change: Callable[[_Group], None] | None = None
    ) -> _Group:
        """The group as it was given. Without `on_change`, none of it can be set later."""
        group = kind().updated({n: v for n, v in self._given.items() if n in kind.declared()})
        for name, value in group.values().items():
            self._declare(name, kind.declared()[name], value, fixed=on_change is None)
        self._groups.append((group, on_change))
        return group

    def declare_settings(self) -> Settings:
        """The settings of both live nodes, for a node that only needs to know them."""
        return Settings(
            self.declare(DetectorSettings),
            self.declare(LocalizerSettings),
            self.declare(FrameSettings),
        )

    def accept_changes(self) -> None:
        """Call this once every group is declared."""
        self._node.add_on_set_parameters_callback(self._set)

    def _declare(self, name: str, declared: Setting, value: Any, fixed: bool = False) -> None:
        descriptor = ParameterDescriptor(
            description=declared.description + (f" [{declared.unit}]" if declared.unit else ""),
            additional_constraints=declared.allowed,
            read_only=fixed or not declared.live,
            dynamic_typing=True,  # so that 0 and "1e-4" reach the declaration, which takes both
        )
        if type(value) is float:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=declared.low, to_value=declared.high)
            ]
        elif type(value) is int:
            descriptor.integer_range = [
                IntegerRange(from_value=int(declared.low), to_value=int(declared.high))
            ]
        value = list(value) if isinstance(value, tuple) else value
        self._node.declare_parameter(name, value, descriptor, ignore_override=True)

    def _check_names(self, names: Iterable[str]) -> None:
        typed = {value.partition(":=")[0].rpartition(":")[2] for value in _flags("-p", "--param")}
        for name in names:
            try:
                check_names([name.partition(".")[0]], _ALL_NAMES)
            except InputError as error:
                if name in typed or resembles_ours(name):
                    raise
                # A file's /** may hold parameters for other packages' nodes.
                self._node.get_logger().warning(f"ignored: {error}")

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._apply({each.name: each.value for each in parameters if each.name not in ROS_OWN})
        except InputError as error:
            self._node.get_logger().warning(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply(self, changes: Mapping[str, object]) -> None:
        check_names(changes, [name for group, _ in self._groups for name in group.declared()])
        if None in changes.values():
            raise InputError("a parameter cannot be deleted")
        updated = [
            group.updated({n: v for n, v in changes.items() if n in group.declared()})
            for group, _ in self._groups
        ]
        for index, new in enumerate(updated):
            old, on_change = self._groups[index]
            if on_change and new != old:
                on_change(new)
                self._groups[index] = new, on_change


def parameter_files() -> list[Path]:
    return [Path(file) for file in _flags("--params-file")]


def _flags(*names: str) -> list[str]:
    return [value for flag, value in pairwise(sys.argv) if flag in names]


def _beside_its_file(map_file: str) -> str:
    """A relative map in a parameter file is relative to that file. ROS does not say which."""
    line = re.compile(rf"map_file['\"]?\s*:\s*['\"]?{re.escape(map_file)}")
    for file in reversed(parameter_files()):
        beside = file.absolute().parent / map_file
        if map_file and beside.exists() and line.search(file.read_text("utf-8", "replace")):
            return str(beside)
    return map_file
