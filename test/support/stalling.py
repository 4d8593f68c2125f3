"""Run a node whose own thread a test can hold up, as a long computation would.

SIGSTOP would also stop the threads of DDS. After a few seconds Fast DDS then takes the process
for dead, and throws away what waits for it.
"""

import os
import runpy
import signal
import sys
from contextlib import contextmanager
from pathlib import Path


def start_stallable(network, command):
    pipe = network.folder / "stall"
    os.mkfifo(pipe)
    process = network.start([sys.executable, __file__, str(pipe), *command])
    process.pipe = pipe
    return process


@contextmanager
def stalled(process):
    process.send_signal(signal.SIGUSR1)
    with process.pipe.open("w"):  # It opens once the node reads it, and the node reads to its end.
        yield


if __name__ == "__main__":
    pipe = Path(sys.argv[1])
    signal.signal(signal.SIGUSR1, lambda *_: pipe.read_bytes())
    sys.argv = sys.argv[2:]
    runpy.run_path(sys.argv[0], run_name="__main__")
