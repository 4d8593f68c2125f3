from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import WAREHOUSE, changed, disturbed, recorded, simulated

from betamhe_ros.commissioning.calibration import report
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

SETTINGS = Settings()


def calibrated(site, *drives, grid=None):
    drives = [drive_of("drive", events, SETTINGS) for events in drives]
    return calibrate(drives, SETTINGS.localizer, site, grid)


def unseen_score(calibration, events):
    events, _ = disturbed(events, outlier_probability=0.05)
    return score(tracked(events, Localizer(calibration.fit.site, calibration.settings)))


def without_truth(events):
    return [event for event in events if not isinstance(event, TruePose)]


def notes(calibration):
    return {row[0]: row[-1] for row in report.vehicle_table(calibration).rows}


def test_a_part_of_a_warehouse_run_calibrates_for_another_run(recordings):
    fitted, other = (recorded(recordings / bag)[:1800] for bag in WAREHOUSE[:2])
    figures = unseen_score(
        calibrated(warehouse_map(), fitted[:900], fitted[:1] + fitted[900:]), other
    )
    assert figures.position_rmse <= 0.028 and figures.share_inside_95_ellipse >= 0.85


@cache
def flawed(**more):
    errors = {"lidar_delay": 0.04, "mounting_error": (0.03, -0.02, 0.02), "map_error": 0.04}
    return simulated(
        duration=45.0, scan_rate=8.0, speed_scale=1.05, odometry_delay=-0.05, **errors | more
    )


@pytest.mark.parametrize(
    "more", [{}, {"site": "irregular", "landmarks": 16, "motion": "odom", "seed": 2}]
)
def test_known_errors_are_recovered_within_the_stated_uncertainty(more):
    simulation, events = flawed(**more)
    fit = calibrated(simulation.landmarks, disturbed(events, outlier_probability=0.1)[0]).fit
    # The detector allows for a real lidar's grazing beams, which the simulated one lacks.
    offset = (np.pi / 4 - 0.72) * SETTINGS.detector.cone_radius
    lidar, wheels = [0.04, *simulation.true_mounting.pose, 1, offset], [1.05, 0, 1, 0, 0, -0.05]
    errors = fit.unknowns.values - np.r_[lidar, wheels, simulation.true_landmarks.positions.ravel()]
    fitted = np.isfinite(fit.deviations)
    assert fitted[:7].all() and fitted[12:].mean() > 0.8
    bounds = report.BOUND * fit.deviations
    bounds[5] += 0.001  # that offset is for a cone that many beams hit, and a far one gets two
    assert (np.abs(errors[fitted]) <= bounds[fitted]).all()
    assert (report.BOUND * fit.deviations[:4] < 0.005).all()


def test_without_truth_it_fits_the_shape_of_the_map_and_says_what_it_left_alone():
    simulation, events = simulated(duration=45.0, scan_rate=5.0, map_error=0.02, speed_scale=1.1)
    calibration = calibrated(simulation.landmarks, without_truth(events))
    before, after, true = (
        np.abs(site.points - np.roll(site.points, 1))
        for site in (simulation.landmarks, calibration.fit.site, simulation.true_landmarks)
    )
    assert np.abs(after - true).max() < 0.008 < np.abs(before - true).max()
    assert calibration.fit.site.points.mean() == pytest.approx(
        simulation.landmarks.points.mean(), abs=1e-4
    )
    assert calibration.settings.speed_scale == pytest.approx(1.1, abs=0.02)
    assert calibration.settings.lidar_mounting == ()
    assert notes(calibration)["lidar_delay"] == "left alone: needs ground truth"


def test_what_a_straight_drive_at_one_speed_cannot_determine_stays_at_its_prior():
    site, random, events = warehouse_map(), np.random.default_rng(0), []
    for scan in range(300):
        time, pose = 100 + scan / 15, Pose(3.5, -9 + scan / 75, np.pi / 2)
        rays = pose.inverse().transform(site.points) - 0.329578
        seen = np.abs(rays) + random.normal(0, 0.01, 3), np.angle(rays) + random.normal(0, 0.003, 3)
        events += [Detections(time, *seen), TruePose(time, pose), Velocity(time, 0.2, 0.0)]
    calibration = calibrated(LandmarkMap("1234", [*site.positions, (90, 90)]), events)
    for name in ("lidar_delay", "lidar_mounting", "turn_scale", "odometry_delay"):
        assert "cannot determine" in notes(calibration)[name]
    assert (calibration.settings.turn_scale, calibration.settings.lidar_delay) == (1.0, 0.0)
    assert calibration.fit.site.points[3] == 90 + 90j
    assert calibration.settings.range_noise == pytest.approx(0.01, rel=0.1)
    assert calibration.settings.bearing_noise == pytest.approx(0.003, rel=0.1)


def test_with_no_motion_topic_the_odometry_is_left_alone():
    calibration = calibrated(warehouse_map(), simulated(motion="none", scan_rate=5.0)[1])
    assert (
        notes(calibration)["speed_scale"]
        == notes(calibration)["turn_noise"]
        == "left alone: no velocity came"
    )


@pytest.mark.parametrize("strip", [list, without_truth])
@pytest.mark.parametrize(
    ("scenario", "message"),
    [({"speed": 0.0}, "never moves"), ({"missing_landmarks": 1.0}, "landmarks were found in")],
)
def test_a_drive_with_nothing_to_learn_from_is_refused(strip, scenario, message):
    with pytest.raises(InputError, match=message):
        calibrated(warehouse_map(), strip(simulated(**scenario)[1]))


