"""`betamhe map`"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.commissioning.drives import read_drive
from betamhe_ros.commissioning.mapping.mapping import PERIOD, Mapping, build_map
from betamhe_ros.commissioning.mapping.reporting import report
from betamhe_ros.commissioning.mapping.reporting.advice import Advice
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.grids import GRID_FILE, GRID_IMAGE, write_grid
from betamhe_ros.formats.maps import MAP_FILE
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.settings import Settings

_ADDING_THE_GRID = (
    f"# The scans also gave a grid of the walls. To localize on it too, set grid_file below to\n"
    f'# "{GRID_FILE}". Nav2\'s map_server loads the same file.\n'
)
_LONGEST_TABLE = 40  # rows; the report has the rest


@click.command("map")
@options.bags_argument
@options.out_option("map")
@options.setup_options
@options.topic_options
def command(bags: Sequence[Path], out: Path, setup: options.Setup, topics: Topics) -> None:
    """Make the map of a site from BAG..., a drive past every landmark.

    The poses come from --grid, else from the bag's ground truth, else from the lidar and the
    velocities. With --map, its frame and its ids are kept, and the changes are listed; without,
    no landmarks are assumed. Writes landmarks.csv, params.yaml, report.html and, from scans,
    grid.yaml with its image.
    """
    settings = setup.settings
    known = setup.landmarks if settings.localizer.map_file else no_landmarks()
    names = (MAP_FILE, "params.yaml", "report.html", GRID_FILE, GRID_IMAGE)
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
            (staging / MAP_FILE).write_text(report.landmarks_csv(mapping), encoding="utf-8")
            parameters = _parameters(mapping, settings, out)
            (staging / "params.yaml").write_text(parameters, encoding="utf-8")
            if mapping.grid:
                write_grid(staging, mapping.grid)
            report.mapping_page(mapping, advice).write(staging / "report.html")
    for warning in mapping.warnings:
        terminal.warn(warning)
    table = (report.changes_table if mapping.updated else report.landmark_table)(mapping)
    if table.rows and (mapping.updated or len(table.rows) <= _LONGEST_TABLE):
        terminal.print_table(table)
    terminal.console.print("\n".join(report.verdict(mapping, advice)))
    terminal.console.print(f"Landmarks: {out / MAP_FILE}")
    if mapping.grid:
        terminal.console.print(f"Grid: {out / GRID_FILE}")
    terminal.console.print(f"Parameters: {out / 'params.yaml'}\nReport: {out / 'report.html'}")


def _parameters(mapping: Mapping, settings: Settings, out: Path) -> str:
    """Where this drive started is no guide to where the next one will."""
    localizer = mapping.settings.updated({"map_file": MAP_FILE, "initial_pose": ()})
    hint = _ADDING_THE_GRID if mapping.grid and not localizer.has_grid else ""
    return hint + parameters_text(replace(settings, localizer=localizer), out)
