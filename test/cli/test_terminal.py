"""Every command once, as a process on a terminal that is not UTF-8, with its progress bars."""

import os
import pty
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from support.commands import BETAMHE, betamhe
from support.launch_files import ROOT

from betamhe_ros.cli.main import main

MAP = ("--map", "bag/landmarks.csv")
ARGUMENTS = {
    "simulate": ("--duration", 2),
    "replay": ("bag", *MAP, "--outlier-probability", 0.05),
    "map": ("bag",),
    "calibrate": ("bag", *MAP),
    "tune": ("bag", *MAP, "--betas", "0,0.1", "--horizons", 1, "--jobs", 2),
    "compare": ("bag", *MAP, "--only", "pass-through", "--jobs", 1),
    "reproduce": ("wiener", "--trials", 1, "--jobs", 1),
    "convert": ("recordings/20230216-140452.npz",),
}


def on_a_terminal(*arguments, folder=None):
    """The exit status, and all that was shown."""
    screen, terminal = pty.openpty()
    environment = os.environ | {"PYTHONIOENCODING": "latin-1", "TERM": "xterm"}
    command, shown = [BETAMHE, *map(str, arguments)], b""
    with subprocess.Popen(
        command, stdout=terminal, stderr=terminal, cwd=folder, env=environment
    ) as process:
        os.close(terminal)
        with suppress(OSError):  # which is how a terminal ends
            while piece := os.read(screen, 2**16):
                shown += piece
    os.close(screen)
    return process.returncode, shown.decode("latin-1")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terminal")
    betamhe("simulate", "--duration", 12, "--out", folder / "bag")
    return folder


@pytest.mark.parametrize("command", main.list_commands(None))
def test_a_command_runs_and_shows_no_traceback_or_library_warning(command, folder, request):
    if command == "convert":
        (folder / "recordings").symlink_to(request.getfixturevalue("recordings"))
    status, shown = on_a_terminal(command, *ARGUMENTS[command], folder=folder)
    assert status == 0 and f"out/{command}" in shown, shown
    assert "Traceback" not in shown and "Warning:" not in shown and "\\u" not in shown, shown


def test_what_the_terminal_lacks_is_spelled_out():
    status, shown = on_a_terminal("replay", "--map", "β-süd.csv")
    assert status == 2 and "beta-süd.csv" in shown


def test_the_version_is_that_of_the_package():
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert betamhe("--version") == f"betamhe {version}\n"
