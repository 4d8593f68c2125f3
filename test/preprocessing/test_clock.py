"""When scans were taken, from stamps that are spoilt in known ways."""

import numpy as np
import pytest

from betamhe_ros.preprocessing.inputs import Detections, Velocity
from betamhe_ros.preprocessing.timekeeper import Timekeeper
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

START = 100.0
RATES = [4, 15, 40, 180]  # the last is a lidar that sends each turn as 12 sectors


def regular(rate, duration=8.0):
    return START + np.arange(0.0, duration, 1 / rate)


def scan(stamp, received=None, frame=""):
    return Detections(stamp, np.empty(0), np.empty(0), received=received, frame=frame)


def kept(stamps, received=None, frames=None):
    """The tick of each scan that is used, and why the others are not."""
    timekeeper = Timekeeper(LocalizerSettings())
    columns = stamps, stamps if received is None else received, frames or [""] * len(stamps)
    ticks = [timekeeper.advance(scan(*row)) for row in zip(*columns, strict=True)]
    return [tick for tick in ticks if tick], timekeeper.dropped


def on_arrival(taken, sizes):
    """Each burst is stamped when its last scan is taken."""
    bursts = [burst for burst in np.split(taken, np.cumsum(sizes))[:-1] if len(burst)]
    return np.concatenate([burst[-1] + 2e-4 * np.arange(len(burst)) for burst in bursts])


@pytest.mark.parametrize("jitter", [0.0, 0.25])
@pytest.mark.parametrize("rate", RATES)
def test_a_steady_lidar_is_taken_at_its_word_from_the_first_scan(rate, jitter):
    stamps = regular(rate)
    stamps += np.random.default_rng(rate).uniform(-jitter, jitter, len(stamps)) / rate
    ticks, dropped = kept(np.delete(stamps, [20, 25]))
    assert not dropped and not any(tick.paused for tick in ticks)
    np.testing.assert_allclose([t.time for t in ticks], np.delete(stamps, [20, 25]), 0, 1e-9)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("pause", [1.0, 3600.0])
def test_a_pause_that_both_clocks_show_costs_no_scan(rate, pause):
    stamps = regular(rate) + pause * (regular(rate) >= START + 4)
    ticks, dropped = kept(stamps, stamps + 1e6)
    assert not dropped
    assert [tick.time for tick in ticks if tick.paused] == [stamps[4 * rate]]


@pytest.mark.parametrize(("before", "after"), [(40, 4), (4, 40), (1, 1)])
def test_another_rate_is_soon_learnt(before, after):
    stamps = np.r_[regular(before), regular(after) + 8.0]
    ticks, _ = kept(stamps)
    assert [tick.time for tick in ticks] == stamps.tolist()
    assert not any(tick.paused for tick in ticks[8 * before + 5 :])


@pytest.mark.parametrize("pace", [0.0, 0.1, 1.0], ids=["stopped", "played fast", "late"])
def test_a_pause_costs_no_scan_if_the_receive_clock_is_no_witness(pace):
    stamps = regular(15) + 5.0 * (regular(15) >= START + 4)
    received = START + pace * (stamps - START)
    received[60] = received[59] if pace == 1 else received[60]
    assert not kept(stamps, received)[1]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("ahead", [0.4, 1.0, 1e6])
def test_only_the_scan_that_is_stamped_ahead_is_dropped(rate, ahead):
    true = regular(rate)
    stamps = regular(rate)
    bad = [rate, 3 * rate, 3 * rate + 2]
    stamps[bad] += ahead
    ticks, dropped = kept(stamps, true + np.random.default_rng(0).uniform(0, 0.004, len(true)))
    assert dropped == {"scan stamped ahead": 3}
    assert [tick.time for tick in ticks] == np.delete(true, bad).tolist()
    assert not any(tick.paused or tick.restarted for tick in ticks)


@pytest.mark.parametrize(("bad", "ahead"), [(0, 0.8), (30, 0.8), (30, 1e6)])
def test_a_stamp_ahead_that_nothing_exposes_is_taken_back_by_the_next(bad, ahead):
    stamps = regular(15)
    stamps[bad] += ahead
    ticks, dropped = kept(stamps)
    assert not dropped and not any(tick.restarted for tick in ticks)
    assert [tick.time for tick in ticks] == stamps.tolist()


