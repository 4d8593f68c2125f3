import re
from dataclasses import replace
from functools import cache
from itertools import count, islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.drives import changed, simulated

from betamhe_ros.diagnosis import Installation, ScanSample, SetupMonitor, diagnose
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanPair
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.truth_offset import truth_offset
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Returns, Scan, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, LocalizerSettings, Settings

CONES = warehouse_map()


@cache
def start_of(bag, events):
    with open_bag(bag) as opened:
        return tuple(islice(opened.events(), events))


@pytest.fixture(params=["simulated", "real"])
def drive(request):
    """Some 17 s among the warehouse's cones."""
    if request.param == "simulated":
        return slowed(simulated(lidar="scan", duration=17.0)[1])
    return slowed(start_of(request.getfixturevalue("recordings") / "warehouse_141616", 780))


def slowed(events):
    """With one scan in four, which is all that a diagnosis needs."""
    counter = count()
    return changed(events, (Scan, Detections), lambda scan: None if next(counter) % 4 else scan)


def scans_of(events, localizer, detector=None, mount=lambda mounting: None):
    """Each scan's detections, and what the localizer makes of them."""
    for event in detected(events, detector or DetectorSettings()):
        if isinstance(event, Velocity):
            localizer.add_motion(event)
        elif isinstance(event, Mounting):
            localizer.mount(event)
            mount(event)
        elif isinstance(event, Detections) and (found := localizer.update(event)):
            yield event, found


def findings(events, site=CONES, grid=None, **values):
    settings = Settings().updated({"map_file": "map.csv"} | values)
    localizer, sample, tf = Localizer(site, settings.localizer, grid), ScanSample(), [None]
    for detections, found in scans_of(events, localizer, settings.detector, tf.append):
        sample.add(LocalizedScan(detections, localizer.mounting, found), localizer.velocity)
    found = diagnose(
        sample.scans, sample.pairs, Installation(settings.localizer, site, grid, tf[-1])
    )
    return {finding.cause: finding.message for finding in found}


def redrawn(site, points):
    return LandmarkMap(site.ids, np.column_stack([points.real, points.imag]))


def mirrored_scans(events):
    return changed(
        events,
        Scan,
        lambda scan: replace(
            scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment
        ),
    )


def test_a_right_set_up_gets_no_finding(drive):
    assert not findings(drive)
    assert not findings(drive, lidar_mounting=[0.36, 0.02, -0.02])  # as calibration leaves it


@pytest.mark.parametrize(
    ("mounting", "words"),
    [
        ([0.33, 0, 3.14], "the other way round"),
        ([0.33, 0, 90], r"degrees.*1\.571"),
        ([0.33, 0, 2], r"degrees.*0\.035"),
        ([-0.33, 0, 0], r"TF has the lidar at \[0.33, 0, 0\]"),
    ],
)
def test_a_wrong_mounting_is_named(drive, mounting, words):
    found = findings(drive, lidar_mounting=mounting)
    assert list(found) == ["lidar_mounting"] and re.search(words, found["lidar_mounting"])


def test_a_wrong_yaw_in_tf_is_measured_and_a_setting_that_corrects_it_is_let_be(drive):
    events = changed(drive, Mounting, lambda mounting: replace(mounting, yaw=1.2))
    message = findings(events)["lidar_mounting"]
    assert "what TF says" in message
    assert float(re.search(r"(\S+)\]", message)[1]) == pytest.approx(0, abs=0.12)
    assert not findings(events, lidar_mounting=[0.33, 0, 0])


def test_a_mirrored_map_a_mirrored_scan_and_a_wrong_turn_rate_are_told_apart(drive):
    assert list(findings(drive, redrawn(CONES, CONES.points.conj()))) == ["mirrored_map"]
    assert list(findings(mirrored_scans(drive))) == ["mirrored_scan"]
    against = changed(drive, Velocity, lambda velocity: replace(velocity, turn=-velocity.turn))
    assert list(findings(against)) == ["turn_rate"]


def test_a_standing_vehicle_cannot_tell_which_is_mirrored_and_names_both():
    events = slowed(simulated(lidar="scan", speed=0.0, duration=5.0)[1])
    found = findings(events, lidar_mounting=[0.33, 0, 0], lidar_upside_down=True)
    assert "axes" in found["mirrored"] and "lidar_upside_down false" in found["mirrored"]


