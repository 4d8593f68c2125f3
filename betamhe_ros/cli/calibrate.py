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
from betamhe_ros.formats.maps import MAP_FILE, map_text
from betamhe_ros.formats.output import output_folder
from betamhe_ros.formats.parameters import parameters_text


@click.command("calibrate")
@options.bags_argument
@options.out_option("calibrate")
@options.setup_options
@options.topic_options
def command(bags: Sequence[Path], out: Path, setup: options.Setup, topics: Topics) -> None:
    """Fit the lidar's timing, mounting and range, the odometry, the noise and the map to BAG...

    Without ground truth it fits what can still be determined, and says what it left alone.
    Writes params.yaml, landmarks.csv and report.html.
    """
    names = ("params.yaml", MAP_FILE, "report.html")
    with output_folder(out, (*bags, *setup.inputs), names) as staging:
        with terminal.progress("Calibrating", len(bags) + 1) as advance:
            drives = []
            for bag in bags:
                drives.append(read_drive(bag, topics, setup.settings))
                advance()
            calibration = calibrate(drives, setup.settings.localizer, setup.landmarks)
        fitted = calibration.settings.updated({"map_file": MAP_FILE})
        text = parameters_text(replace(setup.settings, localizer=fitted))
        (staging / "params.yaml").write_text(text, encoding="utf-8")
        (staging / MAP_FILE).write_text(map_text(calibration.fit.site), encoding="utf-8")
        report.calibration_page(calibration).write(staging / "report.html")
    for warning in (*(text for drive in drives for text in drive.warnings), *calibration.warnings):
        terminal.warn(warning)
    terminal.print_table(report.vehicle_table(calibration))
    terminal.print_table(report.landmark_table(calibration))
    terminal.console.print("\n".join(report.verdict(calibration)))
    terminal.console.print(f"Parameters: {out / 'params.yaml'}\nReport: {out / 'report.html'}")
