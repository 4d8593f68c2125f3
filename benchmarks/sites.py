"""python -m benchmarks.sites: draws docs/images/sites.png, the simulator's sites."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.reports.page import styled_figure
from betamhe_ros.simulation import Scenario, Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SITES = {
    "warehouse, with goods and people": Scenario(restocked_share=0.5, people=2, duration=20),
    "office, with its furniture moved": Scenario(
        site="office", changed_share=0.5, map_kind="slam", speed=1.0, duration=80
    ),
    "pallet_racks, with half of its places changed": Scenario(
        site="pallet_racks", changed_share=0.5, map_kind="slam", speed=1.5, duration=55
    ),
    "loop": Scenario(site="loop", speed=1.5, duration=240),
}


def main() -> None:
    with styled_figure(11.0, 7.6) as figure:
        panels = figure.subplots(2, 2).ravel()
        for axes, (title, scenario) in zip(panels, SITES.items(), strict=True):
            _draw(axes, Simulation(scenario.updated({"lidar": "detections", "scan_rate": 4})))
            axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
        panels[-1].legend(loc="center", markerscale=2)
        figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "sites.png", dpi=100)


def _draw(axes: Axes, simulation: Simulation) -> None:
    events = list(simulation.events())
    grid = simulation.grid
    assert grid is not None
    poses = [event.pose for event in events if isinstance(event, TruePose)]
    sweeps = [event.returns for event in events if isinstance(event, Detections)]
    seen = [
        pose.compose(simulation.true_mounting.pose).transform(sweep.points)
        for pose, sweep in zip(poses, sweeps, strict=True)
        if sweep
    ]
    dots = {"linestyle": "none", "marker": "o", "markeredgewidth": 0}
    for points, label, style in (
        (np.concatenate(seen), "returns", dots | {"color": "#e0793c", "markersize": 1.6}),
        (grid.walls(), "the grid's walls", dots | {"color": "#333333", "markersize": 1.0}),
        (simulation.landmarks.points, "landmarks", dots | {"color": "#1b9e77", "markersize": 4}),
        (np.array([pose.position for pose in poses]), "route", {"color": "#2a6fb0"}),
    ):
        axes.plot(points.real, points.imag, label=label, **style)


if __name__ == "__main__":
    main()