@pytest.mark.parametrize("radius", [0.02, 0.3])
def test_a_wrong_radius_is_named_with_the_size_that_is_seen(drive, radius):
    message = findings(drive, cone_radius=radius)["cone_radius"]
    assert f"cone_radius is {radius} m" in message
    assert float(re.search(r"about (\S+) m", message)[1]) == pytest.approx(0.058, abs=0.02)


def test_landmarks_that_the_detector_passes_over_are_named(drive):
    assert "passes them over" in findings(drive, min_points=30)["cone_radius"]


@pytest.mark.parametrize("slip", [[0.3, 0, 0], [0, 0, -0.3j]])
def test_a_cone_that_was_measured_wrongly_is_named_by_its_distances(drive, slip):
    message = findings(drive, redrawn(CONES, CONES.points + slip))["distances"]
    named = re.findall(r"(\d) to (\d) is \S+ m in the map and (\S+) m as seen", message)
    assert named
    for one, other, seen in named:
        assert CONES.ids[np.abs(slip).argmax()] in (one, other)
        true = abs(CONES.points[int(one) - 1] - CONES.points[int(other) - 1])
        assert float(seen) == pytest.approx(true, abs=0.06)


def test_a_map_in_other_units_is_named(drive):
    assert "feet" in findings(drive, redrawn(CONES, CONES.points / 0.3048))["map_units"]


def test_the_woods_with_no_map_are_told_to_give_one(recordings):
    woods = slowed(start_of(recordings / "woods", 600))
    assert re.search("default cones.*--map", findings(woods, map_file="")["no_map"])
    assert not findings(woods, read_map(recordings / "woods_landmarks.csv"))


def test_a_hall_s_map_is_mirrored_only_if_it_is():
    simulation, events = simulated(site="irregular", landmarks=40)
    site, scans = simulation.landmarks, [e for e in events if isinstance(e, Detections)][::15]

    def is_mirrored(site, scans, mounting):
        lost = [LocalizedScan(scan, mounting, Localization(0.0, Status.LOST)) for scan in scans]
        found = diagnose(lost, [], Installation(LocalizerSettings(map_file="map.csv"), site))
        return "mirrored" in [finding.cause for finding in found]

    assert not is_mirrored(site, scans, Mounting())
    assert is_mirrored(redrawn(site, 1j * site.points.conj()), scans, Mounting())
    assert is_mirrored(site, scans, Mounting(upside_down=True))


def test_a_mirrored_grid_is_named(recordings):
    grid = read_grid(recordings / "warehouse_grid.yaml")
    events = detected(start_of(recordings / "warehouse_141616", 780), DetectorSettings())
    scans = [event for event in events if isinstance(event, Detections)][::25]
    views = [LocalizedScan(scan, Mounting(), Localization(0.0, Status.LOST)) for scan in scans]

    def causes(cells):
        setup = Installation(LocalizerSettings(), no_landmarks(), replace(grid, cells=cells))
        return [finding.cause for finding in diagnose(views, [], setup)]

    assert (causes(grid.cells), causes(grid.cells[::-1])) == ([], ["mirrored"])


def test_mirrored_scans_that_track_in_a_symmetric_hall_are_still_named(recordings):
    events, grid = start_of(recordings / "agv", 2000), read_grid(recordings / "agv_grid.yaml")
    assert list(findings(mirrored_scans(events), no_landmarks(), grid)) == ["mirrored_scan"]


def test_a_large_grid_is_not_doubted_while_it_is_first_searched(recordings):
    grid = read_grid(recordings / "freiburg_grid.yaml")
    large = replace(grid, cells=np.tile(grid.cells, (8, 4)))
    localizer = Localizer(no_landmarks(), LocalizerSettings(), large)
    events = start_of(recordings / "warehouse_141616", 780)
    first = islice(scans_of(events, localizer), 6)
    scans = [LocalizedScan(detections, Mounting(), found) for detections, found in first]
    assert not diagnose(scans, [], Installation(LocalizerSettings(), no_landmarks(), large))
    over = [scan._replace(localization=Localization(0.0, Status.LOST)) for scan in scans]
    (finding,) = diagnose(over, [], Installation(LocalizerSettings(), no_landmarks(), large))
    assert finding.cause == "no_fit" and "initial_pose" in finding.message


