import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from betamhe_ros.commissioning.mapping.plane import best_fit, rows
from betamhe_ros.commissioning.mapping.recognition import CONVINCING, Guess, Recognizer, winner
from betamhe_ros.registration.geometry import Pose


def scattered(random, count, side):
    return random.uniform(0, side, (count, 2)) @ (1, 1j)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_part_of_a_site_is_found_in_it_and_another_site_is_not(seed):
    random = np.random.default_rng(seed)
    site, frame = scattered(random, 150, 50.0), Pose(*random.uniform(-3, 3, 3))
    part = site[np.abs(site - site[0]).argsort()[:10]] + random.normal(0, 0.03, (10, 2)) @ (1, 1j)
    seen = np.r_[frame.inverse().transform(part), scattered(random, 3, 10.0)]
    pattern = Recognizer(site, 0.05, absent=0.5)
    best = winner(pattern.placements(seen))
    assert best.evidence > CONVINCING
    assert np.abs(best.frame.transform(seen[:10]) - part).max() < 0.08
    assert pattern.placements(scattered(random, 13, 14.0))[0].evidence < CONVINCING


def test_on_a_lattice_only_a_prior_decides():
    site = (3.0 * np.arange(8) + 3j * np.arange(8)[:, None]).ravel()
    pattern, seen = Recognizer(site, 0.05, absent=0.5), site[[18, 19, 26, 27, 28]] + 0.4
    assert winner(pattern.placements(seen)) is None
    best = winner(pattern.placements(seen, Guess(Pose(), seen[0], 0.5, 0.1)))
    assert best.frame == pytest.approx((-0.4, 0, 0), abs=1e-6)


def test_the_best_fit_is_kabschs():
    points, targets = scattered(np.random.default_rng(0), 12, 5.0).reshape(2, 6)
    targets = points * 1j + targets / 4
    lifted = (np.pad(rows(each - each.mean()), ((0, 0), (0, 1))) for each in (targets, points))
    yaw = Rotation.align_vectors(*lifted)[0].as_rotvec()[2]
    assert best_fit(points, targets).yaw == pytest.approx(yaw)
    assert best_fit(points, targets).transform(points.mean()) == pytest.approx(targets.mean())
