"""`betamhe calibrate`"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.commissioning.calibration import report
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.drives import read_drive
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.maps import MAP_FILE, map_text
from betamhe_ros.formats.parameters import parameters_text

_LONGEST_TABLE = 40  # rows; the report has the rest


@click.command("calibrate")
@options.bags_argument
@options.out_option("calibrate")
@options.setup_options
@options.topic_options
def command(bags: Sequence[Path], out: Path, setup: options.Setup, topics: Topics) -> None:
    """Fit the lidar's timing, mounting and range, the odometry, the noise and the map to BAG...

    Without ground truth it changes only what the drives prove wrong, takes the mounting from
    their turns and straights, and shows the localizer before and after. Writes params.yaml,
    report.html and, unless there is only a grid, landmarks.csv.
    """
    names = ("params.yaml", "report.html", *([MAP_FILE] if len(setup.landmarks) else []))
    with output_folder(out, (*bags, *setup.inputs), names) as staging:
        with terminal.progress("Reading scans", None) as advance:
            drives = [read_drive(bag, topics, setup.settings, advance) for bag in bags]
        with terminal.progress("Calibrating", None) as advance:
            prior = setup.settings.localizer
            calibration = calibrate(drives, prior, setup.landmarks, setup.grid, advance)
        fitted = calibration.settings
        if len(calibration.site):
            (staging / MAP_FILE).write_text(map_text(calibration.site), encoding="utf-8")
            fitted = fitted.updated({"map_file": MAP_FILE})
        text = parameters_text(replace(setup.settings, localizer=fitted), out)
        (staging / "params.yaml").write_text(text, encoding="utf-8")
        report.calibration_page(calibration).write(staging / "report.html")
    for warning in (*(text for drive in drives for text in drive.warnings), *calibration.warnings):
        terminal.warn(warning)
    landmarks = report.landmark_table(calibration, _LONGEST_TABLE)
    for table in (report.vehicle_table(calibration), landmarks, report.trial_table(calibration)):
        if table.rows:
            terminal.print_table(table)
    terminal.console.print("\n".join(report.verdict(calibration)))
    terminal.console.print(f"Parameters: {out / 'params.yaml'}\nReport: {out / 'report.html'}")
