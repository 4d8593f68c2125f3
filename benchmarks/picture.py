"""python -m benchmarks.picture: draws docs/images/outliers.png from a real run."""

from __future__ import annotations

from pathlib import Path

from benchmarks.speed.workload import OUTLIERS, load_workload
from betamhe_ros.evaluation.replay import detected, tracked, with_outliers
from betamhe_ros.evaluation.results_summary import centimetres, percent
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.localizer import Localizer
from betamhe_ros.reports.page import COLOURS, LABELS, styled_figure
from betamhe_ros.reports.paths import draw_landmarks, thinned_path
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults


def main() -> None:
    settings = Settings()
    site = warehouse_map()
    clean = detected(load_workload().events, settings.detector)
    events = list(with_outliers(clean, Faults(outlier_probability=OUTLIERS)))
    with styled_figure(9.0, 4.5) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, name in zip(panels, ("beta-mhe", "mhe"), strict=True):
            track = tracked(
                events, Localizer(site, settings.localizer.updated({"estimator": name}))
            )
            figures = score(track)
            truth = thinned_path(track.true_poses[:, 1:3])
            axes.plot(*truth.T, color="#c5ced8", linewidth=3.5, label="ground truth")
            axes.plot(*track.poses[:, :2].T, color=COLOURS[name], linewidth=0.7, label="estimate")
            draw_landmarks(axes, site)
            posed = percent(figures.posed_scans / figures.scans)
            title = (
                f"{LABELS[name]}: {centimetres(figures.position_rmse)} RMSE, {posed} with a pose"
            )
            axes.set(title=title, xlabel="x (m)", aspect="equal", xlim=(-0.8, 8.2), ylim=(-9, -1))
        panels[0].set_ylabel("y (m)")
        panels[0].legend(loc="lower right")
        figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "outliers.png", dpi=110)


if __name__ == "__main__":
    main()
