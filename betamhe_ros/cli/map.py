"""`betamhe map`"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.commissioning.drives import read_drive
from betamhe_ros.commissioning.mapping.mapping import Mapping, build_map
from betamhe_ros.commissioning.mapping.reporting import report
from betamhe_ros.commissioning.mapping.reporting.advice import Advice
from betamhe_ros.commissioning.mapping.sweeps import PERIOD
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.grids import GRID_FILE, image_name, write_grid
from betamhe_ros.formats.maps import MAP_FILE
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.settings import Settings

_REFRESHED_FILE = "refreshed_grid.yaml"
_LONGEST_TABLE = 40  # rows; the report has the rest


@click.command("map")
@options.bags_argument
@options.out_option("map")
@options.setup_options
@options.topic_options
def command(bags: Sequence[Path], out: Path, setup: options.Setup, topics: Topics) -> None:
    """Make or refresh the map of a site from BAG..., a drive through it.

    The poses come from --grid, else from the bag's ground truth, else from the lidar and the
    velocities. With --map, its frame and its ids are kept, and the changes are listed; without,
    no landmarks are assumed. Writes params.yaml, report.html, landmarks.csv if there are
    landmarks, and grid.yaml from scans. With --grid it also writes refreshed_grid.yaml: that
    grid, redrawn where the drive saw it change.
    """
    settings = setup.settings
    known = setup.landmarks if settings.localizer.map_file else no_landmarks()
    grids = [GRID_FILE, _REFRESHED_FILE] if setup.grid else [GRID_FILE]
    names = (MAP_FILE, "params.yaml", "report.html", *grids, *map(image_name, grids))
    with output_folder(out, (*bags, *setup.inputs), names) as staging:
        with terminal.progress("Reading scans", None) as advance:
            drives = [
                read_drive(bag, topics, settings, advance, period=PERIOD, new_site=True)
                for bag in bags
            ]
        for warning in (text for drive in drives for text in drive.warnings):
            terminal.warn(warning)
        mapping = build_map(drives, settings, known, setup.grid, terminal.progress)
        with terminal.progress("Writing the report", None):
            advice = Advice(mapping)
            written = _write_maps(staging, mapping)
            parameters = _parameters(mapping, settings, written, out)
            (staging / "params.yaml").write_text(parameters, encoding="utf-8")
            report.mapping_page(mapping, advice).write(staging / "report.html")
    for warning in report.warnings_of(mapping):
        terminal.warn(warning)
    table = (report.changes_table if mapping.updated else report.landmark_table)(mapping)
    if table.rows and (mapping.updated or len(table.rows) <= _LONGEST_TABLE):
        terminal.print_table(table)
    terminal.console.print("\n".join(report.verdict(mapping, advice)))
    for title, name in (written | {"Parameters": "params.yaml", "Report": "report.html"}).items():
        terminal.console.print(f"{title}: {out / name}")


def _write_maps(folder: Path, mapping: Mapping) -> dict[str, str]:
    """Returns the name of each file by its title."""
    written = {}
    if mapping.kept:
        (folder / MAP_FILE).write_text(report.landmarks_csv(mapping), encoding="utf-8")
        written["Landmarks"] = MAP_FILE
    if mapping.grid:
        write_grid(folder, mapping.grid)
        written["Grid"] = GRID_FILE
    if mapping.refresh:
        write_grid(folder, mapping.refresh.new, _REFRESHED_FILE)
        written["Refreshed grid"] = _REFRESHED_FILE
    return written


def _parameters(mapping: Mapping, settings: Settings, written: dict[str, str], out: Path) -> str:
    """Where this drive started is no guide to where the next one will."""
    grid = written.get("Refreshed grid") or written.get("Grid", "")
    maps = {"map_file": written.get("Landmarks", ""), "grid_file": grid, "initial_pose": ()}
    return parameters_text(replace(settings, localizer=mapping.settings.updated(maps)), out)
