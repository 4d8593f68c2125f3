"""Several lidars on one vehicle, and the vehicle's own body in their view."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.drives import changed, simulated
from support.lidars import run, with_lidars, with_load, with_posts

from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Detections, Scan
from betamhe_ros.preprocessing.range_filter import drop_invalid
from betamhe_ros.preprocessing.sensor import Sensor
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, LocalizerSettings

HALL = {"lidar": "scan", "site": "irregular", "landmarks": 30, "motion": "odom", "speed": 1.0}
HALL |= {"scan_rate": 20.0, "duration": 3.0}
CORNERS = [(0.5, 0.3, 0.8), (-0.5, -0.3, -2.4), (-0.5, 0.3, 2.4)]
ENDS = [(0.5, 0.0, 0.0), (-0.5, 0.0, 3.14)]


def without_returns(events):
    found = detected(events, DetectorSettings())
    return changed(found, Detections, lambda each: replace(each, returns=None))


def assert_followed(track, rmse, after=0.7):
    assert np.isfinite(track.poses[track.elapsed > after]).all()
    assert score(track).position_rmse < rmse and not score(track).misleading_poses


RIGS = {
    "two": (CORNERS[:2], 240, False),
    "three": (CORNERS, 240, False),
    "narrow": (ENDS, 90, False),
    "equal stamps": (ENDS, 120, True),
}


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
@pytest.mark.parametrize("on", ["cones", "grid"])
def test_several_lidars_are_followed(rig, on):
    simulation, events = simulated(**HALL)
    track, localizer = run(simulation, with_lidars(simulation, events, *rig), on)
    assert_followed(track, 0.02)
    assert not localizer.dropped and not localizer.warnings


def test_several_lidars_are_followed_by_their_detections_alone():
    simulation, events = simulated(**HALL)
    sent = without_returns(with_lidars(simulation, events, ENDS, 120))
    assert_followed(run(simulation, sent)[0], 0.02)


def test_each_lidars_field_of_view_is_learnt_from_its_own_detections():
    sensor = Sensor(simulated(**HALL)[0].landmarks.ids, LocalizerSettings(), Counter())
    for frame, half in (("wide", 2.0), ("narrow", 0.4), ("wide", 0.1)):
        view = sensor.view(Detections(1.0, np.ones(2), np.array([-half, half]), frame=frame))
        assert view.coverage.span == pytest.approx(4.0 if frame == "wide" else 0.8)


def test_one_lidar_mounting_for_several_frames_is_warned_of():
    simulation, events = simulated(**HALL)
    sent = with_lidars(simulation, events[:12], ENDS)
    (warning,) = run(simulation, sent, lidar_mounting=ENDS[0])[1].warnings
    assert "l0, l1" in warning and "lidar_mounting" in warning


def views(scans, poses):
    """Of a vehicle that is said to take these poses, whatever its scans show."""
    sensor = Sensor(simulated(**HALL)[0].landmarks.ids, LocalizerSettings(), Counter())
    for scan, pose in zip(scans, poses, strict=True):
        found = scan if isinstance(scan, Detections) else detect(scan, DetectorSettings())
        lidar = sensor.lidar(found.frame)
        sweep = lidar.assemble(drop_invalid(found, scan.time, Counter()))
        filtered = lidar.filter(sweep, scan.time, sensor.mounting)
        yield sensor.in_vehicle_frame(filtered.clean, scan.time)
        lidar.learn(filtered, pose, True, lambda lags: None)


def scans_and_poses(**scenario):
    events = simulated(**HALL | {"scan_rate": 10.0, "duration": 8.0} | scenario)[1]
    scans = [event for event in events if isinstance(event, Scan)]
    return scans, [event.pose for event in events if isinstance(event, TruePose)]


@pytest.mark.parametrize("body", [with_posts, with_load])
def test_the_body_is_left_out_hides_what_is_behind_it_and_is_forgotten_when_it_goes(body):
    scans, poses = scans_and_poses()
    seen = list(views([body(scan) for scan in scans[:40]] + scans[40:], poses))
    hidden = body(scans[39]).ranges < scans[39].ranges
    assert len(seen[39].rays) == np.isfinite(scans[39].ranges[~hidden]).sum()
    assert seen[0].blocked is None and seen[-1].blocked is None
    assert (seen[39].depths_at(seen[39].blocked) < 2.0).all()


def test_posts_are_left_out_of_detections_that_come_without_returns():
    scans, poses = scans_and_poses()
    seen = list(views(without_returns(map(with_posts, scans[:40])), poses[:40]))
    assert len(seen[-1].blocked) == 4 and seen[0].ranges.min() < 0.6 < seen[-1].ranges.min()


@pytest.mark.parametrize("site", ["corridor", "racks"])
def test_the_walls_of_an_aisle_are_not_taken_for_the_body(site):
    assert all(view.blocked is None for view in views(*scans_and_poses(site=site, landmarks=0)))


@pytest.mark.parametrize("step", [Pose(), Pose(0.05, 0.0, 0.0), Pose(0.02, 0.0, 0.05)])
def test_nor_is_a_wall_beside_a_parked_vehicle_even_if_its_wheels_spin(step):
    scans, poses = scans_and_poses(speed=0.0, people=10)
    for index in range(1, len(poses)):
        poses[index] = poses[index - 1].compose(step)
    assert all(view.blocked is None for view in views(map(with_load, scans), poses))


@pytest.mark.parametrize(("body", "on"), [(with_posts, "cones"), (with_load, "grid")])
def test_a_parked_vehicle_finds_its_first_pose_past_its_body(body, on):
    simulation, events = simulated(**HALL | {"speed": 0.0, "duration": 1.0})
    assert_followed(run(simulation, changed(events, Scan, body), on)[0], 0.02)


def test_own_posts_do_not_lead_the_pose_astray_while_the_cones_hide():
    simulation, events = simulated(lidar="scan", duration=8.0)
    start = next(event.time for event in events if isinstance(event, Scan))

    def posts_alone(scan):
        """Nothing else is in view for a second in every three."""
        hidden = (scan.time - start) % 3 > 2
        return with_posts(replace(scan, ranges=scan.ranges + (np.inf if hidden else 0.0)))

    assert_followed(run(simulation, changed(events, Scan, posts_alone))[0], 0.045)


def test_a_load_does_not_hold_the_vehicle_still_in_an_aisle():
    aisle = {"site": "racks", "landmarks": 0, "scan_rate": 10.0, "duration": 4.0}
    simulation, events = simulated(**HALL | aisle)
    start = next(event.pose for event in events if isinstance(event, TruePose))
    track, _ = run(simulation, changed(events, Scan, with_load), "grid", initial_pose=tuple(start))
    assert_followed(track, 0.08)
