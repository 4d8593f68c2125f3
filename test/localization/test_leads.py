"""The log odds that a search gives its places. Each row is hit, before, behind, short, through."""

import numpy as np

from betamhe_ros.localization.grid.fitted import LEAD_MODEL

SURFACE = 40.0
POOR_RIVALS = np.tile([11.0, 6.0, 2.0, 6.0, 15.0], (19, 1))
GOOD_PLACE = [36.0, 2.0, 1.0, 1.0, 0.0]


def test_a_place_off_the_map_leads_nothing_however_poorly_the_others_fit():
    log_odds = LEAD_MODEL.log_odds(np.vstack([np.zeros(5), POOR_RIVALS]), SURFACE)
    np.testing.assert_allclose(log_odds[0], log_odds[1], atol=1e-6)
    assert log_odds[0] < -3


def test_a_good_fit_is_proof_only_if_the_rivals_fit_worse():
    assert LEAD_MODEL.log_odds(np.vstack([GOOD_PLACE, POOR_RIVALS]), SURFACE)[0] > np.log(999)
    assert (LEAD_MODEL.log_odds(np.tile(GOOD_PLACE, (20, 1)), SURFACE) < 0).all()


def test_a_batch_of_searches_gives_what_each_gives_alone():
    random = np.random.default_rng(0)
    totals = random.uniform(0, 8, (6, 25, 5))
    surfaces = random.uniform(40, 60, (6, 1))
    alone = [LEAD_MODEL.log_odds(*each) for each in zip(totals, surfaces[:, 0], strict=True)]
    np.testing.assert_allclose(LEAD_MODEL.log_odds(totals, surfaces), alone)
