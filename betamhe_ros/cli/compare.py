"""`betamhe compare`"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation import comparison_report as report
from betamhe_ros.evaluation.comparison import CASES, ComparedRun, chosen_cases, contenders, run_case
from betamhe_ros.evaluation.parallel import in_parallel
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.simulation.faults import Faults


@click.command("compare")
@options.bags_argument
@options.out_option("compare")
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(list(CASES)),
    metavar="FAULT",
    help=f"Try only this fault. May repeat. One of {', '.join(CASES)}.",
)
@options.values_option("--horizons", "horizon", (), "Give β-MHE a row for each of these horizons.")
@options.fault_options("seed")
@options.setup_options
@options.topic_options
@options.jobs_option
def command(
    bags: Sequence[Path],
    out: Path,
    only: Sequence[str],
    horizons: Sequence[int],
    faults: Faults,
    setup: options.Setup,
    topics: Topics,
    jobs: int,
) -> None:
    """Put β-MHE, plain MHE, the gated EKF and the UKF through every fault on each BAG.

    The bags need ground truth. Faults of the cones need landmarks, and restocking needs --grid.
    Prints the table, and writes results.csv and report.html.
    """
    cases = chosen_cases(only, setup.landmarks, setup.grid)
    for path in bags:
        with open_bag(path, topics, setup.settings) as bag:
            if not bag.has_truth:
                raise InputError(f"{path} has no ground truth to compare the estimators against")
            for warning in bag.warnings:
                terminal.warn(warning)
    rivals = contenders(setup.settings, horizons)
    work = [
        (case, faults.seed, bag, topics, setup.settings, setup.landmarks, setup.grid, rivals)
        for case in cases
        for bag in bags
    ]
    outcomes: list[ComparedRun] = []
    interrupt = None
    with output_folder(out, (*bags, *setup.inputs), ("results.csv", "report.html")) as staging:
        try:
            with (
                in_parallel(run_case, work, jobs if len(work) > 1 else 1) as finishing,
                terminal.progress("Comparing", len(work)) as advance,
            ):
                for finished in finishing:
                    outcomes += finished
                    advance()
        except KeyboardInterrupt as error:
            if not outcomes:
                raise
            interrupt = error
        text = report.comparison_csv(outcomes, faults.seed)
        (staging / "results.csv").write_text(text, encoding="utf-8")
        report.comparison_page(outcomes, faults.seed, bool(interrupt)).write(
            staging / "report.html"
        )
    terminal.print_table(report.comparison_table(outcomes))
    terminal.console.print(f"{report.legend(outcomes)}\nReport: {out / 'report.html'}")
    if interrupt:
        raise interrupt
