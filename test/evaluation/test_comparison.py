"""Which faults `betamhe compare` tries with which maps, and what it reports."""

import csv

import pytest
from support.commands import betamhe
from support.drives import simulated

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.comparison import CASES, chosen_cases
from betamhe_ros.localization.landmarks import no_landmarks

SIMULATION = simulated(lidar="scan", duration=2.0)[0]


def test_each_map_brings_its_own_faults():
    landmarks, grid = SIMULATION.landmarks, SIMULATION.grid
    assert chosen_cases((), landmarks, grid) == list(CASES)
    assert set(CASES) - set(chosen_cases((), landmarks, None)) == {"restocked"}
    assert chosen_cases((), no_landmarks(), grid) == ["clean", "restocked", "slip", "kidnapped"]
    with pytest.raises(InputError, match="restocked needs walls: give --grid"):
        chosen_cases(["restocked"], landmarks, None)
    with pytest.raises(InputError, match="gone needs landmarks: give --map"):
        chosen_cases(["clean", "gone"], no_landmarks(), grid)


@pytest.mark.parametrize(
    "maps", [{"--grid": "grid.yaml", "--map": "landmarks.csv"}, {"--grid": "grid.yaml"}]
)
def test_compare_restocks_a_grid_and_counts_misleading_poses(tmp_path, maps):
    bag, out = tmp_path / "bag", tmp_path / "out"
    SIMULATION.write(bag)
    flags = [word for flag, name in maps.items() for word in (flag, bag / name)]
    printed = betamhe("compare", bag, *flags, "--only", "restocked", "--out", out)
    assert "Goods along 50% of the walls" in printed and "Misleading" in printed
    assert "/ground_truth" in printed
    ours = next(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert (ours["estimator"], ours["misleading_poses"]) == ("beta-mhe", "0")
    assert float(ours["rmse"]) < 0.03
