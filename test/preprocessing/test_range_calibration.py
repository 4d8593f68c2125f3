"""`range_scale` and `range_offset` correct the walls as they do the landmarks."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import changed, follow, simulated

from benchmarks.editing import start_pose
from betamhe_ros.preprocessing.inputs import Scan


@pytest.mark.parametrize(("scale", "offset"), [(1.1, 0.0), (1.0, 0.2), (0.95, -0.1)])
def test_a_lidar_that_misreads_as_the_settings_say_localizes_on_walls_like_a_true_one(
    scale, offset
):
    simulation, events = simulated(lidar="scan", motion="odom", duration=3.0)
    misread = changed(
        events, Scan, lambda scan: replace(scan, ranges=(scan.ranges - offset) / scale)
    )
    start = {"grid": simulation.grid, "initial_pose": start_pose(events)}
    true = follow(events, **start)
    corrected = follow(misread, **start, range_scale=scale, range_offset=offset)
    assert np.isfinite(true.poses).all()
    np.testing.assert_allclose(corrected.poses, true.poses, atol=0.002)
