"""`laser_min_range` and `laser_max_range`, against a lidar that has those limits itself."""

from dataclasses import replace

import numpy as np
import pytest
from support import bags, rigs

from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.formats.range_limits import limited
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.settings import DetectorSettings, Settings

SCAN = rigs.SCANS[0]
NEAREST, FURTHEST = np.quantile(SCAN.ranges[np.isfinite(SCAN.ranges)], [0.2, 0.7]).tolist()
LIMITS = Settings().updated({"laser_min_range": NEAREST + 1e-4, "laser_max_range": FURTHEST + 1e-4})


def returns_of(sweep):
    return detect(sweep, DetectorSettings()).returns


WANTED = returns_of(replace(SCAN, range_min=NEAREST + 1e-4, range_max=FURTHEST + 1e-4))


def test_a_replay_heeds_the_limits_in_nav2s_file(tmp_path):
    (tmp_path / "nav2.yaml").write_text(
        f"amcl: {{ros__parameters: {{laser_min_range: {NEAREST + 1e-4}, "
        f"laser_max_range: {FURTHEST + 1e-4}}}}}"
    )
    settings = Settings().updated(read_parameters(tmp_path / "nav2.yaml"))
    path = bags.write(tmp_path / "bag", rigs.Rig(BAG_MESSAGES).messages())
    with open_bag(path, settings=settings) as bag:
        ours = returns_of(next(event for event in bag.events() if isinstance(event, Scan)))
    np.testing.assert_allclose(ours.points, WANTED.points, atol=1e-4)
    assert ours.reach == pytest.approx(WANTED.reach)


def test_clouds_and_detections_are_cut_alike():
    whole = detect(SCAN, DetectorSettings())
    cut = limited(whole, LIMITS.localizer)
    np.testing.assert_array_equal(cut.returns.points, WANTED.points)
    assert len(cut) and ((cut.ranges > NEAREST) & (cut.ranges < FURTHEST + 1e-4)).all()
    points = whole.returns.points
    cloud = limited(Cloud(0.0, points.real, points.imag, 0 * points.real), LIMITS.localizer)
    np.testing.assert_array_equal(cloud.x + 1j * cloud.y, WANTED.points)
