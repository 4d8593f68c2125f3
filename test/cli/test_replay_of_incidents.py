"""An incident replays by itself, wherever it has been moved to."""

import html
import json
import pickle

import numpy as np
import pytest
from support.commands import betamhe
from support.drives import simulated

from betamhe_ros.formats.events import Sweep, TruePose
from betamhe_ros.formats.incident_writer import write_incident
from betamhe_ros.formats.incidents import IncidentOrder, RecordedSweep
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.settings import IncidentSettings, Settings

SIMULATION, EVENTS = simulated(
    site="like_aisles", lidar="scan", motion="odom", duration=3.0, external="tags"
)
TRUTH = {event.time: event.pose for event in EVENTS if isinstance(event, TruePose)}
STAMPS = list(TRUTH)
LOST_AT = STAMPS[35]
REASON = "the pose was lost: <nothing> fits"


@pytest.fixture(scope="module")
def incident(tmp_path_factory):
    """The vehicle had the true pose among aisles that look alike, until it was lost."""

    def recorded(sweep):
        pose = TRUTH[sweep.time] if sweep.time < LOST_AT else None
        return RecordedSweep(sweep, SIMULATION.true_mounting, sweep.time, pose, np.eye(3))

    folder = tmp_path_factory.mktemp("incidents")
    inputs = [
        recorded(event) if isinstance(event, Sweep) else event
        for event in EVENTS
        if not isinstance(event, Mounting | TruePose)
    ]
    order = IncidentOrder(
        cause="lost",
        reason=REASON,
        stamp=LOST_AT,
        wall_time=LOST_AT,
        node="/amcl",
        storage=IncidentSettings(incident_dir=str(folder)),
        settings=Settings().updated({"beta": 0.2, "base_frame": "body"}),
        landmarks=no_landmarks(),
        grid=SIMULATION.grid,
        pose_before=None,
        is_from_the_start=False,
        inputs=tuple(map(pickle.dumps, inputs)),
    )
    return write_incident(order).rename(folder / "moved here")


def replayed(out, *arguments):
    printed = betamhe("replay", *arguments, "--out", out)
    return printed, json.loads((out / "metrics.json").read_text("utf-8"))


def test_it_needs_no_flag_and_its_report_says_why_it_was_saved(incident, tmp_path):
    printed, metrics = replayed(tmp_path, incident)
    assert REASON in printed and REASON in html.unescape(
        (tmp_path / "report.html").read_text("utf-8")
    )
    assert (metrics["beta"], metrics["external"]["topic"]) == (0.2, "/external_pose")
    assert (metrics["highlights"][0]["kind"], metrics["highlights"][0]["scan"]) == ("incident", 35)
    assert metrics["against"]["posed_scans"] == 35  # a lost vehicle's last pose is not carried on
    assert metrics["against"]["max_distance"] < 0.1 and metrics["scan_fit"] > 0.9


def test_a_piece_starts_where_the_vehicle_then_was(incident, tmp_path):
    replayed(tmp_path, incident / "incident.mcap", "--start", 2)
    start = read_parameters(tmp_path / "params.yaml")["initial_pose"]
    assert start == pytest.approx(TRUTH[STAMPS[30]])
    replayed(tmp_path, incident, "--start", 2.6)
    assert "initial_pose" not in read_parameters(tmp_path / "params.yaml")


def test_a_vehicles_own_file_changes_the_settings_but_not_the_start_or_the_grid(incident, tmp_path):
    config = tmp_path / "vehicle.yaml"
    config.write_text(
        "/**:\n  ros__parameters:\n"
        "    {horizon: 2, initial_pose: [0.0, 0.0, 0.0], grid_file: '', grid_topic: map}\n"
    )
    _, metrics = replayed(tmp_path, incident, "--config", config, "--end", 1)
    assert (metrics["horizon"], metrics["beta"]) == (2, 0.2)
    assert metrics["against"]["max_distance"] < 0.1 and metrics["scan_fit"] > 0.9


def test_its_own_parameters_are_never_overwritten(incident):
    assert "is an input" in betamhe("replay", incident, "--out", incident, status=2)
