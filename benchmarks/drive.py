"""python -m benchmarks.drive: draws docs/images/drive.png from the Freiburg recording."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap

from benchmarks.recordings import events_of, have_recordings, recording
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid import OCCUPIED, UNKNOWN
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.reports.page import COLOURS, styled_figure
from betamhe_ros.reports.paths import thinned_path
from betamhe_ros.settings import Settings

_SHOWN_SCAN = 2500
_CELL_COLOURS = ListedColormap(["#eceff3", "white", "#47525e"])  # unknown, free and occupied


def main() -> None:
    if not have_recordings():
        raise SystemExit("set BETAMHE_RECORDINGS to the folder of the real bags")
    settings = Settings()
    grid = read_grid(recording("freiburg_grid.yaml"))
    events = list(detected(events_of(recording("freiburg")), settings.detector))
    localizer = Localizer(no_landmarks(), settings.localizer, grid)
    track = tracked(events, localizer)
    pose = Pose(*track.poses[_SHOWN_SCAN])
    scans = [event for event in events if isinstance(event, Detections)]
    returns = next(scan.returns for scan in scans if scan.time == track.times[_SHOWN_SCAN])
    assert returns is not None
    hits = pose.compose(localizer.mounting.pose).transform(returns.points)
    height, width = np.multiply(grid.cells.shape, grid.resolution)
    left, bottom, _ = grid.origin
    walls = grid.walls()
    with styled_figure(10.0, 4.9) as figure:
        axes = figure.subplots()
        axes.imshow(
            grid.cells,
            _CELL_COLOURS,
            vmin=UNKNOWN,
            vmax=OCCUPIED,
            origin="lower",
            extent=(left, left + width, bottom, bottom + height),
        )
        path = thinned_path(track.poses[:, :2])
        axes.plot(*path.T, color=COLOURS["beta-mhe"], linewidth=0.8, label="estimated path")
        axes.plot(hits.real, hits.imag, ".", color="#d55e00", markersize=3, label="one scan")
        axes.plot(pose.x, pose.y, "o", color="#d55e00", label="its pose")
        x, y = np.percentile([walls.real, walls.imag], [0.3, 99.7], axis=1).T + np.array([-1, 1])
        axes.set(
            title="Building 079 in Freiburg, recorded by Cyrill Stachniss (Radish, CC BY)",
            xlabel="x (m)",
            ylabel="y (m)",
            xlim=x,
            ylim=y,
        )
        axes.grid(visible=False)
        axes.legend(loc="lower left", ncol=3)
        figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "drive.png", dpi=120)


if __name__ == "__main__":
    main()
