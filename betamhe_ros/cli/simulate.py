"""`betamhe simulate`"""

from __future__ import annotations

from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.formats.grids import GRID_FILE
from betamhe_ros.formats.maps import MAP_FILE, read_map
from betamhe_ros.simulation import Scenario, Simulation


@click.command("simulate")
@options.out_option("simulate")
@click.option(
    "--map", "cones", type=options.PATH, metavar="LANDMARKS.csv", help="Put the cones here."
)
@options.group_options("scenario", Scenario)
def command(out: Path, cones: Path | None, scenario: Scenario) -> None:
    """Ray-cast a drive through a hall, a warehouse of racks or an office.

    The folder --out becomes the bag, and holds its maps as landmarks.csv and grid.yaml.
    """
    simulation = Simulation(scenario, read_map(cones, terminal.warn) if cones else None)
    with terminal.progress("Simulating", simulation.scan_count) as advance:
        simulation.write(out, advance, [cones] if cones else [])
    terminal.console.print(f"Simulated {simulation.scan_count:,} scans. To localize them:")
    replay = f"  betamhe replay {out}"
    if scenario.external != "none":
        replay += " --external-topic /external_pose"
    if simulation.landmarks:
        intensity = simulation.detector.min_intensity
        reflectors = f" --set min_intensity={intensity:g}" if intensity else ""
        terminal.console.print(f"{replay} --map {out / MAP_FILE}{reflectors}")
    if simulation.grid:
        terminal.console.print(f"{replay} --grid {out / GRID_FILE}")