@pytest.mark.parametrize(("odometry", "lost"), [(False, 1), (True, 0)])
def test_a_step_of_the_stamps_alone_needs_a_second_witness(odometry, lost):
    timekeeper = Timekeeper(LocalizerSettings())
    for received in regular(15):
        stamp = received + 60.0 * (received > START + 4)
        if odometry:
            timekeeper.add(Velocity(stamp, 1.0, 0.0, measured=True, received=received))
        timekeeper.advance(scan(stamp, received))
    assert timekeeper.dropped.total() == lost and timekeeper.latest.stamp == stamp


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("size", [2, 3, 8])
def test_bursts_are_spread_over_the_times_at_which_they_were_taken(rate, size):
    taken = regular(rate, 16.0)
    stamps = on_arrival(taken, [size] * (len(taken) // size))
    ticks, dropped = kept(stamps)
    assert not dropped and [tick.stamp for tick in ticks] == stamps.tolist()
    errors = np.array([tick.time for tick in ticks]) - taken[: len(ticks)]
    learnt = max(2 * size, rate // 5)
    assert np.abs(errors[learnt:]).max() < 0.1 / rate + size * 2e-4
    assert not any(tick.paused for tick in ticks[learnt:])


@pytest.mark.parametrize("seed", range(5))
def test_bursts_of_any_size_may_follow_each_other(seed):
    taken = regular(15, 40.0)
    sizes = np.random.default_rng(seed).integers(1, 6, 150)
    ticks, _ = kept(on_arrival(taken, sizes))
    errors = np.array([tick.time for tick in ticks]) - taken[: len(ticks)]
    assert np.percentile(np.abs(errors), 90) < 0.015
    assert all(tick.time <= tick.stamp for tick in ticks)


def test_a_pause_among_bursts_is_still_a_pause():
    taken = regular(15) + 10.0 * (regular(15) >= START + 4)
    ticks, _ = kept(on_arrival(taken, [2] * 60))
    assert [index for index, tick in enumerate(ticks) if tick.paused] == [60]
    np.testing.assert_allclose([tick.time for tick in ticks[4:]], taken[4:], rtol=0, atol=0.01)


@pytest.mark.parametrize("apart", [0.03, 0.001, 0.0, -0.02, -0.2])
def test_lidars_may_take_turns_share_a_stamp_or_be_out_of_order(apart):
    stamps = np.column_stack([regular(15), regular(15) + apart]).ravel()
    ticks, dropped = kept(stamps, np.repeat(regular(15), 2) + 0.05, ["front", "rear"] * 120)
    assert not dropped and not any(tick.paused or tick.restarted for tick in ticks)
    assert [tick.time for tick in ticks] == stamps.tolist()


def test_the_motion_leads_to_when_each_scan_was_taken_and_on_to_its_stamp():
    timekeeper = Timekeeper(LocalizerSettings(lidar_delay=0.02))
    taken = regular(10, 2.0)
    for time in regular(50, 3.0):
        timekeeper.add(Velocity(time, 2.0, 0.0, measured=True))
    ticks = [timekeeper.advance(scan(stamp)) for stamp in on_arrival(taken, [2] * 10)[:-1]]
    assert [tick.motion.step.x for tick in ticks[4:]] == pytest.approx([0.2] * 15, abs=2e-3)
    assert timekeeper.until(ticks[-1].stamp).step.x == pytest.approx(2.0 * (0.1 + 0.02), abs=2e-3)


@pytest.mark.parametrize(("apart", "begins"), [(0.0, 0.05), (1e6, -0.01)])
def test_a_command_holds_from_its_arrival_whichever_clock_the_scans_are_on(apart, begins):
    """On one clock, a scan's latency of 60 ms is known and must not shift the command."""
    timekeeper = Timekeeper(LocalizerSettings())
    timekeeper.advance(scan(START, START + apart + 0.06))
    timekeeper.add(Velocity(0.0, 1.0, 0.0, received=START + apart + 0.05))
    tick = timekeeper.advance(scan(START + 0.1, START + apart + 0.16))
    assert tick.motion.step.x == pytest.approx(0.1 - max(begins, 0.0))


def test_odometry_that_a_network_held_up_keeps_its_stamps():
    timekeeper = Timekeeper(LocalizerSettings())
    timekeeper.advance(scan(START, START))
    for time in regular(10, 4.05):
        timekeeper.add(Velocity(time, 1.0, 0.0, measured=True, received=START + 4))
    assert timekeeper.advance(scan(START + 4, START + 4)).motion.step.x == pytest.approx(4.0)


def test_one_burst_does_not_make_a_lost_scan_look_like_another():
    taken = np.delete(regular(15), [10, 20, 60])
    sizes = [1] * 30 + [2] + [1] * 80
    ticks, _ = kept(on_arrival(taken, sizes))
    assert [tick.time for tick in ticks[40:]] == pytest.approx(taken[40 : len(ticks)], abs=1e-6)


def through_an_outage(scan_first, pose):
    """The ticks at 1 m/s, from the first after 4 s in which nothing arrived."""
    timekeeper = Timekeeper(LocalizerSettings())
    ticks = []
    for time in np.delete(regular(10), range(20, 59)).tolist():
        odometry = Velocity(time, 1.0, 0.0, measured=True, pose=pose(time))
        if not scan_first:
            timekeeper.add(odometry)
        ticks.append(timekeeper.advance(scan(time)))
        if scan_first:
            timekeeper.add(odometry)
    return ticks[20:]


def test_odometry_that_comes_back_before_the_scans_tells_the_outage_at_once():
    ticks = through_an_outage(False, Pose)
    assert (ticks[0].motion.step.x, ticks[0].motion.unknown_duration) == pytest.approx((4.0, 0.0))
    assert not any(tick.awaits_odometry or tick.rollback_motion for tick in ticks)


def test_odometry_that_comes_back_after_the_scans_recaps_the_outage():
    first, second, *rest = through_an_outage(True, Pose)
    assert first.awaits_odometry and first.motion.unknown_duration > 3
    assert (second.motion.step.x, second.rollback_motion.step.x) == pytest.approx((0.1, 4.1))
    assert not any(tick.awaits_odometry or tick.rollback_motion for tick in rest)
    assert not any(tick.rollback_motion for tick in through_an_outage(True, lambda _: None))
