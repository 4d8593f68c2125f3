"""The outcomes of a comparison as a table, a CSV file and a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from betamhe_ros.evaluation.comparison import CASES, ComparedRun
from betamhe_ros.evaluation.contenders import Contender
from betamhe_ros.evaluation.results_summary import centimetres, counted, percent
from betamhe_ros.formats.disk.text import csv_text
from betamhe_ros.reports.page import COLOURS, LABELS, Page, Table, plain_log_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Group = tuple[str, Contender, list[ComparedRun]]  # one estimator under one fault, on every bag


def legend(outcomes: Sequence[ComparedRun]) -> str:
    topics = " and ".join(sorted({outcome.truth_topic for outcome in outcomes}))
    return (
        f"Scored against {topics}. RMSE and scans with a pose are those of the worst bag, and "
        "counts are summed. A misleading pose is over 25 cm off and outside its own 95% ellipse."
    )


def comparison_table(outcomes: Sequence[ComparedRun]) -> Table:
    groups = _grouped(outcomes)
    labels = _labels(groups)
    rows = []
    for case, members in groupby(groups, key=lambda group: group[0]):
        for number, (_, contender, runs) in enumerate(members):
            rows.append(
                (
                    "" if number else _title(case),
                    labels[contender],
                    centimetres(_worst_rmse(runs)),
                    percent(min(run.score.posed_scans / max(run.score.scans, 1) for run in runs)),
                    f"{sum(run.score.poses_over_25_cm or 0 for run in runs):,}",
                    f"{sum(run.score.misleading_poses or 0 for run in runs):,}",
                    _remark(runs),
                )
            )
    columns = (
        "Fault",
        "Estimator",
        "Position RMSE",
        "Scans with a pose",
        "Poses over 25 cm off",
        "Misleading",
        "",
    )
    return Table(columns, rows)


def comparison_csv(outcomes: Sequence[ComparedRun], seed: int) -> str:
    header = (
        "fault,bag,estimator,beta,horizon,outlier_probability,trial,rmse,heading_rmse,"
        "max_position_error,scans,posed_scans,poses_over_25_cm,slowest_recovery,pushed,named,"
        "misleading_poses"
    )
    rows = [
        (
            run.case,
            str(run.bag),
            contender.estimator,
            contender.beta,
            contender.horizon,
            CASES[run.case].outlier_probability,
            seed,
            run.score.position_rmse,
            run.score.heading_rmse,
            run.score.max_position_error,
            run.score.scans,
            run.score.posed_scans,
            run.score.poses_over_25_cm,
            max(run.recovery_times, default=None),
            run.pushed,
            " ".join(run.named),
            run.score.misleading_poses,
        )
        for _, contender, runs in _grouped(outcomes)
        for run in runs
    ]
    return csv_text([header.split(","), *rows])


def comparison_page(outcomes: Sequence[ComparedRun], seed: int, interrupted: bool) -> Page:
    bags = sorted({outcome.bag.resolve().name for outcome in outcomes})
    page = Page("Estimators under faults", f"{', '.join(bags)} (seed {seed})")
    if interrupted:
        page.notice("Interrupted: these are the runs that had finished.")
    groups = _grouped(outcomes)
    cases = list(dict.fromkeys(case for case, _, _ in groups))
    with page.figure("Position RMSE on the worst bag.", 1.0 + 0.42 * len(cases)) as figure:
        _draw(figure, groups, cases)
    page.heading("Figures")
    page.text(legend(outcomes))
    page.table(comparison_table(outcomes))
    return page


def _draw(figure: Figure, groups: Sequence[_Group], cases: Sequence[str]) -> None:
    axes = figure.subplots()
    labels = _labels(groups)
    for number, (contender, label) in enumerate(labels.items()):
        own = [(case, _worst_rmse(runs)) for case, each, runs in groups if each == contender]
        axes.plot(
            [math.nan if rmse is None else 100 * rmse for _, rmse in own],
            [cases.index(case) + 0.7 * ((number + 0.5) / len(labels) - 0.5) for case, _ in own],
            "osD^v<>"[number % 7],
            markersize=5,
            color=COLOURS[contender.estimator],
            label=label,
        )
    plain_log_scale(axes, "x")
    axes.set_yticks(range(len(cases)), [_title(case) for case in cases])
    axes.set(xlabel="position RMSE (cm)", ylim=(len(cases) - 0.5, -0.5))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=4)


def _grouped(outcomes: Sequence[ComparedRun]) -> list[_Group]:
    """In the order of `CASES`, whichever finished first."""
    groups: dict[tuple[str, Contender], list[ComparedRun]] = {}
    for outcome in sorted(outcomes, key=lambda each: (list(CASES).index(each.case), each.bag)):
        groups.setdefault((outcome.case, outcome.contender), []).append(outcome)
    return [(case, contender, runs) for (case, contender), runs in groups.items()]


def _labels(groups: Sequence[_Group]) -> dict[Contender, str]:
    """The estimator's name alone, where that is enough to tell them apart."""
    rivals = list(dict.fromkeys(contender for _, contender, _ in groups))
    names = [rival.estimator for rival in rivals]
    return {
        rival: LABELS[name] + (f", horizon {rival.horizon}" if names.count(name) > 1 else "")
        for rival, name in zip(rivals, names, strict=True)
    }


def _title(case: str) -> str:
    text = ", ".join(CASES[case].described()) or "none"
    return text[0].upper() + text[1:]


def _worst_rmse(runs: Sequence[ComparedRun]) -> float | None:
    errors = [run.score.position_rmse for run in runs]
    return max((error for error in errors if error is not None), default=None)


def _remark(runs: Sequence[ComparedRun]) -> str:
    remarks = []
    if recoveries := [time for run in runs for time in run.recovery_times]:
        slowest = max(recoveries)
        remarks.append(
            f"back within {slowest:.2f} s of {counted(len(recoveries), 'jump')}"
            if math.isfinite(slowest)
            else f"not back after {recoveries.count(math.inf)} of {len(recoveries)} jumps"
        )
    if pushed := [run for run in runs if run.pushed is not None]:
        remarks.append(
            f"named in {sum(run.pushed in run.named for run in pushed)} of {len(pushed)}"
        )
    if blamed := sum(name != run.pushed for run in runs for name in run.named):
        remarks.append(f"{counted(blamed, 'cone')} wrongly named")
    return "; ".join(remarks)
