"""Has incidents written by a process of their own, one after the other.

A thread would not do: serializing a bag holds Python's global lock, and so delays the poses.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.incidents import IncidentOrder

_PROGRAM = "betamhe_ros.formats.incident_writer"
_NICENESS = 10  # of that program, so that it yields to the vehicle's other work
_MOST_ORDERS = 3  # that wait or are being written; each holds on to its inputs
_LONGEST_WRITE = 120.0  # s, after which the disk counts as hung


class WriteOutcome(NamedTuple):
    saved: bool
    message: str  # the folder, or why there is none


class BackgroundWriter:
    """`latest` is the outcome of the last order that has ended."""

    def __init__(self, log: Any) -> None:
        self._log = log
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="incidents")
        self._room = threading.BoundedSemaphore(_MOST_ORDERS)
        self.latest: WriteOutcome | None = None

    def submit(self, order: IncidentOrder) -> Future[WriteOutcome]:
        """Raise `InputError` if too many orders wait already."""
        if not self._room.acquire(blocking=False):
            raise InputError(f"{_MOST_ORDERS} earlier incidents are still being written")
        return self._thread.submit(self._write, order)

    def close(self) -> None:
        """Wait until every order has been written."""
        self._thread.shutdown()

    def _write(self, order: IncidentOrder) -> WriteOutcome:
        try:
            outcome = _run_program(order)
        except OSError as error:
            outcome = WriteOutcome(False, f"cannot start its writer: {error}")
        finally:
            self._room.release()
        if outcome.saved:
            self._log.info(f"saved the incident {outcome.message}, because {order.reason}")
        else:
            self._log.warning(f"an incident was not saved: {outcome.message}")
        self.latest = outcome
        return outcome


def _run_program(order: IncidentOrder) -> WriteOutcome:
    # In a session of its own, the program does not get the Ctrl-C that ends the node.
    with subprocess.Popen(
        [sys.executable, "-m", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        assert process.stdin is not None
        watchdog = threading.Timer(_LONGEST_WRITE, process.kill)
        watchdog.start()
        with suppress(OSError):  # if the program has ended early, its output says why
            os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        with suppress(OSError):
            pickle.dump(order, process.stdin, pickle.HIGHEST_PROTOCOL)
        output, errors = process.communicate()
        watchdog.cancel()
    if process.returncode == 0:
        return WriteOutcome(True, output.decode(errors="replace"))
    last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
    return WriteOutcome(False, last_line or f"its writer ended with status {process.returncode}")
