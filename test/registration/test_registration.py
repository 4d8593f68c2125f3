"""The scan matcher, the searches and lidar odometry, on rooms whose scans have a closed form."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize

from betamhe_ros.registration import icp
from betamhe_ros.registration.correlative import finish, search_near
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.gaussian import Belief, MotionHypothesis, Step, diagonal
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.registration.grid_search import GridSearch
from betamhe_ros.registration.icp import Source, register
from betamhe_ros.registration.lidar_odometry import COVERED, LidarOdometry
from betamhe_ros.registration.patterns import Pattern, PatternMatcher
from betamhe_ros.registration.rasters import dilate, max_pool, write_nearest
from betamhe_ros.registration.surfaces import Surfaces

ROOM = np.array([-4 - 3j, 5 - 3j, 5 + 1j, 3 + 1j, 3 + 4j, -2 + 4j, -4 + 2j])
CORRIDOR = np.array([-99 - 1j, 99 - 1j, 99 + 1j, -99 + 1j])
BEAMS = np.exp(1j * np.linspace(-math.pi, math.pi, 720, endpoint=False))


def scan_of(corners, pose, seed=0, beams=BEAMS):
    rays = beams[:, None] * np.exp(1j * pose.yaw)
    sides = np.roll(corners, -1) - corners
    start = (corners - pose.position) / rays
    run = sides / rays
    share = -start.imag / (run.imag + 1e-15)
    far = start.real + share * run.real
    ranges = np.where((share >= 0) & (share <= 1) & (far > 0), far, np.inf).min(axis=1)
    ranges += np.random.default_rng(seed).normal(0, 0.01, len(ranges))
    near = ranges < 8
    return DownsampledScan.of_returns(beams[near] * ranges[near], 0j, math.tau / len(beams))


def source_of(scan):
    return Source(scan.points, np.full(len(scan.points), 0.015**2), scan.information_weights)


def target_of(corners):
    scan = scan_of(corners, Pose(), seed=1)
    return Surfaces.of_points(scan.points, scan.normals)


def is_near(found, pose, position, heading):
    found = Pose(*found)
    return (
        abs(found.position - pose.position) < position and abs(wrap(found.yaw - pose.yaw)) < heading
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-0.15, 0.15), st.floats(-0.15, 0.15), st.floats(-0.05, 0.05))
def test_icp_finds_any_motion_within_its_prior(x, y, yaw):
    pose = Pose(x, y, yaw)
    prior = Belief(Pose(), diagonal(0.01, 0.01, 0.002))
    found = register(source_of(scan_of(ROOM, pose)), target_of(ROOM), prior)
    assert is_near(found.pose, pose, 0.01, 0.003) and found.weights.mean() > 0.8


def test_icp_ends_at_scipy_s_minimum_of_the_beta_cost_and_the_prior(monkeypatch):
    monkeypatch.setattr(icp, "CONVERGED", 1e-6)
    monkeypatch.setattr(icp, "MAX_ITERATIONS", 50)
    monkeypatch.setattr(icp, "ANNEALING", 0.0)
    source = source_of(scan_of(ROOM, Pose(0.02, -0.01, 0.004)))
    target = target_of(ROOM)
    source.points[:8] *= 0.97  # goods
    prior = Belief(Pose(), diagonal(1e-4, 1e-4, 1e-5))
    found = register(source, target, prior)
    normals = found.correspondences.normals
    residuals = found.correspondences.residuals

    def cost(pose):
        moves = Pose(*pose).transform(source.points) - found.pose.transform(source.points)
        squared = (residuals - (moves * normals.conj()).real) ** 2 / source.variances
        return (
            prior.mahalanobis_squared(Pose(*pose)) / 2
            - source.information_weights @ np.exp(-squared / 20) * 10
        )

    best = optimize.minimize(cost, prior.pose, method="Nelder-Mead", options={"xatol": 1e-7})
    assert is_near(best.x, found.pose, 3e-4, 1e-4)


def test_icp_learns_nothing_along_a_corridor():
    prior = Belief(Pose(), diagonal(0.01, 0.01, 0.001))
    found = register(source_of(scan_of(CORRIDOR, Pose(0.1, 0.05))), target_of(CORRIDOR), prior)
    assert is_near(found.pose, Pose(0.0, 0.05), 0.01, 0.003) and found.constraint < 0.5
    assert found.covariance[0, 0] > 0.009 and found.covariance[1, 1] < 1e-4


def test_the_search_near_a_guess_reaches_what_icp_cannot():
    pose = Pose(0.7, -0.5, 0.6)
    guess = Belief(Pose(), diagonal(0.2, 0.2, 0.2))
    seeds = search_near(source_of(scan_of(ROOM, pose)), target_of(ROOM), guess, (0.15, 0.05), 3)
    assert is_near(seeds[0], pose, 0.3, 0.1)


@pytest.mark.parametrize("pose", [Pose(1, -1, 2.5), Pose(-2.5, 1.5, -1.0)], ids=str)
def test_the_search_of_a_grid_finds_the_place_and_heading(pose):
    origin = Pose(-9, -3, -0.4)
    cells = np.zeros((260, 300), np.int8)
    walls = np.concatenate(np.linspace(ROOM, np.roll(ROOM, -1), 500))
    walls = origin.inverse().transform(walls) / 0.05
    cells[walls.imag.astype(int), walls.real.astype(int)] = 1
    poses = finish(GridSearch(cells, 0.05, origin).search(scan_of(ROOM, pose).points, 0j, 5))
    assert is_near(poses[0], pose, 0.15, 0.04)


@pytest.mark.parametrize("seed", range(3))
def test_a_pattern_is_found_among_many_points_despite_clutter(seed):
    random = np.random.default_rng(seed)
    pose = Pose(20, 30, 1.0 + seed)
    landmarks = random.uniform(0, 60, (200, 2)) @ (1, 1j)
    seen = pose.inverse().transform(landmarks[np.argsort(abs(landmarks - pose.position))[:6]])
    pattern = Pattern.of(np.append(seen, random.uniform(-5, 5, (3, 2)) @ (1, 1j)), 0.03)
    matcher = PatternMatcher(landmarks)
    aligned = matcher.align(pattern, finish(matcher.search(pattern)))
    assert is_near(aligned.poses[0], pose, 1e-3, 1e-3)


@dataclass(eq=False)
class Scan:
    time: float
    downsampled: DownsampledScan
    frame: str = ""

    def depths_at(self, rays):
        return np.full(len(rays), np.inf)


def matched(corners, pose):
    """After a scan of the room, by wheels that report 10 cm ahead."""
    odometry = LidarOdometry()
    told = Pose(0.1)
    odometry.add(Scan(0.0, scan_of(ROOM, Pose(), seed=1)), Pose())
    usual = diagonal(1e-4, 1e-4, 1e-4)
    slip = diagonal(0.04, 0.04, 0.04)
    moves = [MotionHypothesis(Step(told, usual)), MotionHypothesis(Step(told, slip), -4.0)]
    return odometry.match(Scan(0.1, scan_of(corners, pose)), moves)


@pytest.mark.parametrize("pose", [Pose(0.1), Pose(), Pose(-0.1), Pose(0.1, 0.0, 0.35)], ids=str)
def test_lidar_odometry_overrules_wheels_that_slip(pose):
    (move,), continuity = matched(ROOM, pose)
    assert is_near(move.step.pose, pose, 0.01, 0.003) and continuity > 0


def test_the_scan_of_another_room_breaks_the_chain_and_a_cover_gives_no_motion():
    assert matched(ROOM * 0.7j, Pose()).continuity < -10
    assert matched(0.3 * BEAMS[::20], Pose()) == ([], COVERED)


def continuity_of(before, after, told, seconds):
    odometry = LidarOdometry()
    odometry.add(Scan(-0.1, before), Pose())
    odometry.add(Scan(0.0, before), Pose())
    moves = [MotionHypothesis(Step(told, diagonal(1e-4, 1e-4, 1e-4)))]
    return odometry.match(Scan(seconds, after), moves).continuity


def test_a_sweep_that_a_sudden_turn_has_bent_still_follows_from_the_last():
    hall = 1.5 * ROOM
    turn = Pose(yaw=0.08)
    scan = scan_of(hall, turn)
    bends = 0.05 * np.sin(4 * np.angle(scan.points))
    bent = replace(scan, points=scan.points * np.exp(1j * bends))
    assert continuity_of(scan_of(hall, Pose(), seed=1), bent, turn, seconds=0.08) > 0


def test_the_longer_the_gap_the_less_a_changed_scene_speaks_for_a_kidnapping():
    before, after = scan_of(ROOM, Pose()), scan_of(ROOM * 0.7j, Pose())
    gaps = (0.1, 0.5, 0.9, 1.5)
    continuities = [continuity_of(before, after, Pose(), seconds) for seconds in gaps]
    assert (np.diff(continuities) > 0.5).all() and continuities[-1] < -4


def test_the_far_ends_of_a_bare_corridor_do_not_show_that_the_vehicle_stands():
    """Where beams graze the walls, their pattern rides along with the lidar."""
    random = np.random.default_rng(0)
    usual = diagonal(1e-5, 1e-5, 1e-5)
    for seed in range(20):
        start = Pose(0.0, random.uniform(-0.3, 0.3), random.uniform(-0.01, 0.01))
        step = Pose(0.4)
        odometry = LidarOdometry()
        odometry.add(Scan(0.0, scan_of(CORRIDOR, start, seed, BEAMS[::2])), Pose())
        after = scan_of(CORRIDOR, start.compose(step), seed + 20, BEAMS[::2])
        moves = [MotionHypothesis(Step(step, usual)), MotionHypothesis(Step(Pose(), usual), -4.0)]
        assert is_near(odometry.match(Scan(0.2, after), moves).moves[0].step.pose, step, 0.02, 0.01)


def matched_among(before, after, told, slip=0.2):
    """Two scans, with wheels that report the step `told` and may slip."""
    odometry = LidarOdometry()
    odometry.add(Scan(0.0, before), Pose())
    moves = [
        MotionHypothesis(Step(told, diagonal(1e-5, 1e-5, 1e-5))),
        MotionHypothesis(Step(told, np.eye(3) * slip**2), -4.0),
    ]
    return odometry.match(Scan(0.1, after), moves).moves


def on_a_rocking_floor(pose, line, seed):
    """A hall with a few cupboards, whose beams meet the floor along a line so far behind."""
    hall = np.array(
        [-40 - 4j, 1 - 4j, 1 - 3j, 2 - 3j, 2 - 4j, 40 - 4j, 40 + 4j, 4 + 4j, 4 + 3j, 3 + 3j, 3 + 4j]
    )
    hall = np.append(hall, -40 + 4j)
    return scan_of(np.maximum(hall.real, pose.x - line) + 1j * hall.imag, pose, seed)


@pytest.mark.parametrize("shift", [-0.4, -0.25, 0.25, 0.4])
def test_wheels_that_part_of_the_scene_bears_out_win_over_a_larger_part_that_moves(shift):
    step = Pose(0.1)
    for seed in range(5):
        before = on_a_rocking_floor(Pose(), 3.0, seed)
        after = on_a_rocking_floor(step, 3.0 + shift, seed + 5)
        assert is_near(matched_among(before, after, step)[0].step.pose, step, 0.01, 0.003)


@pytest.mark.parametrize("yaw", [-1.0, 0.6, 1.0])
def test_a_reported_step_that_nothing_in_the_scene_bears_out_leaves_no_doubt(yaw):
    pose = Pose(yaw=yaw)
    (move,) = matched_among(scan_of(ROOM, Pose(), 1), scan_of(ROOM, pose), Pose(), slip=0.6)
    assert is_near(move.step.pose, pose, 0.01, 0.003)
    assert np.sqrt(move.step.noise.diagonal()).max() < 0.05


NICHE = np.array([0.3 - 0.3j, 0.3 + 0.1j, 0.2 + 0.1j, 0.2 + 0.4j, -0.5 + 0.4j, -0.5 - 0.3j])


@pytest.mark.parametrize(
    "pose", [Pose(0.0, 0.0, -0.1), Pose(0.0, 0.0, -0.3), Pose(-0.12, 0.05, 0.2)], ids=str
)
def test_in_a_tight_place_the_close_walls_show_that_the_vehicle_was_knocked_aside(pose):
    for seed in range(5):
        before = scan_of(NICHE, Pose(), seed)
        moves = matched_among(before, scan_of(NICHE, pose, seed + 5), Pose(0.02, 0.0, 0.05))
        assert is_near(moves[0].step.pose, pose, 0.02, 0.04)


def test_close_walls_that_keep_their_place_may_be_a_cover_and_do_not_hold_the_vehicle_still():
    for seed in range(5):
        before = scan_of(NICHE, Pose(), seed)
        assert not matched_among(before, scan_of(NICHE, Pose(), seed + 5), Pose(0.1))


def test_the_rasters_equal_scipy_s():
    mask = np.random.default_rng(0).random((40, 50)) < 0.01
    mask = np.pad(mask[4:-4, 4:-4], 4)
    assert (dilate(mask, 2) == ndimage.maximum_filter(mask, 5)).all()
    assert (max_pool(mask, 5) == ndimage.maximum_filter(mask, 5)[2::5, 2::5]).all()
    nearest = np.full(mask.shape, -1, np.int32)
    cells = np.flatnonzero(mask)
    write_nearest(nearest, cells, cells, 3)
    distances = np.hypot(*(np.indices(mask.shape) - np.divmod(nearest, mask.shape[1])))
    expected = ndimage.distance_transform_edt(~mask)
    assert ((nearest >= 0) == (expected < 3.3)).all()
    np.testing.assert_allclose(distances[nearest >= 0], expected[nearest >= 0])
