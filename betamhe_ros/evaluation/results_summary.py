"""The contents of metrics.json in words, for the terminal, a node's log and the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from betamhe_ros.diagnosis.map_faults import MapFault, describe_map_faults
from betamhe_ros.reports.page import LABELS, Table

Metrics = Mapping[str, Any]

NOT_KNOWN = "–"
_MOST_NAMED = 5  # of one kind; metrics.json has the rest
_UNBROKEN = 0.9  # the share of a spell's scans in which its landmark was at fault
_USUAL_WAIT, _USUAL_LOSS = 10.0, 0.03  # s to the first pose, and the share of scans lost after it
_MAIN_REASON = 0.2  # of the commonest reason's scans; metrics.json has the rarer ones
_NO_EXPLANATION = ("no_fit", "truth_origin", "truth_point")  # of a lost pose or a faulty landmark


def centimetres(metres: float | None) -> str:
    """From a metre on, in metres."""
    if metres is None:
        return NOT_KNOWN
    return f"{100 * metres:.2f} cm" if abs(metres) < 1 else f"{metres:,.2f} m"


def degrees(radians: float | None) -> str:
    return NOT_KNOWN if radians is None else f"{math.degrees(radians):.2f}°"


def percent(share: float | None) -> str:
    """Rounded so that only all is 100% and only none is 0%."""
    if share is None:
        return NOT_KNOWN
    return f"{min(max(share, 0.001), 0.999):.1%}" if 0 < share < 1 else f"{share:.0%}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def estimator_name(estimator: str, beta: float, horizon: int) -> str:
    details = {"beta-mhe": f" (β = {beta:g}, horizon {horizon})", "mhe": f" (horizon {horizon})"}
    return LABELS[estimator] + details.get(estimator, "")


def run_description(metrics: Metrics) -> str:
    name = estimator_name(metrics["estimator"], metrics["beta"], metrics["horizon"])
    if not metrics["injected"]:
        return f"{name}, no faults injected"
    return f"{name}, with {', '.join(metrics['injected'])} (seed {metrics['faults']['seed']})"


def first_pose(metrics: Metrics) -> str:
    wait = metrics["time_to_first_pose"]
    return "never" if wait is None else f"{wait:.2f} s"


def score_table(metrics: Metrics) -> Table:
    share = metrics["posed_scans"] / metrics["scans"] if metrics["scans"] else None
    rows = [
        ("Scans", f"{metrics['scans']:,}"),
        ("Scans with a pose", f"{metrics['posed_scans']:,} ({percent(share)})"),
        ("Of those, dead-reckoned", f"{metrics['dead_reckoning_scans']:,}"),
        ("Time to the first pose", first_pose(metrics)),
    ]
    if metrics["scored_scans"]:
        rows += [
            ("Position RMSE", centimetres(metrics["position_rmse"])),
            ("Heading RMSE", degrees(metrics["heading_rmse"])),
            ("Median position error", centimetres(metrics["median_position_error"])),
            ("95th percentile", centimetres(metrics["p95_position_error"])),
            ("Largest position error", centimetres(metrics["max_position_error"])),
            ("Relative pose error over 1 m", centimetres(metrics["relative_position_rmse"])),
            ("Poses over 25 cm off", f"{metrics['poses_over_25_cm']:,}"),
            ("Of those, misleading", f"{metrics['misleading_poses']:,}"),
            ("Truth inside the 95% ellipse", percent(metrics["share_inside_95_ellipse"])),
        ]
    for key, when in (("at_scans", "at the scans"), ("at_present", "for the present")):
        if lookups := (metrics["tf"] or {}).get(key):
            answered = percent(lookups["answered"] / lookups["lookups"])
            rows.append((f"TF look-ups answered, {when}", answered))
            if lookups["position_rmse"] is not None:
                rows.append(("Their position RMSE", centimetres(lookups["position_rmse"])))
    if recoveries := metrics["recovery_times"]:
        slowest = "never" if None in recoveries else f"{max(recoveries):.2f} s"
        rows.append((f"Slowest return after {counted(len(recoveries), 'jump')}", slowest))
    return Table(("", ""), rows)


def warnings(metrics: Metrics) -> list[str]:
    """What went wrong, each in a sentence that names the cause. A healthy run has none."""
    found = [finding["message"] for finding in metrics["diagnosis"]] + metrics["warnings"]
    if metrics["interrupted"]:
        found.append(f"Interrupted: these are the results of the first {metrics['scans']:,} scans.")
    if metrics["true_poses"] and metrics["posed_scans"] and not metrics["scored_scans"]:
        found.append("The ground truth's stamps cover no pose, so the poses are not scored.")
    if metrics["motion_source"] == "none":
        found.append("No velocity came, so the vehicle was tracked by the lidar alone.")
    kinds = [
        [
            f"Dropped {counted(count, 'message')}: {reason}."
            for reason, count in metrics["dropped"].items()
        ]
    ]
    # A mistake in the set-up has the localizer blame what is not at fault.
    if all(finding["cause"] in _NO_EXPLANATION for finding in metrics["diagnosis"]):
        kinds[:0] = [_landmark_finding(f) for f in metrics["landmark_faults"]], _losses(metrics)
    for kind in kinds:
        found += kind[:_MOST_NAMED]
        if len(kind) > _MOST_NAMED:
            found.append(f"And {len(kind) - _MOST_NAMED:,} more like these in metrics.json.")
    return found


def notes(metrics: Metrics) -> list[str]:
    """What a reader of the figures should know, though nothing is wrong."""
    found = []
    if not metrics["true_poses"]:
        found.append("There is no ground truth, so the poses are not scored.")
    elif metrics["scored_scans"]:
        topic = f" on {metrics['truth_topic']}" if metrics["truth_topic"] else ""
        found.append(f"{counted(metrics['scored_scans'], 'pose')} scored against the truth{topic}.")
    if metrics["alignment"]:
        x, y, yaw = metrics["alignment"]
        found.append(
            f"Aligned first: the map's origin is at x {x:.2f} m, y {y:.2f} m in the truth's frame, "
            f"turned by {degrees(yaw)}."
        )
    return found + describe_map_faults([MapFault(**fault) for fault in metrics["map_faults"]])


def summary_lines(metrics: Metrics) -> list[str]:
    scores = [f"{name}: {value}" for name, value in score_table(metrics).rows]
    title = f"{metrics['bag']}: {run_description(metrics)}"
    return [title, *scores, *notes(metrics), *warnings(metrics)]


def _losses(metrics: Metrics) -> list[str]:
    """Why scans had no pose, unless that was only the start and the odd scan after it."""
    wait = metrics["time_to_first_pose"]
    later = metrics["lost_scans"] - (metrics["scans_to_first_pose"] or 0)
    if wait is not None and later <= _USUAL_LOSS * metrics["scans"]:
        return [_late_start(metrics)] if wait >= _USUAL_WAIT else []
    return [
        f"Lost for {counted(count, 'scan')}: {reason}."
        for reason, count in metrics["lost_reasons"].items()
        if count >= _MAIN_REASON * max(metrics["lost_reasons"].values())
    ]


def _late_start(metrics: Metrics) -> str:
    """A reason's guess at the cause follows its semicolon. The rest of the run has overtaken it."""
    (x, y, _), reason = metrics["first_pose"], next(iter(metrics["lost_reasons"]))
    return (
        f"No pose for the first {metrics['time_to_first_pose']:.0f} s: {reason.partition(';')[0]}. "
        f"The pose was found at ({x:.1f}, {y:.1f}), and held from there."
    )


def _landmark_finding(fault: Metrics) -> str:
    until = "to the end" if fault["at_end"] else f"until {fault['until']:.0f} s"
    when = "From" if fault["share"] > _UNBROKEN else "Now and then from"
    return f"{when} {fault['since']:.0f} s {until}, {fault['description']}."
