import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import rigs
from support.drives import simulated

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.limits import MAX_POINTS
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, FrameSettings

SETTINGS = DetectorSettings()
CONES = np.array([2 + 1j, 4 - 0.5j, -1 + 3j])


def scan_of(centres, first=-math.pi, beams=1440):
    """A full circle of exact ranges to discs, by the quadratic formula."""
    angles = first + math.tau / beams * np.arange(beams)
    along = np.abs(centres)[:, None] * np.cos(angles - np.angle(centres)[:, None])
    root = along**2 - np.abs(centres)[:, None] ** 2 + SETTINGS.cone_radius**2
    ranges = np.where((root > 0) & (along > 0), along - np.sqrt(np.abs(root)), np.inf).min(axis=0)
    return Scan(1.0, ranges, first, math.tau / beams, 0.05, 25.0)


def found(sweep):
    detections = detect(sweep, SETTINGS)
    return np.sort_complex(detections.ranges * np.exp(1j * detections.bearings))


@pytest.mark.parametrize("beams", [1000, 1440, 3600])
def test_a_cone_is_measured_to_its_centre_whatever_the_beam_count(beams):
    np.testing.assert_allclose(
        found(scan_of(CONES, beams=beams)), np.sort_complex(CONES), atol=0.016
    )


def test_a_wall_is_no_cone():
    angles = np.linspace(-0.5, 0.5, 200)
    assert not len(found(Scan(1.0, 3 / np.cos(angles), -0.5, 1 / 199, 0.05, 25.0)))


def test_the_order_and_origin_of_the_angles_do_not_matter():
    scan = scan_of(CONES)
    last = scan.angle_min + 1439 * scan.angle_increment
    clockwise = replace(
        scan, ranges=scan.ranges[::-1], angle_min=last, angle_increment=-scan.angle_increment
    )
    for other in (clockwise, scan_of(CONES, first=0.0)):
        np.testing.assert_allclose(found(other), found(scan), atol=1e-9)


@pytest.mark.parametrize("nothing", [0.0, math.nan, -math.inf, 25.0, 25.01, 65.535])
def test_every_way_to_say_no_return_agrees(nothing):
    scan = scan_of(CONES)
    other = replace(scan, ranges=np.where(np.isinf(scan.ranges), nothing, scan.ranges))
    np.testing.assert_array_equal(found(other), found(scan))


def test_a_cone_across_the_seam_is_one_detection():
    np.testing.assert_allclose(found(scan_of(np.array([-2 + 0.01j]))), [-2 + 0.01j], atol=0.01)


def test_an_unordered_cloud_with_gaps_gives_what_the_scan_gives():
    scan = next(
        event for event in simulated(lidar="scan", duration=0.2)[1] if isinstance(event, Scan)
    )
    points = scan.ranges * np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(721)))
    points = np.random.default_rng(0).permutation(np.r_[points, np.nan, np.inf])
    ours = found(Cloud(1.0, points.real, points.imag, np.zeros(len(points))))
    expected = found(scan)
    assert len(expected) >= 3
    assert np.abs(expected[:, None] - ours).min(axis=1).max() < 1e-6


def test_a_3d_cloud_is_cut_to_the_height_band():
    simulation, events = simulated(lidar="cloud", duration=0.1)
    lidar = events[2].pose.compose(simulation.true_mounting.pose)
    seen = lidar.transform(found(events[1]))
    assert np.abs(simulation.true_landmarks.points[:, None] - seen).min(axis=1).max() < 0.02
    assert len(seen) < 40  # the floor and the ceiling add nothing


def test_a_cloud_past_the_limit_is_refused():
    zeros = np.broadcast_to(0.0, MAX_POINTS + 1)
    with pytest.raises(InputError, match="the limit is 4,000,000"):
        detect(Cloud(1.0, zeros, zeros, zeros), SETTINGS)


@given(
    arrays(np.float32, st.tuples(st.just(3), st.integers(0, 30))),
    st.lists(st.floats(width=32), min_size=4, max_size=4),
)
def test_any_numbers_give_finite_detections(columns, header):
    for sweep in (Scan(1.0, columns[0], *header), Cloud(1.0, *columns)):
        assert np.isfinite(found(sweep)).all()


