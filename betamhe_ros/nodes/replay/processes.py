"""A replay through the five nodes, each in its own process, without ROS's `launch`."""

from __future__ import annotations

import importlib.util
import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from betamhe_ros.errors import MISTAKE, InputError
from betamhe_ros.formats.disk.scratch import scratch_folder
from betamhe_ros.formats.parameters import values_text
from betamhe_ros.nodes.executables import NO_ROS
from betamhe_ros.nodes.replay.isolation import check_zenoh_router, isolated
from betamhe_ros.nodes.replay.settings import PROGRESS, ReplaySettings
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults

# As in replay.launch.xml. The global topics move into the replay's namespace.
_PRIVATE = ("/clock:=clock", "/tf:=tf", "/tf_static:=tf_static", "/diagnostics:=diagnostics")
_ARGUMENTS = {
    "score_node": ("--log-level", "{logger}:=debug"),
    "player_node": (),
    "lidar_node": ("-r", "detections:=clean_detections"),
    "outlier_node": (),
    "estimator_node": ("-r", "cmd_vel:=replayed_cmd_vel", "-p", "use_sim_time:=true"),
}
_DOMAINS = range(1, 101)  # those that are safe on Linux, less the default
_POLL = 0.1  # s
_GRACE = 30.0  # s for a node to end; `score_node` draws its report in that time


def replay_through_nodes(
    replay: ReplaySettings,
    settings: Settings,
    faults: Faults,
    on_scans: Callable[[int], None],
    interrupted: Callable[[], bool],
) -> None:
    """Returns once `score_node` has written its results, of the whole bag or of a part."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(NO_ROS)
    check_zenoh_router(isolated(os.environ))
    values = settings.chosen() | faults.values() | replay.values() | {"lossless": True}
    with scratch_folder() as folder:
        (folder / "params.yaml").write_text(values_text(values), encoding="utf-8")
        with ExitStack() as running:
            nodes = _start(folder, running)
            scored = 0
            while not interrupted() and all(node.poll() is None for node in nodes.values()):
                time.sleep(_POLL)
                count = _progress(folder)
                on_scans(count - scored)
                scored = count
            ended = [name for name, node in nodes.items() if node.poll() is not None]
        if scored or not interrupted():
            _check([*ended, "score_node"], nodes, folder)


def _start(folder: Path, running: ExitStack) -> dict[str, subprocess.Popen[bytes]]:
    """On loopback, and in a domain and a namespace of their own, where no vehicle listens."""
    others = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    environment = isolated(os.environ) | {
        "ROS_DOMAIN_ID": str(secrets.choice(others)),
        "ROS_LOG_DIR": str(folder),
        "BETAMHE_SUPERVISOR": str(os.getpid()),
    }
    namespace = f"replay_{secrets.token_hex(4)}"
    nodes = {}
    for name, own in _ARGUMENTS.items():
        command = [sys.executable, "-m", "betamhe_ros.nodes", name, "--ros-args"]
        command += ["--params-file", str(folder / "params.yaml"), "-r", f"__ns:=/{namespace}"]
        command += [word for rule in _PRIVATE for word in ("-r", rule)]
        command += [word.format(logger=f"{namespace}.{name}") for word in own]
        log = running.enter_context((folder / name).open("wb"))
        nodes[name] = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        running.callback(_stop, nodes[name])
    return nodes


def _stop(node: subprocess.Popen[bytes]) -> None:
    node.send_signal(signal.SIGTERM)
    try:
        node.wait(_GRACE)
    except subprocess.TimeoutExpired:
        node.kill()
        node.wait()


def _log(folder: Path, name: str) -> str:
    return (folder / name).read_text(encoding="utf-8", errors="replace")


def _progress(folder: Path) -> int:
    _, found, rest = _log(folder, "score_node").rpartition(PROGRESS)
    return int(rest.split()[0]) if found and "\n" in rest else 0


def _check(names: list[str], nodes: Mapping[str, subprocess.Popen[bytes]], folder: Path) -> None:
    for name in names:
        status = nodes[name].returncode
        if status == MISTAKE:
            raise InputError(_log(folder, name).rpartition(": error: ")[2].strip())
        if status:
            raise ChildProcessError(f"{name} ended with status {status}:\n{_log(folder, name)}")
