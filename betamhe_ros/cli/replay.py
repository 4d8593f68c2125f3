"""`betamhe replay`"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.cli.replay_batch import replay_several
from betamhe_ros.cli.replay_job import ReplayJob
from betamhe_ros.cli.signals import deferring_signals
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.results_summary import (
    Metrics,
    highlight_table,
    notes,
    recording_time,
    run_description,
    score_table,
    warnings,
    why_saved,
)
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.time_span import BagPiece
from betamhe_ros.nodes.replay.settings import ReplaySettings
from betamhe_ros.simulation.faults import Faults

_DEMO_OUTLIERS = 0.05  # the paper's harder case


@click.command("replay")
@click.argument("bags", metavar="[BAG]...", nargs=-1, type=options.PATH)
@options.out_option("replay")
@options.setup_flag_options
@options.topic_options
@click.option(
    "--against",
    metavar="TOPIC",
    help="Set another localizer's poses from the bag beside ours. Neither counts as the truth.",
)
@click.option(
    "--start",
    metavar="TIME",
    default="",
    help="Localize only from here: seconds from the bag's start, or an ISO 8601 time such as "
    "2027-03-04T14:10 or 14:10.",
)
@click.option("--end", metavar="TIME", default="", help="Localize only up to here.")
@click.option(
    "--align", is_flag=True, help="Fit the ground truth's frame to the map's before scoring."
)
@click.option("--ros", is_flag=True, help="Send the bag through the real nodes, over DDS.")
@click.option("--rate", type=float, metavar="R", help="With --ros, play R times as fast.")
@options.jobs_option
@options.fault_options()
def command(
    bags: tuple[Path, ...],
    out: Path,
    setup_flags: options.SetupFlags,
    topics: Topics,
    against: str | None,
    start: str,
    end: str,
    align: bool,
    ros: bool,
    rate: float | None,
    jobs: int,
    faults: Faults,
) -> None:
    """Localize BAG, say how well the scans fit the map, and score it if it has ground truth.

    Writes trajectory.tum, poses.csv, metrics.json, params.yaml and report.html. Several bags get
    a folder of those each, and one report.html that ranks them. An incident that estimator_node
    saved is a BAG that brings its own settings and maps.

    With no BAG, replays the bundled simulated one, with 5% outliers if landmarks are used.
    """
    if rate is not None and not ros:
        raise InputError("--rate needs --ros: an offline replay runs as fast as it can")
    if not bags and not options.was_given("outlier_probability") and setup_flags.has_landmarks():
        faults = faults.updated({"outlier_probability": _DEMO_OUTLIERS})
    job = ReplayJob(
        bag=bags[0] if bags else bundled_bag(),
        out=out.expanduser(),
        setup_flags=setup_flags,
        topics=replace(topics, against=against),
        piece=BagPiece(start, end),
        faults=faults,
        align=align,
        nodes=ReplaySettings().updated({} if rate is None else {"rate": rate}) if ros else None,
    )
    if len(bags) > 1:
        replay_several(job, bags, jobs)
        return
    with deferring_signals() as stop:
        if metrics := job.run(terminal.progress, terminal.warn, stop):
            _show(metrics, out)


def _show(metrics: Metrics, out: Path) -> None:
    terminal.console.print(f"Replay of {metrics['bag']}", style="bold")
    for line in filter(
        None, [recording_time(metrics), run_description(metrics), why_saved(metrics)]
    ):
        terminal.console.print(line)
    terminal.print_table(score_table(metrics))
    if metrics["highlights"]:
        terminal.print_table(highlight_table(metrics))
    for note in notes(metrics):
        terminal.console.print(note)
    for warning in warnings(metrics):
        terminal.warn(warning)
    terminal.console.print(f"Report: {out / 'report.html'}")
