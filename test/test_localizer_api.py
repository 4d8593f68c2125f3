"""`betamhe_ros.Localizer`, as a program with no ROS uses it."""

import csv
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.commands import betamhe
from support.drives import simulated

from betamhe_ros import InputError, Localizer
from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import Scan, Velocity
from betamhe_ros.simulation import Scenario, Simulation

MANUAL = Path(__file__).parents[1] / "docs" / "python.md"
SCAN = {"angle_min": -2.0, "angle_increment": 0.01}
RANGES = np.full(400, 3.0)


def test_the_manuals_example_is_short_and_gives_a_replays_poses(tmp_path, monkeypatch):
    example = re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    assert len(example.splitlines()) < 20
    monkeypatch.chdir(tmp_path)
    Simulation(Scenario(site="office", motion="odom", duration=4.0)).write(Path("drive"))
    printed = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    ours = np.array([line.split()[:4] for line in printed.stdout.splitlines()], dtype=float)

    betamhe("replay", "drive", "--grid", "drive/grid.yaml", "--out", "out")
    with Path("out/poses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["status"] != "lost"]
    replayed = [[float(row[name]) for name in ("time", "x", "y", "yaw")] for row in rows]
    assert len(replayed) > 30
    np.testing.assert_allclose(ours, replayed, atol=2e-3, rtol=0)


def test_on_commands_and_a_clock_that_starts_at_zero_it_follows_the_papers_cones():
    _, events = simulated(lidar="scan", duration=3.0)
    start = next(each.time for each in events if isinstance(each, Scan))
    localizer = Localizer.from_files()
    ranges = np.zeros(721)  # one buffer for all scans, as a driver has it
    for event in events:
        if isinstance(event, Velocity):
            localizer.add_velocity(event.received - start, event.forward, event.turn)
        elif isinstance(event, Scan):
            ranges[:] = event.ranges
            angles = {name: getattr(event, name) for name in SCAN}
            found = localizer.add_scan(event.time - start, ranges, **angles)
        elif isinstance(event, TruePose):
            truth = event.pose
    assert not localizer.dropped
    assert found.status == "tracking" and f"{found.status}" == str(found.status) == "tracking"
    assert math.hypot(found.pose.x - truth.x, found.pose.y - truth.y) < 0.03
    assert found.covariance.shape == (3, 3) and found.reliability > 0.99 and not found.reason


def test_without_a_pose_it_says_why_and_a_repeated_scan_still_gets_an_answer():
    localizer = Localizer.from_files()
    for _ in range(2):
        found = localizer.add_scan(5.0, RANGES.tolist(), **SCAN)
        assert found.pose is None and found.status == "lost" and found.reason


def test_settings_override_the_parameter_file(tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("/**:\n  ros__parameters:\n    beta: 0.3\n    horizon: 7\n")
    settings = Localizer.from_files(params=file, beta=0.2).settings
    assert (settings.beta, settings.horizon) == (0.2, 7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda ours: Localizer.from_files(grid="nowhere.yaml"), "nowhere.yaml"),
        (lambda ours: Localizer.from_files(landmarks=3), "landmarks"),
        (lambda ours: Localizer.from_files(betta=0.1), "beta"),
        (lambda ours: Localizer.from_files(beta=-1), "beta"),
        (lambda ours: ours.add_odometry(1.0, 0.0, math.nan, 0.0), "y must"),
        (lambda ours: ours.add_odometry(None, 0.0, 0.0, 0.0), "stamp"),
        (lambda ours: ours.add_velocity(1.0, "fast", 0.0), "forward"),
        (lambda ours: ours.set_pose(1e30, 0.0, 0.0), "not a place"),
        (lambda ours: ours.add_external_pose(1.0, 0, 0, 0, np.eye(6)), "3 × 3"),
        (lambda ours: ours.add_external_pose(1.0, 0, 0, 0, np.zeros((3, 3))), "zero"),
        (lambda ours: ours.add_scan(1.0, RANGES), "angle_min"),
        (lambda ours: ours.add_scan(1.0, "ranges", **SCAN), "numbers"),
        (lambda ours: ours.add_scan(1.0, [[1.0], [1.0, 2.0]], **SCAN), "numbers"),
        (lambda ours: ours.add_scan(1.0, np.ones((4, 4)), **SCAN), "one row"),
        (lambda ours: ours.add_scan(1.0, RANGES, angle_min=-120, angle_increment=0.6), "radians"),
        (lambda ours: ours.add_scan(1.0, RANGES, **SCAN, intensities=[1.0]), "intensities"),
    ],
)
def test_a_wrong_argument_is_named_and_leaves_the_localizer_usable(call, words):
    localizer = Localizer.from_files()
    with pytest.raises(InputError, match=words):
        call(localizer)
    assert localizer.add_scan(2.0, RANGES, **SCAN).status == "lost"


def test_importing_the_package_loads_no_library():
    code = "import sys, betamhe_ros; print({'numpy', 'casadi', 'rclpy'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.stdout == "set()\n"
