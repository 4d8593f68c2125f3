"""`betamhe simulate` and `betamhe convert`."""

import json
import os

import numpy as np
import pytest
from support.commands import betamhe
from support.drives import recorded, simulated

from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import Scan, Velocity


def test_a_simulated_site_replays_with_its_own_map(tmp_path):
    betamhe(
        "simulate",
        "--out",
        tmp_path / "a",
        "--site",
        "irregular",
        "--duration",
        4,
        "--motion",
        "odom",
    )
    betamhe(
        "replay", tmp_path / "a", "--map", tmp_path / "a" / "landmarks.csv", "--out", tmp_path / "b"
    )
    metrics = json.loads((tmp_path / "b" / "metrics.json").read_text())
    assert metrics["position_rmse"] < 0.02 and metrics["motion_source"] == "odometry"


def test_simulated_beams_end_on_the_cones_and_the_wheels_slip():
    simulation, events = simulated(lidar="scan", beam_noise=0.0, duration=4.0)
    scan, poses = events[1], [event.pose for event in events if isinstance(event, TruePose)]
    ends = scan.ranges * np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(721)))
    distances, cones = simulation.landmarks.nearest(
        poses[0].compose(simulation.true_mounting.pose).transform(ends)
    )
    np.testing.assert_allclose(distances[distances < 0.3], 0.058, atol=1e-3)
    assert set(cones[distances < 0.3]) == {0, 1, 2}
    turned = sum(event.turn for event in events[:-1] if isinstance(event, Velocity)) / 15
    assert 1e-4 < abs(poses[-1].yaw - poses[0].yaw - turned) < 0.1


def test_a_published_recording_converts_to_the_reference_bag(recordings, tmp_path):
    betamhe("convert", recordings / "20230216-140452.npz", "--out", tmp_path / "bag")
    pairs = zip(recorded(tmp_path / "bag"), recorded(recordings / "warehouse_140452"), strict=True)
    for ours, theirs in pairs:
        if isinstance(ours, Scan):
            assert (ours.time, ours.angle_increment) == (theirs.time, theirs.angle_increment)
            assert ours.ranges.tobytes() == theirs.ranges.tobytes()
        elif isinstance(ours, TruePose):
            assert ours.pose == pytest.approx(theirs.pose)
        else:
            assert ours == theirs


def test_a_pickle_is_never_executed(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.savez(tmp_path / "trap.npz", np.array([Trap()]))
    assert "asks to run" in betamhe(
        "convert", tmp_path / "trap.npz", "--out", tmp_path / "bag", status=2
    )
    assert [file.name for file in tmp_path.iterdir()] == ["trap.npz"]


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.zeros(3), "plain numbers"), (np.array([{"time": 1.0}]), "has no control")],
)
def test_another_archive_is_refused_with_the_cause(tmp_path, array, message):
    np.savez(tmp_path / "other.npz", array)
    assert message in betamhe(
        "convert", tmp_path / "other.npz", "--out", tmp_path / "bag", status=2
    )
