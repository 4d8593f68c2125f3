"""Our settings as ROS parameters: described, ranged, and checked by their declarations."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from betamhe_ros.declaration import Setting, SettingGroup, check_names
from betamhe_ros.errors import InputError
from betamhe_ros.formats.parameters import ROS_OWN
from betamhe_ros.nodes.overrides import LAUNCH, Overrides
from betamhe_ros.settings import (
    DetectorSettings,
    FrameSettings,
    LocalizerSettings,
    Settings,
)

_Group = TypeVar("_Group", bound=SettingGroup)
_SIM_TIME = Setting(False, "Follow /clock.")


class Parameters:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._groups: list[tuple[SettingGroup, Callable[[Any], None] | None]] = []
        overrides = Overrides(node)
        self.overrides = overrides
        self._given = overrides.defaults | overrides.values
        for name, value in overrides.launched.items():
            text = f"The launch file's argument for {name}. Empty: not given."
            self._declare(LAUNCH + name, Setting("", text, live=False), str(value))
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

    def declare_synonyms(self, synonyms: Mapping[str, str]) -> None:
        """Let parameters that are declared already be read under other names too."""
        for synonym, name in synonyms.items():
            same = Setting(self._node.get_parameter(name).value, f"The same as {name}.", live=False)
            self._declare(synonym, same, same.default)

    def accept_changes(self, together: Collection[str] = ()) -> None:
        """Call this once every group is declared.

        ROS sets the parameters of a `set_parameters` request one by one. Those that are named in
        `together` are instead taken or refused as one.
        """
        self._node.add_on_set_parameters_callback(self._set)
        for service in self._node.services:
            if together and service.srv_type is SetParameters:
                service.callback = partial(self._set_together, together, service.callback)

    def _set_together(
        self, names: Collection[str], set_singly: Callable[..., Any], request: Any, response: Any
    ) -> Any:
        asked = list(request.parameters)
        joint = [Parameter.from_parameter_msg(each) for each in asked if each.name in names]
        if not joint:
            return set_singly(request, response)
        joint_result = self._node.set_parameters_atomically(joint)
        request.parameters = [each for each in asked if each.name not in names]
        single_results = iter(set_singly(request, response).results)
        response.results = [
            joint_result if each.name in names else next(single_results) for each in asked
        ]
        return response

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
        with ExitStack() as undo:  # a later group's owner may still refuse the change
            for index, new in enumerate(updated):
                old = self._groups[index][0]
                self._replace(index, new)
                undo.callback(self._replace, index, old)
            undo.pop_all()

    def _replace(self, index: int, new: SettingGroup) -> None:
        old, on_change = self._groups[index]
        if on_change and new.chosen() != old.chosen():
            on_change(new)
            self._groups[index] = (new, on_change)