def test_returns_run_counter_clockwise_with_the_view_and_the_lags_that_the_driver_states():
    ranges = np.array([np.inf, 2.0, 2.0, 0.0, 5.0])
    found = detect(Scan(1.0, ranges, 0.5, -0.01, 0.1, 20.0, time_increment=0.1), SETTINGS)
    returns = found.returns
    np.testing.assert_allclose(returns.points, [5, 2, 2] * np.exp([0.46j, 0.48j, 0.49j]))
    np.testing.assert_allclose([*returns.lags, *found.lags], [0.4, 0.2, 0.1, 0.15])
    view = returns.first, returns.span, returns.step, returns.reach
    assert view == pytest.approx((0.46, 0.04, 0.01, 20.0))
    unstated = detect(scan_of(CONES), SETTINGS)
    assert unstated.lags is None and unstated.returns.lags is None


def test_a_cloud_returns_the_nearest_point_of_the_band_in_each_direction():
    beams = np.exp(1j * np.radians(np.arange(150.1, 211)))  # across the seam
    layers = [(3.0, 0.0), (2.0, 0.1), (1.0, -0.5)]
    rows = np.hstack([[r * beams.real, r * beams.imag, np.full(61, z)] for r, z in layers])
    order = np.random.default_rng(0).permutation(183)
    returns = detect(Cloud(1.0, *rows[:, order], lags=order * 1e-3), SETTINGS).returns
    np.testing.assert_allclose(returns.points, 2 * beams)
    np.testing.assert_allclose(returns.lags, np.arange(61, 122) * 1e-3)
    assert np.degrees([returns.first, returns.span, returns.step]) == pytest.approx([150.1, 60, 1])


def test_with_min_intensity_one_bright_return_is_a_landmark_and_no_dull_cone_is():
    settings = DetectorSettings(min_intensity=100.0)
    scan = scan_of(CONES)
    ranges = scan.ranges.copy()
    intensities = np.full(1440, 99.0)
    ranges[100:201] = 9.0
    intensities[150] = 100.0  # a reflector on a wall
    beams = np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(1440)))
    points = np.where(np.isfinite(ranges), ranges, np.nan) * beams
    cloud = Cloud(1.0, points.real, points.imag, np.zeros(1440), intensities=intensities)
    for sweep in (replace(scan, ranges=ranges, intensities=intensities), cloud):
        found = detect(sweep, settings)
        assert found.bright and len(found.returns.points) > 90
        assert found.ranges * np.exp(1j * found.bearings) == pytest.approx([points[150]], abs=0.06)
    with pytest.raises(InputError, match="no intensities"):
        detect(scan, settings)


@pytest.mark.parametrize("roll", [0.05, math.pi + 0.05])
def test_a_tilted_scan_is_levelled_and_leaves_out_the_floor(roll):
    frames = VehicleFrames(FrameSettings())
    seat = rigs.spatial(Pose(), 0.5, 0.3, roll)
    frames.add_static(rigs.tf(BAG_MESSAGES, 0.0, ("base_link", "laser", seat)))
    mounting, tilt = frames.seat("laser", 0.0)
    angles = np.linspace(-3, 3, 600)
    x, y, z = seat[:3, :2] @ [np.cos(angles), np.sin(angles)]
    to_wall = 4 / np.hypot(x, y)  # of a round room
    to_floor = np.where(z < 0, -0.5 / z, np.inf)
    scan = Scan(1.0, np.minimum(to_wall, to_floor), -3, 6 / 599, 0.05, 25.0, tilt=tilt)
    returns = detect(scan, SETTINGS).returns
    ours = mounting.placed(Pose(), np.abs(returns.points), np.angle(returns.points))
    np.testing.assert_allclose(ours, ((x + 1j * y) * to_wall)[to_wall < 0.9 * to_floor])
    assert returns.reach < 2 and 200 < len(ours) < 400
