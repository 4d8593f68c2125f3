"""`betamhe reproduce`"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.parallel import in_parallel
from betamhe_ros.experiments import gaussian, reactor, vehicle, wiener
from betamhe_ros.experiments.trials import Experiment, Plan, Result, write_results
from betamhe_ros.experiments.vehicle_pieces import cut_pieces
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.reports.page import Page
from betamhe_ros.simulation.faults import Faults

_EXPERIMENTS = {"gaussian": gaussian, "wiener": wiener, "reactor": reactor, "vehicle": vehicle}
_MAX_TRIALS = 10_000  # every step's error is kept for the figures, which at this size is 2 GB


@click.command("reproduce")
@click.argument("name", metavar="|".join(_EXPERIMENTS), type=click.Choice(list(_EXPERIMENTS)))
@click.argument("bags", metavar="[BAG]...", nargs=-1, type=options.PATH)
@options.out_option("reproduce")
@click.option(
    "--trials",
    metavar="N",
    type=click.IntRange(1, _MAX_TRIALS),
    help="How many seeded runs.  [default: the paper's]",
)
@options.fault_options("seed", "outlier_probability")
@options.jobs_option
@options.setup_options
@options.topic_options
def command(
    name: str,
    bags: tuple[Path, ...],
    out: Path,
    trials: int | None,
    faults: Faults,
    jobs: int,
    setup: options.Setup,
    topics: Topics,
) -> None:
    """Run one of the paper's experiments, and write results.csv and report.html.

    --beta, --horizon and --outlier-probability replace the experiment's own values when they
    are given. Only `vehicle` reads bags (the bundled one if none is named), and with them
    --config, --map, --set and the topics.
    """
    _refuse_unused_flags(name, bags, topics)
    plan = _plan(_EXPERIMENTS[name].PLAN, trials, faults, setup)
    with output_folder(out, [*bags, *setup.inputs], ["results.csv", "report.html"]) as staging:
        if name == "vehicle":
            experiment = _vehicle(plan, bags or (bundled_bag(),), setup, topics)
        else:
            experiment = _EXPERIMENTS[name].experiment(plan)
        results = _run(experiment, jobs)
        subtitle = f"{plan.trials} trial{'s' * (plan.trials > 1)}, seed {plan.seed}"
        page = Page(experiment.title, subtitle)
        failed = sum(result.failed_steps for result in results)
        if failed:
            notice = f"{failed} solves failed and gave the prediction: see results.csv"
            page.notice(notice)
            terminal.warn(notice)
        tables = experiment.describe(results, page)
        write_results(staging / "results.csv", results)
        page.write(staging / "report.html")
    terminal.console.print(f"{experiment.title}: {subtitle}", style="bold")
    for table in tables:
        terminal.print_table(table)
    terminal.console.print(f"Report: {out / 'report.html'}")


def _refuse_unused_flags(name: str, bags: tuple[Path, ...], topics: Topics) -> None:
    if options.was_given("estimator"):
        raise InputError("reproduce takes no --estimator: each experiment compares several")
    if name == "gaussian" and options.was_given("horizon"):
        raise InputError("the gaussian experiment has no --horizon")
    about_a_vehicle = any(map(options.was_given, ("config", "map_file", "assignments")))
    if name != "vehicle" and (bags or about_a_vehicle or topics != Topics()):
        raise InputError(f"bags, topics, --config, --map and --set are for vehicle, not {name}")


def _plan(paper: Plan, trials: int | None, faults: Faults, setup: options.Setup) -> Plan:
    changes: dict[str, Any] = {"seed": faults.seed, "trials": trials or paper.trials}
    if options.was_given("beta"):
        changes["betas"] = (setup.settings.localizer.beta,)
    if options.was_given("horizon"):
        changes["horizon"] = setup.settings.localizer.horizon
    if options.was_given("outlier_probability"):
        changes["outlier_probabilities"] = (faults.outlier_probability,)
    return replace(paper, **changes)


def _vehicle(
    plan: Plan, bags: tuple[Path, ...], setup: options.Setup, topics: Topics
) -> Experiment:
    pieces = []
    with terminal.progress("Identifying the landmarks", len(bags)) as advance:
        for path in dict.fromkeys(bags):
            with open_bag(path, topics, setup.settings) as bag:
                pieces += cut_pieces(str(path), bag.events(), setup.settings, setup.landmarks)
            for warning in bag.warnings:
                terminal.warn(warning)
            advance()
    return vehicle.experiment(plan, pieces, setup.settings.localizer)


def _run(experiment: Experiment, jobs: int) -> list[Result]:
    results: list[Result] = []
    with (
        terminal.progress(experiment.title, len(experiment.trials)) as advance,
        in_parallel(experiment.run, experiment.trials, jobs) as finished,
    ):
        for batch in finished:
            results += batch
            advance()
    return sorted(results, key=lambda result: (result.outlier_probability, result.trial))
