"""A lidar whose turn takes time, with honest drivers and others, whole and in sectors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import changed, simulated
from support.lidars import delivered, duration, in_sectors, run

from betamhe_ros.evaluation.replay import detected, localize
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.assembled_scan import AssembledScan
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Mounting, Returns, Scan
from betamhe_ros.preprocessing.sectors import ScanAssembler
from betamhe_ros.settings import DetectorSettings, LocalizerSettings

DRIVE = {"lidar": "spinning", "site": "irregular", "landmarks": 30, "motion": "odom"}
DRIVE |= {"speed": 1.5, "scan_rate": 10.0, "duration": 5.0}
HALF = 0.05  # s, of a turn
SEARCH = {"cones": 0.7, "grid": 2.0}  # s until the first pose


def honest(scan):
    return [scan]


def reversing(scan):
    last = scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment
    step = -scan.angle_increment
    return [replace(scan, ranges=scan.ranges[::-1], angle_min=last, angle_increment=step)]


def stamping_the_end(scan):
    return [replace(scan, time=scan.time + duration(scan))]


def silent(scan):
    return [replace(scan, time_increment=0.0)]


@cache
def driven(driver, on="cones", **scenario):
    simulation, events = simulated(**DRIVE | scenario)
    track, localizer = run(simulation, delivered(events, driver), on)
    return score(track), localizer.sweep_timing("")


@pytest.mark.parametrize(
    ("driver", "slope", "offset"),
    [(honest, 1, HALF), (reversing, -1, HALF), (stamping_the_end, 1, -HALF)],
)
@pytest.mark.parametrize("on", ["cones", "grid"])
def test_the_sweep_is_corrected_whatever_the_driver_states(driver, slope, offset, on):
    result, timing = driven(driver, on)
    assert (timing.slope, timing.offset) == pytest.approx((slope, offset), abs=0.005)
    assert result.median_position_error < 0.012 < driven(silent)[0].median_position_error / 3
    assert result.posed_scans >= result.scans - 10 * SEARCH[on] and not result.misleading_poses


def test_a_sweep_that_is_corrected_already_is_left_alone():
    simulation, events = simulated(**DRIVE | {"lidar": "scan"})
    stated = changed(events, Scan, lambda scan: replace(scan, time_increment=1e-4))
    np.testing.assert_allclose(
        run(simulation, delivered(stated))[0].poses, run(simulation, events)[0].poses, atol=1e-3
    )


@pytest.mark.parametrize("increment", [1.0, np.inf, np.nan])
def test_a_sweep_that_no_lidar_has_is_ignored(increment):
    simulation, events = simulated(**DRIVE | {"lidar": "scan", "duration": 1.0})
    stated = changed(events, Scan, lambda scan: replace(scan, time_increment=increment))
    with np.errstate(invalid="ignore"):
        poses = run(simulation, stated)[0].poses
    np.testing.assert_array_equal(poses, run(simulation, events)[0].poses)


def test_without_a_motion_topic_the_lidars_own_velocity_corrects_the_sweep():
    errors = [driven(each, motion="none")[0].median_position_error for each in (honest, silent)]
    assert errors[0] < errors[1] / 2


def test_the_odometry_shows_a_stamp_at_the_last_beam_where_the_receive_time_does_not():
    def copying(scan):
        (late,) = stamping_the_end(scan)
        return [replace(late, received=late.time)]

    assert driven(copying, duration=8.0)[1].offset == pytest.approx(-HALF, abs=0.005)


@pytest.mark.parametrize(
    ("driver", "delay"), [(stamping_the_end, 2 * HALF), (stamping_the_end, HALF), (honest, -HALF)]
)
def test_a_lidar_delay_that_covers_the_sweep_does_not_count_twice(driver, delay):
    simulation, events = simulated(**DRIVE)
    track, _ = run(simulation, delivered(events, driver), lidar_delay=delay)
    assert score(track).median_position_error < 0.012


def test_a_message_that_seems_to_come_just_before_its_last_beam_is_still_stamped_at_its_first():
    def overstating(scan):
        return [replace(scan, time_increment=1.05 * scan.time_increment, received=scan.time + 0.1)]

    assert driven(overstating, duration=1.5)[1].offset == pytest.approx(HALF, abs=0.005)


def test_an_upside_down_lidar_is_corrected_alike():
    simulation, events = simulated(**DRIVE | {"duration": 2.0})

    def flipped(scan):
        return replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)

    hanging = changed(events, Mounting, lambda mounting: replace(mounting, upside_down=True))
    ours, upright = (
        run(simulation, delivered(e))[0] for e in (changed(hanging, Scan, flipped), events)
    )
    np.testing.assert_allclose(ours.poses, upright.poses, atol=2e-3)


def losing(share, driver):
    random = np.random.default_rng(0)
    return lambda scan: [each for each in driver(scan) if random.random() > share]


SECTORS = {
    "twelve": (in_sectors(12, stated=False), "cones"),
    "two": (in_sectors(2), "cones"),
    "one stamp": (in_sectors(6, shared_stamp=True), "cones"),
    "270 degrees": (in_sectors(9, beams=slice(135, 945)), "cones"),
    "some lost": (losing(0.15, in_sectors(12)), "cones"),
    "on a grid": (in_sectors(12), "grid"),
}


@pytest.mark.parametrize(("driver", "on"), SECTORS.values(), ids=SECTORS)
def test_sectors_each_get_a_pose_at_their_own_stamp(driver, on):
    simulation, events = simulated(**DRIVE)
    sent = delivered(events, driver)
    track, _ = run(simulation, sent, on)
    assert track.times.tolist() == [each.time for each in sent if isinstance(each, Scan)]
    assert np.isfinite(track.poses[track.elapsed > SEARCH[on]]).all()
    assert score(track).position_rmse < 0.03 and not score(track).misleading_poses


def test_a_sighting_names_a_detection_of_its_own_message():
    simulation, events = simulated(**DRIVE | {"duration": 2.0})
    sent = list(detected(delivered(events, in_sectors(3)), DetectorSettings()))
    rows = localize(sent, Localizer(simulation.landmarks, LocalizerSettings()))
    rows = [row for row in rows if isinstance(row, Localization)]
    misses = [
        simulation.true_mounting.placed(row.pose, scan.ranges, scan.bearings)[seen.detection]
        - simulation.landmarks.points[seen.landmark]
        for row, scan in zip(rows, [e for e in sent if isinstance(e, Detections)], strict=True)
        for seen in row.sightings
        if seen.range_weight > 0.5
    ]
    assert len(misses) > 10 and np.abs(misses).max() < 0.3


def joined(ranges, lost=(), count=9, then=()):
    """The second turn of a standing lidar with a beam for each degree, in four sectors."""
    sectors = ScanAssembler()
    turns = []
    for index in (i for i in range(count) if i not in lost):
        part = index % 4
        step = np.radians(1)
        beams = ranges[90 * part : 90 * part + 90]
        scan = Scan(1 + index / 40, beams, 90 * part * step, step, 0.05, 25.0)
        found = detect(scan, DetectorSettings())
        turns.append(sectors.add(AssembledScan(found, np.arange(len(found)), scan.time)))
    turns += [sectors.add(AssembledScan(each, np.arange(0), each.time)) for each in then]
    return turns[-1]


def test_a_cone_that_an_edge_cuts_is_one_detection_and_the_stub_of_a_wall_is_none():
    ranges = np.full(360, np.inf)
    ranges[177:183] = 1.0
    ranges[265:330] = 2.0
    scan = joined(ranges).detections
    assert np.degrees(scan.bearings) % 360 == pytest.approx([179.5], abs=0.1)
    assert scan.ranges == pytest.approx([1.04], abs=0.01)


def test_sweeps_go_on_when_the_sector_that_ended_them_stops_coming():
    assert len(joined(np.full(360, 5.0), lost=[4], count=8).detections.returns.points) == 270


def test_a_sector_of_a_cloud_with_no_points_is_no_sweep_of_its_own():
    empty = detect(Cloud(1.21, *np.empty((3, 0))), DetectorSettings())
    assert joined(np.full(360, 5.0), then=[empty]) is None


def test_sectors_under_one_stamp_keep_lags_that_run_through_the_whole_sweep():
    assembler = ScanAssembler()
    sweep = None
    for index in range(12):
        bearings = np.radians(np.arange(90) + 90 * (index % 4))
        returns = Returns(5 * np.exp(1j * bearings), 0.0175, bearings / 70, bearings[0], 1.55)
        sector = Detections(1 + index // 4 / 10, np.empty(0), np.empty(0), returns=returns)
        sweep = assembler.add(AssembledScan(sector, np.arange(0), sector.time)) or sweep
    returns = sweep.detections.returns
    assert returns.lags == pytest.approx(np.angle(returns.points) % (2 * np.pi) / 70)


def test_lost_sectors_have_not_seen_free_space():
    turn = joined(np.full(360, 5.0), lost=[5, 7])
    returns = turn.detections.returns
    beams = np.round(np.degrees(np.angle(np.append(returns.points, turn.blocked)))) % 360
    covered = np.round(np.degrees(returns.first) + np.arange(270)) % 360
    assert len(returns.points) == 180 and np.degrees(returns.span) == pytest.approx(269)
    assert set(beams) == set(covered)