@pytest.mark.parametrize(
    ("true_pose", "cause"),
    [
        (lambda pose: pose, None),
        (Pose(1, 2, 0.1).compose, "truth_origin"),
        (lambda pose: pose.compose(Pose(0.4)), "truth_point"),
        (lambda pose: Pose(1.5 * pose.x, pose.y), None),
    ],
)
def test_only_a_constant_offset_is_put_down_to_the_truth_s_frame(true_pose, cause):
    track = PoseLog()
    for time in np.arange(0, 6, 0.1):
        pose = Pose(3 * np.cos(time), 2 * np.sin(time), time + 1.5)
        track.add(Localization(time, Status.TRACKING, pose, np.eye(3)))
        track.add(TruePose(time, true_pose(pose)))
    assert getattr(truth_offset(track), "cause", None) == cause


def watched(events, localizer):
    watch = SetupMonitor(localizer)
    for detections, found in scans_of(events, localizer, mount=watch.mount):
        watch.observe(detections, found)
    watch.findings()
    watch.wait()
    return watch


def test_a_monitor_names_a_mistake_until_the_setting_is_changed():
    localizer = Localizer(CONES, LocalizerSettings(lidar_mounting=(0.33, 0.0, 3.14)))
    watch = watched(slowed(simulated(duration=12.0)[1]), localizer)
    assert [finding.cause for finding in watch.findings()] == ["lidar_mounting"]
    localizer.configure(LocalizerSettings())
    assert not watch.findings()


def test_a_monitor_stops_looking_once_a_drive_has_shown_the_set_up_right(monkeypatch):
    watch = watched(slowed(simulated(duration=35.0)[1]), Localizer(CONES, LocalizerSettings()))
    monkeypatch.setattr(ScanSample, "add", lambda *_: pytest.fail("it still takes a sample"))
    watch.observe(Detections(99.0, np.empty(0), np.empty(0)), Localization(99.0, Status.LOST))
    assert not watch.findings()


@pytest.mark.parametrize(("first", "causes"), [("lost", ["no_detections"]), ("tracking", [])])
def test_a_monitor_lets_an_empty_view_be_once_the_map_has_matched(first, causes):
    watch = SetupMonitor(Localizer(CONES, LocalizerSettings(map_file="map.csv")))
    for time, status in enumerate([first] + 20 * ["lost"]):
        watch.observe(
            Detections(time, np.empty(0), np.empty(0)), Localization(time, Status(status))
        )
    watch.findings()
    watch.wait()
    assert [finding.cause for finding in watch.findings()] == causes


@pytest.mark.parametrize("recent", [False, True])
def test_a_sample_stays_small_and_spans_the_run_or_its_end(recent):
    sample, scan = ScanSample(recent), Detections(0.0, np.empty(0), np.empty(0))
    for time in range(5000):
        view = LocalizedScan(scan, Mounting(), Localization(time / 5, Status.LOST))
        sample.add(view, Velocity(0.0, 1.0, 0.0))
    times = [view.localization.time for view in sample.scans]
    assert 20 < len(times) < 50 and 20 < len(sample.pairs) < 50
    assert times[-1] > 950 and (times[0] > 950 if recent else times[0] == 0)
    assert sample.pairs[-1].odometry_delta == pytest.approx((0.4, 0, 0))


@pytest.mark.filterwarnings("error")
@given(
    ranges=st.lists(st.sampled_from([0, 1, 1.01, -0.5, 1e300, np.inf, np.nan]), max_size=5),
    returns=st.none() | st.lists(st.sampled_from([1, 1.01, 2j, 400]), max_size=4),
    landmarks=st.integers(0, 3),
    status=st.sampled_from(Status),
)
def test_no_scene_is_too_odd_to_diagnose(ranges, returns, landmarks, status):
    sweep = None if returns is None else Returns(np.array(returns, dtype=complex), 0.01)
    scan = Detections(
        1.0, np.array(ranges, float), np.arange(len(ranges)) // 2 * 1.0, returns=sweep
    )
    view = LocalizedScan(scan, Mounting(), Localization(1.0, status))
    site = LandmarkMap(CONES.ids[:landmarks], CONES.positions[:landmarks])
    setup = Installation(LocalizerSettings(map_file="map.csv"), site)
    found = diagnose([view] * 6, [ScanPair(view, view, Pose(0.3))] * 6, setup)
    assert {finding.cause for finding in found} <= {"no_fit", "no_start", "no_detections"}
