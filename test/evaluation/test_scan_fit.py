import numpy as np
import pytest
from support.drives import simulated

from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scan_fit import WallMask, returns_in_base
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.scan_results import Seen
from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Detections, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, LocalizerSettings


@pytest.mark.parametrize("resolution", [0.01, float(np.float32(0.05)), 0.08, 0.25])
def test_a_point_is_on_a_wall_within_10_cm_of_an_occupied_cell_at_any_resolution(resolution):
    random = np.random.default_rng(0)
    side = round(3 / resolution)
    cells = np.full((side, side), FREE, dtype=np.int8)
    cells.ravel()[random.choice(side**2, 20, replace=False)] = OCCUPIED
    cells[0, 0] = OCCUPIED
    grid = Grid(cells, resolution, Pose(500_000.0, -7.0, 0.6))
    points = random.uniform(-1, 4, 20_000) + 1j * random.uniform(-1, 4, 20_000)  # from its origin
    offsets = points[:, None] - grid.origin.inverse().transform(grid.walls())
    beyond = np.maximum(np.abs([offsets.real, offsets.imag]) - resolution / 2, 0)
    distances = np.hypot(*beyond).min(axis=1)

    walls = WallMask(grid)
    near = points[distances < 0.1 - min(resolution, 0.05)]
    assert walls.count(near, grid.origin) == len(near) > 100
    assert walls.count(points[distances > 0.101], grid.origin) == 0


def test_a_sweep_that_is_taken_in_a_turn_is_straightened_before_it_is_measured():
    simulation, events = simulated(lidar="spinning", motion="odom", speed=2.0, duration=4.0)
    walls = WallMask(simulation.grid)
    truth = {event.time: event.pose for event in events if isinstance(event, TruePose)}
    velocity = max((e for e in events if isinstance(e, Velocity)), key=lambda e: abs(e.turn))
    (scan,) = (
        event
        for event in detected(
            [e for e in events[1:] if e.time == velocity.time], DetectorSettings()
        )
        if isinstance(event, Detections)
    )

    def fit(delays):
        seen = Seen(scan, WAREHOUSE_MOUNTING, velocity, delays)
        points = returns_in_base(seen, LocalizerSettings())
        return walls.count(points, truth[scan.time]) / len(points)

    assert fit(scan.returns.lags) > 0.95 > 0.85 > fit(None)
