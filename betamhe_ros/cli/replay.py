"""`betamhe replay`"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.cli.signals import deferring_signals
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected, with_outliers
from betamhe_ros.evaluation.results import FILES, Remarks, Replay, open_results
from betamhe_ros.evaluation.results_summary import (
    Metrics,
    notes,
    run_description,
    score_table,
    warnings,
)
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.events import Event, Sweep
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.replay.processes import replay_through_nodes
from betamhe_ros.nodes.replay.settings import ReplaySettings
from betamhe_ros.simulation.faults import Faults, SceneFaults

_DEMO_OUTLIERS = 0.05  # the paper's harder case


@click.command("replay")
@click.argument("bag", required=False, type=options.PATH)
@options.out_option("replay")
@options.setup_options
@options.topic_options
@click.option(
    "--align", is_flag=True, help="Fit the ground truth's frame to the map's before scoring."
)
@click.option("--ros", is_flag=True, help="Send the bag through the real nodes, over DDS.")
@click.option("--rate", type=float, metavar="R", help="With --ros, play R times as fast.")
@options.fault_options()
def command(
    bag: Path | None,
    out: Path,
    setup: options.Setup,
    topics: Topics,
    align: bool,
    ros: bool,
    rate: float | None,
    faults: Faults,
) -> None:
    """Localize BAG, and score it if it has ground truth.

    With no BAG, replays the bundled simulated one, with 5% outliers if landmarks are used.
    Writes trajectory.tum, poses.csv, metrics.json, params.yaml and report.html.
    """
    if rate is not None and not ros:
        raise InputError("--rate needs --ros: an offline replay runs as fast as it can")
    if bag is None and setup.landmarks and not options.was_given("outlier_probability"):
        faults = faults.updated({"outlier_probability": _DEMO_OUTLIERS})
    bag = bag or bundled_bag()
    inputs = (bag, *setup.inputs)
    run = Replay(
        bag.resolve().name, setup.settings, setup.landmarks, faults, inputs, setup.grid, align
    )
    if ros:
        _through_nodes(bag, out, run, topics, 1.0 if rate is None else rate)
    else:
        _offline(bag, out, run, topics)


def _offline(path: Path, out: Path, run: Replay, topics: Topics) -> None:
    scene = SceneFaults(run.faults, run.settings, run.landmarks, run.grid)
    with open_bag(path, topics, run.settings) as bag, deferring_signals() as stop:
        localizer = Localizer(run.landmarks, run.settings.localizer, run.grid)
        with open_results(out, run.of_bag(bag)) as record:
            with terminal.progress("Localizing", bag.scan_count or None) as advance:
                events = scene.apply(_counting_scans(stop.until(bag.events()), advance))
                events = with_outliers(detected(events, run.settings.detector), run.faults)
                record.follow(events, localizer)
            record.remarks = Remarks(
                dropped=bag.dropped + localizer.dropped,
                warnings=tuple(bag.warnings),
                motion_source=localizer.motion_source,
                interrupted=stop.requested,
                jumps=scene.jumps,
                pushed=scene.pushed,
            )
        _show(record.metrics, out)


def _through_nodes(bag: Path, out: Path, run: Replay, topics: Topics, rate: float) -> None:
    SceneFaults(
        run.faults, run.settings, run.landmarks, run.grid
    )  # refuses one that cannot be made
    with open_bag(bag, topics, run.settings) as opened:
        scans = opened.scan_count
    replay = ReplaySettings().updated(
        {"bag": str(bag.expanduser().absolute()), "rate": rate, "align": run.align}
        | {f"{role}_topic": name or "" for role, name in vars(topics).items()}
    )
    with deferring_signals() as stop:
        with (
            output_folder(out, run.inputs, FILES) as staging,
            terminal.progress("Localizing through the nodes", scans or None) as advance,
        ):
            replay = replay.updated({"out": str(staging.absolute())})
            replay_through_nodes(replay, run.settings, run.faults, advance, lambda: stop.requested)
            scored = (staging / "metrics.json").exists()  # not if interrupted before any scan
        if scored:
            _show(json.loads((out / "metrics.json").read_text(encoding="utf-8")), out)


def _counting_scans(events: Iterable[Event], advance: Callable[[], None]) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Sweep):
            advance()
        yield event


def _show(metrics: Metrics, out: Path) -> None:
    terminal.console.print(f"Replay of {metrics['bag']}", style="bold")
    terminal.console.print(run_description(metrics))
    terminal.print_table(score_table(metrics))
    for note in notes(metrics):
        terminal.console.print(note)
    for warning in warnings(metrics):
        terminal.warn(warning)
    terminal.console.print(f"Report: {out / 'report.html'}")
