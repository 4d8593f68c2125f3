"""The flags that several commands share. Each decorator hands the command a checked object."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from betamhe_ros.cli import terminal
from betamhe_ros.declaration import Setting, SettingGroup, Value
from betamhe_ros.errors import InputError
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.grids import grid_inputs, load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.parameters import MAP_FILES, read_parameters
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.settings import LocalizerSettings, Settings
from betamhe_ros.simulation.faults import Faults

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a file


@dataclass(frozen=True)
class Setup:
    """The vehicle and the site, as the flags describe them."""

    settings: Settings
    landmarks: LandmarkMap
    grid: Grid | None
    inputs: tuple[Path, ...]  # the files that they came from, which no result may replace


@dataclass(frozen=True)
class SetupFlags:
    """The flags that describe the vehicle and the site, before any file is read."""

    config: Path | None  # the parameter file
    changes: Mapping[str, object]  # from --set and the named flags, which override the file

    def file_values(self) -> Mapping[str, object]:
        return read_parameters(self.config) if self.config else {}

    def has_landmarks(self) -> bool:
        settings = Settings().updated({**self.file_values(), **self.changes})
        return bool(load_map(settings.localizer))

    def read(
        self,
        warn: Callable[[str], None] = terminal.warn,
        values: Mapping[str, object] | None = None,
    ) -> Setup:
        """Read the settings and the maps. `values` stands in for those of the parameter file."""
        values = self.file_values() if values is None else values
        settings = Settings().updated({**values, **self.changes})
        site = settings.localizer
        landmarks = load_map(site, warn)
        files = [Path(file) for file in (self.config, site.map_file) if file]
        return Setup(settings, landmarks, load_grid(site), (*files, *grid_inputs(site)))


def setup_options(command: Command) -> Command:
    """--config, --map, --grid, --set, --beta, --horizon and --estimator, as `setup`."""
    return _gathered("setup", lambda **flags: _read_flags(**flags).read(), _setup_flags())(command)


def setup_flag_options(command: Command) -> Command:
    """The flags of `setup_options`, as `setup_flags`, for a command that reads the files later."""
    return _gathered("setup_flags", _read_flags, _setup_flags())(command)


def _setup_flags() -> dict[str, Decorator]:
    declared = LocalizerSettings.declared()
    return {
        "config": _option("--config", "config", "PARAMS.yaml", "A ROS 2 parameter file."),
        "map_file": _option(
            "--map",
            "map_file",
            "LANDMARKS.csv",
            "The landmarks, as id,x,y.  [default: the warehouse's three cones]",
        ),
        "grid_file": _option(
            "--grid",
            "grid_file",
            "MAP.yaml",
            "An occupancy grid in map_server's format. With it, there are no landmarks unless "
            "--map or map_file names them.",
        ),
        "assignments": _option(
            "--set", "assignments", "NAME=VALUE", "Set any parameter. May repeat.", multiple=True
        ),
    } | {name: _setting_option(name, declared[name]) for name in ("beta", "horizon", "estimator")}


def topic_options(command: Command) -> Command:
    """--lidar-topic, --motion-topic, --truth-topic and --external-topic, as `topics`."""
    lidar = _option(
        "--lidar-topic",
        "lidar",
        "TOPIC",
        "The topic of scans, clouds or detections, if several fit. For several lidars, "
        "repeat it or put commas between.",
        multiple=True,
        callback=lambda _context, _option, names: ",".join(filter(None, names)) or None,
    )
    options = {"lidar": lidar} | {
        name: _option(
            f"--{name}-topic", name, "TOPIC", f"The topic of {what} if several fit, or `none`."
        )
        for name, what in {"motion": "velocity", "truth": "true poses"}.items()
    }
    options["external"] = _option(
        "--external-topic",
        "external",
        "TOPIC",
        "The topic of another system's poses, such as tags or radio, for the localizer to use. "
        "It is never guessed.",
    )
    return _gathered("topics", Topics, options)(command)


def fault_options(*names: str) -> Decorator:
    """A flag for each named field of `Faults`, or for all if none is named, as `faults`."""
    return group_options("faults", Faults, *names)


def group_options(argument: str, group: type[SettingGroup], *names: str) -> Decorator:
    """A flag for each named setting of `group`, or for all if none is named, as `argument`."""
    declared = group.declared()
    options = {name: _setting_option(name, declared[name]) for name in names or declared}
    return _gathered(argument, lambda **flags: group().updated(_given(flags)), options)


def out_option(name: str) -> Decorator:
    """--out, as `out`."""
    return _option(
        "--out",
        "out",
        "DIR",
        "Where the results go.",
        type=PATH,
        default=f"out/{name}",
        show_default=True,
    )


bags_argument: Decorator = click.argument(
    "bags",
    metavar="BAG...",
    nargs=-1,
    required=True,
    type=PATH,
    callback=lambda _context, _argument, bags: tuple(dict.fromkeys(bags)),
)

jobs_option: Decorator = click.option(
    "--jobs",
    metavar="N",
    type=click.IntRange(min=1),
    callback=lambda _context, _option, jobs: jobs or -1,  # joblib's word for every core
    help="How many processes work at once.  [default: one for each core]",
)


def was_given(name: str) -> bool:
    """Whether the user typed the flag of this setting or fault."""
    return bool(click.get_current_context().params.get(name))


def values_option(flag: str, name: str, default: Sequence[Value], text: str) -> Decorator:
    """A flag that takes a list of values of the setting `name`. They come sorted, each once."""

    def read(_context: click.Context, _option: click.Parameter, typed: str | None) -> list[Any]:
        items = (typed or "").strip("[]() ").replace(",", " ").split() or default
        declared = LocalizerSettings.declared()[name]
        return sorted({declared.read(f"each of {flag}", item) for item in items})

    text += f"  [default: {','.join(f'{value:g}' for value in default)}]" if default else ""
    return click.option(flag, metavar="LIST", callback=read, help=text)


def _read_flags(config: str | None, assignments: Sequence[str], **flags: str | None) -> SetupFlags:
    changes: dict[str, object] = {}
    for assignment in assignments:
        name, equals, value = assignment.replace(":=", "=", 1).partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        changes[name.strip()] = value.strip()
    changes |= _given(flags)
    for name in MAP_FILES:
        if changes.get(name):
            changes[name] = str(Path(str(changes[name])).expanduser().absolute())
    return SetupFlags(Path(config).expanduser() if config else None, changes)


def _given(flags: Mapping[str, object]) -> dict[str, object]:
    """A launch file cannot leave a flag out, so an empty one counts as not given."""
    return {name: value for name, value in flags.items() if value}


def _option(flag: str, name: str, metavar: str, text: str, **more: Any) -> Decorator:
    return click.option(flag, name, metavar=metavar, help=text, **more)


def _setting_option(name: str, declared: Setting) -> Decorator:
    """The flag stays text, so that the declaration alone converts and checks it."""
    default = declared.default
    kind = {str: "TEXT", int: "N", bool: "true|false"}.get(type(default), "X")
    metavar = "|".join(declared.choices) or declared.unit.upper() or kind
    text = declared.description + (f"  [default: {default}]" if default else "")
    return _option("--" + name.replace("_", "-"), name, metavar, text)


def _gathered(name: str, build: Callable[..., Any], options: Mapping[str, Decorator]) -> Decorator:
    """Adds `options`, and passes `build(**their values)` to the command as `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**flags: Any) -> Any:
            built = build(**{key: flags.pop(key) for key in options})
            return command(**flags, **{name: built})

        decorated: Command = gathering
        for option in reversed(list(options.values())):
            decorated = option(decorated)
        return decorated

    return decorate
