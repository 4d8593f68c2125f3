"""An incident's folder, written from made-up orders and read as a replay reads it."""

import pickle
import resource
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_same_poses, between, simulated

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import StartPose, Sweep, TruePose
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.incident_writer import write_incident
from betamhe_ros.formats.incidents import IncidentOrder, RecordedSweep, read_incident
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import IncidentSettings, Settings

# The lidar is not turned, since a yaw comes back from a quaternion with its last bit changed.
SIMULATION, EVENTS = simulated(
    lidar="spinning", motion="odom", duration=2.0, external="tags", mounting_error=(0.2, 0.1, 0.0)
)
SETTINGS = Settings().updated({"base_frame": "body", "map_frame": "site", "beta": 0.2})


def order(directory, events=None, **storage):
    inputs = [
        RecordedSweep(event, SIMULATION.true_mounting, event.time, None, None)
        if isinstance(event, Sweep)
        else event
        for event in events or between(EVENTS, 0, 0.1)
        if not isinstance(event, Mounting | TruePose)
    ]
    return IncidentOrder(
        cause="lost",
        reason="the pose was lost: «why»",
        stamp=12.5,
        wall_time=1.8e9,
        node="/one/amcl",
        storage=IncidentSettings(incident_dir=str(directory), **storage),
        settings=SETTINGS,
        landmarks=SIMULATION.landmarks,
        grid=SIMULATION.grid,
        pose_before=None,
        is_from_the_start=True,
        inputs=tuple(map(pickle.dumps, inputs)),
    )


@pytest.mark.parametrize("as_detections", [False, True], ids=["scans", "detections"])
def test_a_moved_incident_gives_the_poses_of_its_inputs(tmp_path, as_detections):
    """The inputs hold external poses, a request to forget the pose, and a start pose."""
    events = []
    for event in between(EVENTS, 0, 3):
        events.append(event)
        if isinstance(event, TruePose) and event.time == EVENTS[1].time + 1.0:
            events.append(StartPose(event.received, pose=None))
        elif isinstance(event, TruePose) and event.time == EVENTS[1].time + 1.2:
            events.append(StartPose(event.received, event.pose, np.diag([0.04, 0.09, 0.01])))
    detections = list(detected(events, SETTINGS.detector))
    live = Localizer(SIMULATION.landmarks, SETTINGS.localizer, SIMULATION.grid)
    expected = tracked([SIMULATION.true_mounting, *detections], live)

    written = write_incident(order(tmp_path, detections if as_detections else events))
    incident = read_incident(written.rename(tmp_path / "moved"))
    assert (incident.reason, incident.stamp) == ("the pose was lost: «why»", 12.5)
    settings = Settings().updated(read_parameters(incident.parameters))
    site = settings.localizer
    with open_bag(incident.folder, Topics(external="/external_pose"), settings) as bag:
        read = list(detected(bag.events(), settings.detector))
        assert not bag.dropped and not bag.warnings
    assert [event.pose is None for event in read if isinstance(event, StartPose)] == [True, False]
    replayed = tracked(read, Localizer(load_map(site), site, load_grid(site)))
    assert_same_poses(replayed, expected, tolerance=1e-6)


def test_it_starts_as_the_node_did_or_else_at_the_pose_of_its_first_scan(tmp_path):
    given = Pose(1.0, 2.0, 0.5)
    published = Pose(1.1, 2.1, 0.6)
    scan = next(event for event in EVENTS if isinstance(event, Sweep))
    first = RecordedSweep(scan, SIMULATION.true_mounting, scan.time, published, np.eye(3))
    whole = replace(order(tmp_path), pose_before=given, inputs=(pickle.dumps(first),))
    for each, start in ((whole, given), (replace(whole, is_from_the_start=False), published)):
        assert read_parameters(write_incident(each) / "params.yaml")["initial_pose"] == start


def test_only_the_oldest_of_the_nodes_own_incidents_are_deleted(tmp_path):
    renamed = write_incident(order(tmp_path)).rename(tmp_path / "keep me")
    annotated = write_incident(order(tmp_path))
    (annotated / "notes.txt").write_text("aisle 4")
    of_another = write_incident(replace(order(tmp_path), node="/two/amcl"))
    kept = {renamed, annotated, of_another}
    # The vehicle's clock runs backwards, so the names are no guide.
    own = [
        write_incident(replace(order(tmp_path, max_incidents=2), wall_time=1.7e9 - 60 * minute))
        for minute in range(4)
    ]
    assert set(tmp_path.iterdir()) == kept | set(own[-2:])

    megabytes = sum(file.stat().st_size for file in own[-1].iterdir()) / 1e6
    newer = write_incident(order(tmp_path, max_incident_megabytes=2.5 * megabytes))
    assert set(tmp_path.iterdir()) == kept | {own[-1], newer}
    newest = write_incident(order(tmp_path, max_incident_megabytes=0.0))
    assert set(tmp_path.iterdir()) == kept | {newest}


def test_a_disk_with_no_room_gives_one_message_and_leaves_nothing(tmp_path):
    ended = subprocess.run(
        [sys.executable, "-B", "-m", "betamhe_ros.formats.incident_writer"],
        input=pickle.dumps(order(tmp_path)),
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert ended.returncode == 2
    assert ended.stderr.decode() == f"cannot write to {tmp_path}: File too large\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "[1]", '{"cause": "lost"}'])
def test_a_damaged_description_is_refused(tmp_path, text):
    assert read_incident(tmp_path) is None
    (tmp_path / "incident.json").write_text(text)
    with pytest.raises(InputError, match="is damaged"):
        read_incident(tmp_path)
