"""`betamhe tune`"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import click

from betamhe_ros.cli import options, terminal
from betamhe_ros.commissioning.tuning.drive import TuningDrive, read_drive
from betamhe_ros.commissioning.tuning.ranking import rank
from betamhe_ros.commissioning.tuning.report import ranking_table, trials_csv, tuning_page, verdict
from betamhe_ros.commissioning.tuning.trials import BASELINES, TuningTrial, grid, run_trial
from betamhe_ros.evaluation.parallel import in_parallel
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.parameters import parameters_text
from betamhe_ros.simulation.faults import Faults

_BETAS = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.5)  # from plain MHE to distrusting good data
_HORIZONS = (1, 3, 10)
_SAVING_PERIOD = 1.0  # s between rewrites of results.csv, which a cluster fills quickly


@click.command("tune")
@options.bags_argument
@options.out_option("tune")
@options.values_option("--betas", "beta", _BETAS, "The values of β to try.")
@options.values_option("--horizons", "horizon", _HORIZONS, "The horizons to try.")
@options.fault_options("outlier_probability", "near_miss_probability", "seed")
@options.setup_options
@options.topic_options
@options.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
def command(
    bags: Sequence[Path],
    out: Path,
    betas: Sequence[float],
    horizons: Sequence[int],
    faults: Faults,
    setup: options.Setup,
    topics: Topics,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Choose β and the horizon by replaying each BAG with every pair of them.

    Ranks by the error against the ground truth, or without that by how well each scan is
    predicted. Writes params.yaml, results.csv and report.html.
    """
    inputs = (*bags, *setup.inputs)
    settings = setup.settings
    contenders = [*grid(betas, horizons), *BASELINES]

    def save(trials: Sequence[TuningTrial]) -> None:
        with output_folder(out, inputs) as staging:
            (staging / "results.csv").write_text(trials_csv(trials, faults), encoding="utf-8")

    with output_folder(out, inputs, ("params.yaml", "results.csv", "report.html")) as staging:
        drives = _read(bags, topics, setup, jobs)
        work = [
            (drive, contender, settings.localizer, setup.landmarks, setup.grid, faults)
            for drive in drives
            for contender in contenders
        ]
        with in_parallel(run_trial, work, jobs, scheduler) as finishing:
            trials = _collect(finishing, len(work), save)
        truths = sorted({drive.truth_topic for drive in drives})
        ranking = rank(trials, contenders, ", ".join(truths) if all(truths) else "")
        tuned = settings.updated(vars(ranking.chosen.contender))
        (staging / "params.yaml").write_text(parameters_text(tuned, out), encoding="utf-8")
        tuning_page(ranking, bags, faults).write(staging / "report.html")
    terminal.print_table(ranking_table(ranking))
    terminal.console.print("\n".join(verdict(ranking)))
    terminal.console.print(f"Parameters: {out / 'params.yaml'}\nReport: {out / 'report.html'}")


def _read(
    bags: Sequence[Path], topics: Topics, setup: options.Setup, jobs: int
) -> list[TuningDrive]:
    """On this machine, because a cluster's workers may not see its files."""
    work = [(bag, topics, setup.settings, setup.landmarks, setup.grid) for bag in bags]
    drives = []
    with (
        in_parallel(read_drive, work, jobs if len(bags) > 1 else 1) as finishing,
        terminal.progress("Detecting", len(bags)) as advance,
    ):
        for drive in finishing:
            drives.append(drive)
            for warning in drive.warnings:
                terminal.warn(warning)
            advance()
    return drives


def _collect(
    finishing: Iterable[TuningTrial], total: int, save: Callable[[Sequence[TuningTrial]], None]
) -> list[TuningTrial]:
    """Saves as it goes, so that the finished rows outlive however the tuning ends."""
    trials: list[TuningTrial] = []
    due = 0.0
    try:
        with terminal.progress("Tuning", total) as advance:
            for trial in finishing:
                trials.append(trial)
                advance()
                if time.monotonic() >= due:
                    save(trials)
                    due = time.monotonic() + _SAVING_PERIOD
    finally:
        if trials:
            save(trials)
        if 0 < len(trials) < total:
            terminal.warn(
                f"results.csv holds the {len(trials)} of {total} runs that finished; "
                "no parameters were chosen"
            )
    return trials
