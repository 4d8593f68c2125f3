"""`betamhe convert`"""

from __future__ import annotations

from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.published import read_recording
from betamhe_ros.preprocessing.inputs import Scan


@click.command("convert")
@click.argument("recording", metavar="NPZ", type=options.PATH)
@options.out_option("convert")
def command(recording: Path, out: Path) -> None:
    """Turn one of the paper's published warehouse recordings into a bag.

    The folder --out becomes the bag. The recording's pickle is read as data, never executed.
    """
    events = read_recording(recording.expanduser())
    origin = f"Converted by betamhe convert from {recording.name}"
    write_bag(out, "recording", events, origin=origin, inputs=[recording])
    scans = sum(isinstance(event, Scan) for event in events)
    terminal.console.print(f"Converted {scans:,} scans. To localize them:\n  betamhe replay {out}")