@pytest.mark.parametrize("strip", [list, without_truth])
def test_a_mirrored_map_is_refused(strip):
    site = warehouse_map()
    with pytest.raises(InputError, match="map is mirrored"):
        calibrated(LandmarkMap(site.ids, site.positions * (1, -1)), strip(simulated()[1]))


def test_a_wrong_map_is_not_fitted_to_clutter(recordings):
    with pytest.raises(InputError, match="check --map"):
        calibrated(
            read_map(recordings / "woods_landmarks.csv"), recorded(recordings / WAREHOUSE[0])[:900]
        )


def test_drives_of_two_vehicles_are_refused():
    events = simulated()[1]
    with pytest.raises(InputError, match="differ in the lidar's mounting"):
        calibrated(warehouse_map(), events, [replace(events[0], x=0.5), *events[1:]])


def test_every_row_of_the_table_is_a_setting_with_a_value_that_it_takes():
    calibration = calibrated(warehouse_map(), simulated()[1])
    rows = report.vehicle_table(calibration).rows
    typed = SETTINGS.updated({row[0]: row[2] for row in rows}).localizer
    assert typed.lidar_mounting == pytest.approx(calibration.settings.lidar_mounting, abs=1e-4)


def test_without_truth_a_real_run_changes_nothing_that_it_cannot_prove(recordings):
    events = without_truth(recorded(recordings / WAREHOUSE[1])[:1200])
    calibration = calibrated(warehouse_map(), events)
    before, after = calibration.scores
    assert after.prediction_error <= before.prediction_error and after.posed >= before.posed
    for name in ("range_offset", "range_noise", "bearing_noise", "speed_scale", "odometry_yaw"):
        assert getattr(calibration.settings, name) == getattr(SETTINGS.localizer, name)
    assert "do not show it to be wrong" in notes(calibration)["range_offset"]
    assert (calibration.site.points == warehouse_map().points).all()
    assert "do not show" in report.landmark_table(calibration).rows[0][-1]
    assert calibration.settings.lidar_mounting == ()


def test_without_truth_the_page_shows_no_gain_that_the_settings_did_not_make(monkeypatch):
    drawn = []
    monkeypatch.setattr(report, "_draw_histograms", lambda _, *pair: drawn.append(pair))
    monkeypatch.setattr("matplotlib.axes.Axes.legend", lambda _: None)
    events = without_truth(simulated(scan_rate=5.0)[1])
    report.calibration_page(calibrated(warehouse_map(), events))
    ((before, after),) = drawn
    assert np.median(after) == pytest.approx(np.median(before), rel=0.1)


def test_without_truth_a_large_range_offset_is_still_found():
    simulation, events = simulated(
        scan_rate=5.0, site="irregular", landmarks=12, clutter=0.0, range_offset=0.08
    )
    settings = calibrated(simulation.landmarks, without_truth(events)).settings
    assert settings.range_offset == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize("ids", [True, False])
def test_a_camera_that_misses_most_landmarks_gets_its_noise_and_its_limits(recordings, ids):
    events = recorded(recordings / "sparse_2")[:1500]
    events = changed(events, Detections, lambda scan: scan if ids else replace(scan, ids=None))
    settings = calibrated(read_map(recordings / "sparse_landmarks.csv"), events).settings
    sighted = [e.time for e in events if isinstance(e, Detections) and len(e)]
    assert settings.dead_reckoning_timeout > np.diff(sighted).max() > 10
    assert settings.max_drift > SETTINGS.localizer.max_drift
    assert settings.odometry_delay == pytest.approx(-0.2, abs=0.05)


def test_two_lidars_are_each_placed_rightly_and_get_no_common_mounting():
    simulation, events = flawed(mounting_error=())
    front, rear, both = events[0], Mounting(-0.4, 0.1, 3.0, upside_down=True), []
    for index, event in enumerate(events[1:600]):
        if isinstance(event, Detections) and index % 2:
            points = front.placed(Pose(), event.ranges, event.bearings)
            rays = rear.pose.inverse().transform(points).conj()
            both += [rear, replace(event, ranges=np.abs(rays), bearings=np.angle(rays))]
        else:
            both += [front, event] if isinstance(event, Detections) else [event]
    calibration = calibrated(simulation.landmarks, both)
    assert calibration.settings.lidar_mounting == ()
    assert "more than one mounting" in notes(calibration)["lidar_mounting"]
    assert np.abs(calibration.site.points - simulation.true_landmarks.points).max() < 0.015


@pytest.mark.parametrize("strip", [list, without_truth])
def test_a_grid_alone_calibrates_the_wheels_and_with_truth_the_lidar(strip):
    errors = {"lidar_delay": 0.04, "mounting_error": (0.04, -0.03, 0.02), "turn_scale": 1.2}
    simulation, events = simulated(duration=30.0, lidar="scan", scan_rate=5.0, **errors)
    settings = calibrated(no_landmarks(), strip(events), grid=simulation.grid).settings
    assert settings.turn_scale == pytest.approx(1.2, abs=0.06)
    if strip is list:
        assert settings.lidar_delay == pytest.approx(0.04, abs=0.01)
        assert settings.lidar_mounting == pytest.approx(simulation.true_mounting.pose, abs=0.01)


def test_without_truth_a_camera_with_few_sightings_gains_poses(recordings):
    settings = SETTINGS.updated({"initial_pose": (2.64, 2.51, -1.84)})
    drive = drive_of("drive", without_truth(recorded(recordings / "sparse_3")[:800]), settings)
    site = read_map(recordings / "sparse_landmarks.csv")
    before, after = calibrate([drive], settings.localizer, site).scores
    assert after.posed > 0.98 > before.posed
