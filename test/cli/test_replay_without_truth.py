"""`betamhe replay` for a fleet: no ground truth, another localizer, pieces and many bags."""

import csv
import json
import re
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from support.bags import write_beside_localizer
from support.commands import betamhe
from support.drives import changed, simulated

from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import grid_contents
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Scan
from betamhe_ros.registration.geometry import Pose

SIMULATION, EVENTS = simulated(lidar="scan", motion="odom", duration=6.0)
TRUTH = [event for event in EVENTS if isinstance(event, TruePose)]
START = TRUTH[0].time  # 2001-09-09 01:46:40 UTC


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text("utf-8"))


def stamps(folder):
    return np.loadtxt(folder / "poses.csv", delimiter=",", skiprows=1, usecols=0) - START


def shifted(_time, pose):
    return Pose(pose.x + 0.283, pose.y + 0.283, pose.yaw)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the grid, and a bag whose recorded localizer is 40 cm off."""
    folder = tmp_path_factory.mktemp("site")
    for name, data in grid_contents(SIMULATION.grid).items():
        (folder / name).write_bytes(data)
    write_beside_localizer(folder / "bag", EVENTS, shifted)
    return folder


@pytest.fixture(scope="module")
def against(site):
    flags = ("--grid", site / "grid.yaml", "--against", "/amcl_pose", "--out", site / "against")
    return betamhe("replay", site / "bag", *flags), metrics(site / "against")


@pytest.fixture
def tokyo(monkeypatch):
    """This computer's time zone, nine hours ahead of UTC."""
    monkeypatch.setenv("TZ", "JST-9")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_a_localizer_that_is_40_cm_off_fits_worse_and_is_not_taken_for_the_truth(against):
    printed, results = against
    assert results["scan_fit"] > 0.9
    assert results["against"]["scan_fit"] < 0.6
    assert results["against"]["median_distance"] == pytest.approx(0.4, abs=0.03)
    assert not results["misleading_poses"] and results["position_rmse"] is None
    assert [each["kind"] for each in results["highlights"]] == ["apart"]
    assert results["highlights"][0]["description"] in printed and "warning" not in printed


def test_the_scan_fit_is_the_share_of_returns_near_a_wall_at_the_written_poses(site, against):
    walls = SIMULATION.grid.walls()
    tree = KDTree(np.column_stack([walls.real, walls.imag]))
    scans = {event.time: event for event in EVENTS if isinstance(event, Scan)}
    distances = []
    for stamp, x, y, *_, qz, qw in np.loadtxt(site / "against" / "trajectory.tum"):
        scan = scans[stamp]
        bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        hit = (scan.ranges >= scan.range_min) & (scan.ranges <= scan.range_max)
        pose = Pose(x, y, 2 * np.arctan2(qz, qw))
        ends = WAREHOUSE_MOUNTING.placed(pose, scan.ranges[hit], bearings[hit])
        distances.append(tree.query(np.column_stack([ends.real, ends.imag]))[0])
    assert against[1]["scan_fit"] == pytest.approx(np.mean(np.hstack(distances) < 0.1), abs=0.01)


@pytest.mark.parametrize("motion", ["odom", "cmd_vel"])
def test_seldom_poses_are_carried_by_the_motion_from_before_the_piece(tmp_path, motion):
    events = simulated(motion=motion, duration=6.0)[1]
    write_beside_localizer(tmp_path / "bag", events, every=1000)
    betamhe("replay", tmp_path / "bag", "--against", "amcl_pose", "--start", 3, "--out", tmp_path)
    results = metrics(tmp_path)
    assert results["scan_fit"] is results["against"]["scan_fit"] is None  # there is no grid
    assert results["against"]["posed_scans"] == results["scans"]
    assert results["against"]["longest_carry"] > 1.5
    assert results["against"]["max_distance"] < 0.1 * results["against"]["longest_carry"]


def test_with_no_motion_another_localizer_is_compared_only_at_its_own_scans(tmp_path):
    write_beside_localizer(tmp_path / "bag", simulated(motion="none", duration=6.0)[1])
    betamhe("replay", tmp_path / "bag", "--against", "/amcl_pose", "--out", tmp_path)
    results = metrics(tmp_path)["against"]
    assert results["posed_scans"] == results["messages"] == 6 and results["max_distance"] < 0.05


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2", "4"),
        ("10:46:42", "10:46:44"),
        ("2001-09-09T01:46:42Z", "2001-09-09T03:46:44+02:00"),
        ("2001-09-09 10:46:42", "4"),
    ],
)
def test_a_piece_is_named_in_seconds_or_by_the_clock(site, tmp_path, tokyo, start, end):
    printed = betamhe("replay", site / "bag", "--start", start, "--end", end, "--out", tmp_path)
    assert stamps(tmp_path) == pytest.approx(np.arange(30, 61) / 15, abs=1e-5)
    assert metrics(tmp_path)["first_scan"]["time"] == "2001-09-09T10:46:42.000+09:00"
    assert "from 2001-09-09 10:46:42 (UTC+09:00)" in printed


