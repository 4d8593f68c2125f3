"""Whatever is called, with whatever values and in whatever order, an answer is well formed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.drives import between, localizer, simulated

from benchmarks.editing import start_pose
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Returns, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import ESTIMATORS, LocalizerSettings

NUMBERS = st.floats() | st.floats(-5, 5) | st.floats(0, 0.2)
TIMES = st.floats() | st.floats(1e9, 1e9 + 4) | st.floats(1e9 + 0.3, 1e9 + 0.8)
RECEIVED = st.none() | TIMES
POINTS = st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), max_size=6)


def detections(time, points, named, received, returns):
    columns = np.reshape(points, (-1, 3)).T[: 2 + named]
    return Detections(time, *columns, received=received, returns=returns)


def returns(points, timed, step, first, span, reach):
    x, y, lags = np.reshape(points, (-1, 3)).T
    return Returns(x + 1j * y, step, lags if timed else None, first, span, reach)


def spoilt(scan, values, stride):
    """A real scan, with so many of its returns replaced."""
    points = scan.returns.points.copy()
    points[::stride] = np.resize(values, len(points[::stride]))
    return replace(scan, returns=replace(scan.returns, points=points))


def grid(seed, shape, kinds, resolution, origin):
    cells = np.random.default_rng(seed).choice(kinds, shape).astype(np.int8)
    return Grid(cells, resolution, origin)


def limits_of(name):
    declared = LocalizerSettings.declared()[name]
    return st.sampled_from([declared.low, declared.high]) | st.floats(declared.low, declared.high)


SCANS = st.deferred(lambda: st.sampled_from(simulated()[1][1:90:3]))
RETURNS = st.builds(returns, POINTS, st.booleans(), NUMBERS, NUMBERS, NUMBERS, NUMBERS)
GRIDS = st.builds(
    grid,
    st.integers(0, 9),
    st.tuples(st.integers(1, 60), st.integers(1, 60)),
    st.lists(st.sampled_from([UNKNOWN, FREE, OCCUPIED]), min_size=1, max_size=6),
    st.floats(0.01, 1.0),
    st.builds(Pose, st.floats(-9, 9) | st.just(5e6), st.floats(-9, 9), st.floats(-4, 4)),
)
CHANGEABLE = (
    "max_range", "forward_noise", "turn_noise", "range_noise", "bearing_noise", "lidar_delay",
    "range_offset", "lasting_position_noise", "velocity_timeout", "dead_reckoning_timeout",
    "scan_matching_timeout", "max_drift", "moved_distance",
)  # fmt: skip
CHANGES = st.one_of(
    *(st.fixed_dictionaries({name: limits_of(name)}) for name in CHANGEABLE),
    st.fixed_dictionaries({"estimator": st.sampled_from(ESTIMATORS)}),
    st.just({"lidar_mounting": (0.0, 0.3, math.pi), "lidar_upside_down": True}),
)
ARGUMENTS = [
    ("update", st.builds(detections, TIMES, POINTS, st.booleans(), RECEIVED, st.none() | RETURNS)),
    ("update", SCANS),
    ("update", st.builds(spoilt, SCANS, st.builds(complex, NUMBERS, NUMBERS), st.integers(1, 50))),
    ("add_motion", st.builds(Velocity, TIMES, *[NUMBERS] * 3, st.booleans(), RECEIVED)),
    ("mount", st.builds(Mounting, NUMBERS, NUMBERS, NUMBERS, st.booleans())),
    ("start_at", st.builds(Pose, NUMBERS, NUMBERS, NUMBERS)),
    ("set_grid", st.none() | GRIDS | st.deferred(lambda: st.just(simulated()[0].grid))),
    ("configure", CHANGES),
    ("predict", TIMES),
]
CALLS = st.one_of(st.tuples(st.just(name), argument) for name, argument in ARGUMENTS)


def assert_well_formed(found):
    assert (found.pose is None) == (found.status is Status.LOST)
    assert bool(found.reason) == (found.status is not Status.TRACKING)
    if found.pose is not None:
        assert np.isfinite(found.pose).all()
        assert np.linalg.eigvalsh(found.covariance).min() > 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("estimator", "walls"), [("beta-mhe", True), ("mhe", False), ("ukf", False)]
)
@settings(max_examples=20, phases=[Phase.generate])  # shrinking would take minutes
@given(calls=st.lists(CALLS, min_size=4, max_size=20))
def test_no_values_in_any_order_give_a_nan_pose_or_a_bad_covariance(estimator, walls, calls):
    simulation, events = simulated()
    site, start = simulation.grid if walls else None, start_pose(events)
    ours = localizer(grid=site, estimator=estimator, initial_pose=start)
    tracked(between(events[:30], 0, 0.3), ours)
    for name, argument in [*calls, ("update", events[91]), ("update", events[94])]:
        if name == "configure":
            argument = ours.settings.updated(argument)
        try:
            found = getattr(ours, name)(argument)
        except InputError:
            assert name == "start_at"
            continue
        if found is not None:
            assert_well_formed(found)
