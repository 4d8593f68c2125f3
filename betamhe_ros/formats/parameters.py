"""ROS 2 parameter files, read without ROS and written so that ROS reads them."""

from __future__ import annotations

import difflib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml

from betamhe_ros.declaration import Setting, Value, check_names
from betamhe_ros.errors import InputError
from betamhe_ros.formats import amcl
from betamhe_ros.formats.disk.output import destination
from betamhe_ros.formats.disk.text import UNREADABLE, read_text
from betamhe_ros.formats.disk.yaml_text import compose_yaml, line_of
from betamhe_ros.settings import (
    DetectorSettings,
    FrameSettings,
    IncidentSettings,
    LocalizerSettings,
    Settings,
)

_DECLARED: Mapping[str, Setting] = {
    **DetectorSettings.declared(),
    **LocalizerSettings.declared(),
    **FrameSettings.declared(),
}
# A file may hold these too, but only a running node has a use for them.
NODE_ONLY = (*amcl.Nav2Settings.declared(), *IncidentSettings.declared())
_NODES = ("lidar_node", "estimator_node")
_WILDCARDS = ("**", "*")
MAP_FILES = ("map_file", "grid_file")
_SECTION = "ros__parameters"
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_ROS_BOOLEANS = {"yes": True, "y": True, "on": True, "no": False, "n": False, "off": False}
_MAX_BYTES = 2**20  # the parameters of all of Nav2 take 2% of this
_MISSPELT = 0.75  # a name this like one of ours (by difflib) is a slip, not another node's


@dataclass(frozen=True)
class _Section:
    """What stands under one `ros__parameters`."""

    key: str  # such as /** or /robot/estimator_node
    entries: dict[str, yaml.Node]

    @property
    def node(self) -> str:
        return self.key.rpartition("/")[2]


def read_parameters(path: str | Path) -> dict[str, Value]:
    """The checked values that a file gives our two nodes. File names are made absolute."""
    path = Path(path).expanduser()
    text = read_text(path, "the parameter file", _MAX_BYTES)
    try:
        values = _values(_parse(text))
    except InputError as error:
        raise InputError(f"the parameter file {path}: {error}") from None
    for name in MAP_FILES:
        if values.get(name):
            values[name] = str(path.absolute().parent / Path(str(values[name])).expanduser())
    return values


def parameters_text(settings: Settings, folder: Path | None = None) -> str:
    """A file with every setting, for any node in any namespace.

    It names its maps relative to `folder`, which is where it goes or the staging folder for that.
    """
    values = settings.values()
    for name in MAP_FILES:
        if folder and (file := Path(str(values[name]))).is_absolute():
            start = destination(folder.expanduser().resolve())
            values[name] = os.path.relpath(file.parent.resolve() / file.name, start)
    return values_text(values, unset=values.keys() - settings.chosen().keys())


def values_text(values: Mapping[str, Value], unset: Collection[str] = ()) -> str:
    """Those that are `unset` stand as comments."""
    lines = ["/**:", f"  {_SECTION}:"]
    for name, value in values.items():
        unit = _DECLARED[name].unit if name in _DECLARED else ""
        # ROS refuses an empty list, which has no type. Left out, a list is empty anyway.
        line = f"    {'# ' if value == () or name in unset else ''}{name}: {_yaml_value(value)}"
        lines.append(f"{line}  # {unit}" if unit else line)
    return "\n".join(lines) + "\n"


def _yaml_value(value: Value) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml_value, value))}]"
    if isinstance(value, float):  # YAML 1.1 takes 1e-05 for text, and 1.0e-05 for a number
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    return json.dumps(value, ensure_ascii=False)


def _parse(text: str) -> list[_Section]:
    root = compose_yaml(text)
    if root is None:
        raise InputError("it is empty")
    sections = list(_sections(root, ()))
    if not sections:
        raise InputError(f"it has no {_SECTION}")
    return sections


def _sections(node: yaml.Node, keys: tuple[str, ...]) -> Iterator[_Section]:
    if not isinstance(node, yaml.MappingNode):
        stray = f"{keys[-1]!r} must stand" if keys else "parameters must stand"
        raise InputError(
            f"{line_of(node)}: {stray} under a node's name or '/**:', and then '{_SECTION}:' "
            "(with two underscores)"
        )
    for key, child in node.value:
        if key.value != _SECTION:
            yield from _sections(child, (*keys, str(key.value).strip("/")))
        elif not keys:
            raise InputError(f"{line_of(key)}: {_SECTION} must stand under a node's name or '/**:'")
        else:
            yield _Section("/" + "/".join(keys), _entries(child))


def _entries(node: yaml.Node) -> dict[str, yaml.Node]:
    if node.value == "":
        return {}
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{line_of(node)}: {_SECTION} must hold lines of 'name: value'")
    entries: dict[str, yaml.Node] = {}
    for key, value in node.value:
        name = str(key.value)
        if name in entries and name in _DECLARED:
            raise InputError(f"{line_of(key)}: {name} is already set on {line_of(entries[name])}")
        if name.partition(".")[0] not in (*ROS_OWN, *NODE_ONLY):
            entries[name] = value
    for key, value in node.value:
        if key.value == "tf_broadcast" and _is_false(value):
            entries.setdefault("publish_tf", yaml.ScalarNode(value.tag, "none", value.start_mark))
    return entries


