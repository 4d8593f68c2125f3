"""The replay of several bags on all cores, with one page that ranks them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from betamhe_ros.cli import terminal
from betamhe_ros.cli.replay_job import ReplayJob
from betamhe_ros.cli.signals import Stop
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.bag_ranking import (
    BagOutcome,
    ranking_csv,
    ranking_page,
    ranking_table,
    worst_first,
)
from betamhe_ros.evaluation.parallel import in_parallel
from betamhe_ros.evaluation.results_summary import counted
from betamhe_ros.formats.disk.output import output_folder, remove_unfinished

_FILES = ("report.html", "results.csv")
_INTERRUPTED = "the replay was interrupted before this bag was finished"
_WORKER_DIED = "its process was killed, perhaps for lack of memory; try a smaller --jobs"


def replay_several(template: ReplayJob, bags: Sequence[Path], workers: int) -> None:
    """Replay each of `bags` as `template` says. A bag that fails is named after the rest ran."""
    out = template.out
    jobs = [replace(template, bag=bag, out=out / name) for bag, name in _folders(bags).items()]
    setup = template.setup_flags.read(terminal.warn)  # a mistake in it would fail every bag
    outcomes: dict[Path, BagOutcome] = {}
    interrupt = None
    with output_folder(out, (*bags, *setup.inputs), _FILES) as staging:
        try:
            _run_all(jobs, workers, outcomes)
        except KeyboardInterrupt as error:
            interrupt = error
        for job in jobs:
            if job.bag not in outcomes:
                remove_unfinished(job.out)
                outcomes[job.bag] = BagOutcome(job.bag, job.out.name, error=_INTERRUPTED)
        if interrupt and not any(outcome.metrics for outcome in outcomes.values()):
            raise interrupt
        ranked = worst_first(outcomes[job.bag] for job in jobs)
        (staging / "results.csv").write_text(ranking_csv(ranked), "utf-8", errors="replace")
        ranking_page(ranked).write(staging / "report.html")
    terminal.print_table(ranking_table(ranked))
    terminal.console.print(f"Report: {out / 'report.html'}")
    if interrupt:
        raise interrupt
    if failed := [outcome for outcome in ranked if outcome.metrics is None]:
        causes = "".join(f"\n  {outcome.folder}: {outcome.error}" for outcome in failed)
        raise InputError(f"{len(failed)} of {counted(len(ranked), 'bag')} gave no result:{causes}")


def _run_all(jobs: Sequence[ReplayJob], workers: int, outcomes: dict[Path, BagOutcome]) -> None:
    """Fill `outcomes` as the bags finish, so that an interrupt loses none of those."""
    with terminal.progress("Replaying bags", len(jobs)) as advance:

        def run(some: Sequence[ReplayJob]) -> None:
            with in_parallel(_outcome, [(job,) for job in some], workers) as finishing:
                for outcome in finishing:
                    outcomes[outcome.bag] = outcome
                    advance()

        try:
            run(jobs)
        except BrokenExecutor:
            # One worker's death ends them all. Alone, each bag shows whether it was the cause.
            for job in [job for job in jobs if job.bag not in outcomes]:
                try:
                    run([job])
                except BrokenExecutor:
                    remove_unfinished(job.out)
                    outcomes[job.bag] = BagOutcome(job.bag, job.out.name, error=_WORKER_DIED)


def _outcome(job: ReplayJob) -> BagOutcome:
    """Whatever goes wrong with one bag must not end the others."""
    try:
        metrics = job.run(lambda *_: nullcontext(lambda *_: None), lambda _: None, Stop())
    except (InputError, OSError) as error:
        return BagOutcome(job.bag, job.out.name, error=str(error))
    except Exception as error:
        cause = f"{error!r}; replay this bag alone to see where that happened"
        return BagOutcome(job.bag, job.out.name, error=cause)
    return BagOutcome(job.bag, job.out.name, metrics)


def _folders(bags: Sequence[Path]) -> dict[Path, str]:
    """Name each bag's folder of results after the bag, and after its parent if names repeat."""
    by_place: dict[Path, Path] = {}
    for bag in bags:
        by_place.setdefault(bag.expanduser().resolve(), bag)
    stems = {place: place.stem if place.is_file() else place.name for place in by_place}
    repeats = Counter(stems.values())
    taken = set(_FILES)
    names = {}
    for place, bag in by_place.items():
        stem = stems[place]
        if repeats[stem] > 1:
            stem = f"{place.parent.name}_{stem}"
        stem = stem.lstrip(".") or "bag"
        name = stem
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.casefold())
        names[bag] = name
    return names
