"""Many runs at once through joblib: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import itertools
import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from betamhe_ros.errors import InputError

_Result = TypeVar("_Result")
_CONNECT_TIMEOUT = 10.0  # s


@contextmanager
def in_parallel(
    function: Callable[..., _Result],
    arguments: Iterable[tuple[Any, ...]],
    jobs: int,
    scheduler: str | None = None,
) -> Iterator[Iterator[_Result]]:
    """The results of `function` for each of `arguments`, as they finish.

    Leaving the block early cancels the rest. `scheduler` is the address of a Dask scheduler.
    """
    import joblib

    calls = (joblib.delayed(function)(*each) for each in arguments)
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(_dask_client(scheduler))
            stack.enter_context(joblib.parallel_backend("dask"))
        with _shielded_from_ctrl_c(not scheduler and joblib.effective_n_jobs(jobs) > 1):
            results = _started(calls, jobs)
        try:
            yield results
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that tasks were cancelled
                results.close()


def _started(calls: Iterator[Any], jobs: int) -> Generator[Any, None, None]:
    """Starts the workers, and gives the results as early as this version of joblib can."""
    import joblib

    version = tuple(map(int, joblib.__version__.split(".")[:2]))
    if version >= (1, 3):
        order = "generator_unordered" if version >= (1, 4) else "generator"
        return joblib.Parallel(jobs, batch_size=1, return_as=order)(calls)
    # Before that, results come only once all are there, so the calls go in rounds.
    parallel = joblib.Parallel(jobs, batch_size=1)
    workers = joblib.effective_n_jobs(jobs)
    parallel([joblib.delayed(int)()])
    rounds = iter(lambda: list(itertools.islice(calls, workers)), [])
    return (result for each in rounds for result in parallel(each))


@contextmanager
def _shielded_from_ctrl_c(starts_workers: bool) -> Iterator[None]:
    """Workers that start in this block ignore Ctrl-C, so that none of them prints a traceback."""
    former = signal.signal(signal.SIGINT, signal.SIG_IGN) if starts_workers else None
    try:
        yield
    finally:
        if former is not None:
            signal.signal(signal.SIGINT, former)


def _dask_client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a Dask cluster needs an extra: run pip install '.[dask]' in the project's folder"
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