def _is_false(node: yaml.Node) -> bool:
    word = str(node.value).lower()
    return word == "false" or _ROS_BOOLEANS.get(word) is False


@cache
def resembles_ours(name: str) -> bool:
    """Whether `name` is one of our parameters or a slip for one, and not another node's."""
    return bool(difflib.get_close_matches(name.lower(), _DECLARED, n=1, cutoff=_MISSPELT))


def _values(sections: list[_Section]) -> dict[str, Value]:
    ours = _our_sections(sections)
    values = _merge(ours)
    # Beside settings of ours, a section that has only AMCL's own names is for the real AMCL.
    stand_ins = [
        section
        for section in sections
        if section.node == amcl.AMCL and (not values or _has_our_settings(section))
    ]
    if not ours and not stand_ins:
        raise InputError(
            f"it has nothing for /**, {', '.join(_NODES)} or {amcl.AMCL}, only for "
            + ", ".join(section.key for section in sections)
        )
    if len(stand_ins) > 1:
        raise InputError(f"it has several sections for {amcl.AMCL}; give a file for one vehicle")
    return values | (_amcl_values(stand_ins[0]) if stand_ins else {})


def _has_our_settings(section: _Section) -> bool:
    """Frames do not count, since many nodes have those, and nor does what AMCL has."""
    names = section.entries.keys() - FrameSettings.declared().keys()
    if section.node == amcl.AMCL:
        return bool(names & _DECLARED.keys() - set(amcl.SHARED))
    return any(map(resembles_ours, names))


def _our_sections(sections: list[_Section]) -> list[_Section]:
    """The sections that reach our nodes, less what a wildcard holds for other nodes."""
    others = [section for section in sections if section.node not in _NODES + _WILDCARDS]
    ours = []
    for section in sections:
        like_ours = {name: node for name, node in section.entries.items() if resembles_ours(name)}
        if section not in others:
            shared = others and section.node in _WILDCARDS
            ours.append(_Section(section.key, like_ours) if shared else section)
        # Our node under another name holds our parameters and no others, bar a slip.
        elif (
            section.node != amcl.AMCL
            and like_ours == section.entries
            and _has_our_settings(section)
        ):
            ours.append(section)
    return ours


def _amcl_values(section: _Section) -> dict[str, Value]:
    """As the node reads them in AMCL's place, where a name that it does not know is no error."""
    entries = dict(_flattened(section.entries))
    given = {name: node.value for name, node in entries.items()}
    given |= {name: _value(name, node) for name, node in entries.items() if _is_ours(name, node)}
    ours = amcl.in_our_words(given)
    ours.pop("grid_topic", None)  # a command takes no grid from a topic
    if ours.get("odometry_source", "auto") == "auto":
        ours["odometry_source"] = "tf"
    return {
        name: _DECLARED[name].read(name, value)
        for name, value in ours.items()
        if name in _DECLARED and (name not in entries or _is_ours(name, entries[name]))
    }


def _is_ours(name: str, node: yaml.Node) -> bool:
    """AMCL passes over an initial_pose that is a list of any length."""
    return name in _DECLARED and (name != "initial_pose" or len(node.value) == 3)


def _flattened(entries: Mapping[str, yaml.Node]) -> Iterator[tuple[str, yaml.Node]]:
    for name, node in entries.items():
        if isinstance(node, yaml.MappingNode):
            yield from _flattened({f"{name}.{key.value}": value for key, value in node.value})
        else:
            yield name, node


def _merge(sections: list[_Section]) -> dict[str, Value]:
    """A named node overrides a wildcard. Two named nodes must agree."""
    values: dict[str, Value] = {}
    named: dict[str, _Section] = {}
    for section in sorted(sections, key=lambda section: section.key != "/**"):
        for name, node in section.entries.items():
            value = _value(name, node)
            if name in named and values[name] != value:
                raise InputError(
                    f"{named[name].key} and {section.key} differ in {name}; "
                    "give a file for one vehicle"
                )
            values[name] = value
            if section.key != "/**":
                named[name] = section
    return values


def _value(name: str, node: yaml.Node) -> Value:
    try:
        check_names([name], _DECLARED)
        if isinstance(node, yaml.ScalarNode):
            value = node.value
        elif all(isinstance(item, yaml.ScalarNode) for item in node.value):
            value = [item.value for item in node.value]
        else:
            raise InputError(f"{name} must be {_DECLARED[name].allowed}")
        if UNREADABLE in value:
            raise InputError(f"{name} is not UTF-8; save the file as UTF-8")
        if isinstance(_DECLARED[name].default, bool):
            value = _ROS_BOOLEANS.get(str(value).lower(), value)
        return _DECLARED[name].read(name, value)
    except InputError as error:
        raise InputError(f"{line_of(node)}: {error}") from None