def test_a_piece_keeps_the_static_tf_from_before_it(tmp_path):
    simulation, events = simulated(mounting_error=(0.4, 0.2, 0.5), duration=6.0)
    write_bag(tmp_path / "bag", "bag", [simulation.true_mounting, *events[1:]], origin="test")
    betamhe("replay", tmp_path / "bag", "--start", 4, "--out", tmp_path)
    assert metrics(tmp_path)["position_rmse"] < 0.03


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start", "60"], "leaves no scan: the bag lasts 5.9 s"),
        (["--start", "4", "--end", "2"], "must be later than"),
        (["--start", "yesterday"], "--start takes seconds"),
        (["--end", "-3"], "--end takes seconds"),
        (["--against", "/nothing"], "--against: no PoseStamped"),
        (["--against", "/amcl_pose", "--truth-topic", "/amcl_pose"], "must differ"),
        (["--against", "/amcl_pose", "--kidnap-distance", "1"], "was not kidnapped"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(site, tmp_path, flags, message):
    printed = betamhe("replay", site / "bag", "--out", tmp_path / "out", *flags, status=2)
    assert message in printed and printed.count("\n") == 1 and not (tmp_path / "out").exists()


def test_several_bags_are_ranked_worst_first_and_a_bad_one_stops_no_other(site, against, tmp_path):
    def blinded(scan):
        return (
            replace(scan, ranges=np.full_like(scan.ranges, np.inf))
            if scan.time < START + 4
            else scan
        )

    write_beside_localizer(tmp_path / "<b>" / "bag", changed(EVENTS, Scan, blinded))
    (tmp_path / "notes.mcap").write_text("not a bag")
    bags = (site / "bag", tmp_path / "notes.mcap", tmp_path / "<b>" / "bag", site / "bag")
    out = tmp_path / "out"
    printed = betamhe("replay", *bags, "--grid", site / "grid.yaml", "--out", out, status=2)

    healthy = f"{site.name}_bag"
    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert [row["folder"] for row in rows] == ["<b>_bag", healthy, "notes"]
    assert "1 of 3 bags gave no result" in printed and rows[2]["error"] in printed
    assert (out / healthy / "poses.csv").read_text() == (site / "against/poses.csv").read_text()
    (lost,) = metrics(out / "<b>_bag")["highlights"]
    assert lost["kind"] == "lost" and lost["duration"] >= 4
    page = (out / "report.html").read_text("utf-8")
    assert re.findall(r'href="(.*?)/report.html"', page)[:2] == ["%3Cb%3E_bag", healthy]
    assert "<b>" not in page and not list(out.rglob(".unfinished-*"))


def test_a_mistake_that_would_fail_every_bag_is_named_once(site, tmp_path):
    flags = ("--grid", "nowhere.yaml", "--out", tmp_path / "out")
    printed = betamhe("replay", site / "bag", site / "against", *flags, status=2)
    assert printed.count("\n") == 1 and not (tmp_path / "out").exists()


def test_a_truth_that_the_scans_fit_too_is_not_explained_away_by_align(tmp_path):
    simulation, events = simulated(site="corridor", lidar="scan", motion="odom", duration=5.0)
    first = next(event.pose for event in events if isinstance(event, TruePose))
    along = Pose(2.0, 0.0)
    events = changed(events, TruePose, lambda e: replace(e, pose=along.compose(e.pose)))
    beside = grid_contents(simulation.grid)
    write_bag(tmp_path / "bag", "bag", events, origin="test", beside=beside)
    flags = ("--grid", tmp_path / "bag/grid.yaml", "--set", f"initial_pose={list(first)}")
    for more in ([], ["--align"]):
        printed = betamhe("replay", tmp_path / "bag", *flags, *more, "--out", tmp_path)
        assert [each["cause"] for each in metrics(tmp_path)["diagnosis"]] == ["wrong_place"]
        assert "may be in the wrong place" in printed and "add --align" not in printed


def test_a_truth_at_which_the_scans_miss_the_walls_is_put_down_to_its_origin(site, tmp_path):
    origin = Pose(2.0, -1.0, 0.4)
    events = changed(EVENTS, TruePose, lambda e: replace(e, pose=origin.compose(e.pose)))
    write_bag(tmp_path / "bag", "bag", events, origin="test")
    betamhe("replay", tmp_path / "bag", "--grid", site / "grid.yaml", "--out", tmp_path)
    assert [each["cause"] for each in metrics(tmp_path)["diagnosis"]] == ["truth_origin"]


def test_once_the_clock_jumps_back_another_localizer_is_no_longer_compared(tmp_path):
    events = simulated(motion="odom", duration=6.0)[1][1:]
    again = [replace(event, received=event.received + 6) for event in events]
    write_beside_localizer(tmp_path / "bag", [*events, *again])
    printed = betamhe("replay", tmp_path / "bag", "--against", "/amcl_pose", "--out", tmp_path)
    results = metrics(tmp_path)["against"]
    assert results["posed_scans"] < 100 and "compared only up to there" in printed
