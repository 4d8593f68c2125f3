import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from betamhe_ros.diagnosis.map_faults import describe_map_faults, map_faults
from betamhe_ros.localization.outputs import WallChanges

NONE = np.empty(0, dtype=complex)


def wall(start, length):
    return start + np.arange(0.1, length, 0.2)


def test_the_longest_places_of_each_kind_are_named_and_a_chair_is_not():
    gone = np.concatenate([wall(5j * length, length) for length in (1, 5, 3, 2, 4)])
    changes = WallChanges(gone, np.append(wall(-7 - 2j, 1.4), 9j), 0.2)
    through, lacking = describe_map_faults(map_faults(changes))
    assert "through walls of the grid for 5.0 m around (2.5, 25.0), for 4.0 m" in through
    assert through.endswith("for 3.0 m around (1.5, 15.0), and in 2 smaller places.")
    assert lacking.endswith("the grid lacks for 1.4 m around (-6.3, -2.0).")
    assert not map_faults(WallChanges(NONE, NONE, 0.0))


@given(st.integers(0, 1000))
def test_there_is_a_fault_for_each_component_that_scipy_finds(seed):
    cells = np.random.default_rng(seed).random((20, 20)) < 0.3
    rows, columns = np.nonzero(cells)
    faults = map_faults(WallChanges(0.5 * (columns - 10 + 1j * rows), NONE, 0.5))
    sizes = np.bincount(ndimage.label(cells, np.ones((3, 3)))[0][cells])
    assert len(faults) == np.sum(sizes > 1)
