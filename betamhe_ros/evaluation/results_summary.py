"""The contents of metrics.json in words, for the terminal, a node's log and the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from betamhe_ros.diagnosis.map_faults import MapFault, describe_map_faults
from betamhe_ros.evaluation.scan_fit import GOOD_FIT, POOR_FIT
from betamhe_ros.formats.incidents import LIVE_POSE_TOPIC
from betamhe_ros.reports.page import LABELS, Table

Metrics = Mapping[str, Any]

NOT_KNOWN = "–"
_MOST_NAMED = 5  # of one kind; metrics.json has the rest
_UNBROKEN = 0.9  # the share of a spell's scans in which its landmark was at fault
_USUAL_WAIT = 10.0  # s to the first pose
_USUAL_LOSS = 0.03  # the share of scans that are lost after it
FEW_HIGHLIGHTS = 6  # that lead a report; metrics.json has more
_MAIN_REASON = 0.2  # of the commonest reason's scans; metrics.json has the rarer ones
# These causes explain neither a lost pose nor a faulty landmark.
_NO_EXPLANATION = ("no_fit", "truth_origin", "truth_point", "wrong_place")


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


def length_of_time(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if not minutes:
        return f"{seconds:.1f} s"
    hours, minutes = divmod(minutes, 60)
    parts = {"h": hours, "min": minutes} if hours else {"min": minutes, "s": rest}
    return " ".join(f"{count} {unit}" for unit, count in parts.items() if count)


def time_of_day(when: Metrics) -> str:
    """A bag whose clock was not set has no time of day, so this gives its seconds."""
    if when["time"] is None:
        return f"{when['seconds']:,.1f} s"
    return f"{datetime.fromisoformat(when['time']):%H:%M:%S}"


def recording_time(metrics: Metrics) -> str:
    """Say when the first scan was taken, and in which time zone the times are."""
    first = metrics["first_scan"]
    if not first:
        return ""
    length = length_of_time(metrics["duration"])
    piece = f", chosen by {metrics['piece']}" if metrics["piece"] else ""
    if first["time"] is None:
        return f"{length} of scans{piece}"
    date = datetime.fromisoformat(first["time"])
    return f"{length} of scans from {date:%Y-%m-%d %H:%M:%S} ({date.tzname()}){piece}"


def why_saved(metrics: Metrics) -> str:
    """Say why an incident was saved. Any other bag gives an empty text."""
    incident = metrics["incident"]
    if not incident:
        return ""
    text = (
        f"{incident['node']} saved this incident at {incident['time'].replace('T', ' ')} by its "
        f'own clock. Its cause is "{incident["cause"]}": {incident["reason"].rstrip(".")}.'
    )
    if metrics["against"] and metrics["against"]["topic"] == LIVE_POSE_TOPIC:
        text += f" The poses on {LIVE_POSE_TOPIC} are those that it published at the time."
    return text


def highlight_table(metrics: Metrics, most: int = FEW_HIGHLIGHTS) -> Table:
    """Give the `most` moments that need a look most, in the order of their times."""
    chosen = sorted(metrics["highlights"][:most], key=lambda each: each["seconds"])
    columns = ["Time", "Into the bag", "Lasts", "What happens"]
    rows = [
        [
            time_of_day(each),
            f"{each['seconds']:,.1f} s",
            length_of_time(each["duration"]) if each["duration"] else NOT_KNOWN,
            each["description"],
        ]
        for each in chosen
    ]
    skipped = 1 if any(each["time"] is None for each in chosen) else 0  # the time of day
    title = "Moments that need a look"
    if len(chosen) < len(metrics["highlights"]):
        title += f": the worst {len(chosen)} of {len(metrics['highlights'])}"
    links = [f"#scan={each['scan']}" for each in chosen]
    return Table(columns[skipped:], [row[skipped:] for row in rows], title, links)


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
    if metrics["scan_fit"] is not None:
        rows.append(("Scan fit", percent(metrics["scan_fit"])))
    if metrics["jumps"]:
        rows.append(("Jumps of over 1 m", f"{len(metrics['jumps']):,}"))
    if metrics["against"]:
        rows += _against_rows(metrics["against"], metrics["scans"])
    if metrics["external"]:
        rows += _external_rows(metrics["external"])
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


def _against_rows(against: Metrics, scans: int) -> list[tuple[str, str]]:
    topic = against["topic"]
    posed = against["posed_scans"]
    rows = [(f"Scans with a pose on {topic}", f"{posed:,} ({percent(posed / max(scans, 1))})")]
    if against["scan_fit"] is not None:
        rows.append((f"Scan fit at the poses on {topic}", percent(against["scan_fit"])))
    if against["compared_scans"]:
        rows += [
            ("Median distance from those poses", centimetres(against["median_distance"])),
            ("Largest distance from those poses", centimetres(against["max_distance"])),
            ("Scans with the two over 25 cm apart", f"{against['scans_over_25_cm_apart']:,}"),
        ]
    return rows


def _external_rows(external: Metrics) -> list[tuple[str, str]]:
    rate = f" ({external['rate']:.1f} Hz)" if external["rate"] else ""
    rows = [
        (f"External poses on {external['topic']}", f"{external['messages']:,}{rate}"),
        ("Of those, used", f"{external['used']:,}"),
    ]
    if external["used"]:
        rows += [
            ("Their median weight", f"{external['median_weight']:.2f}"),
            ("With a weight under 0.5", f"{external['under_half_weight']:,}"),
        ]
    return rows


def warnings(metrics: Metrics) -> list[str]:
    """What went wrong, each in a sentence that names the cause. A healthy run has none."""
    found = [finding["message"] for finding in metrics["diagnosis"]] + metrics["warnings"]
    if metrics["interrupted"]:
        found.append(f"Interrupted: these are the results of the first {metrics['scans']:,} scans.")
    if metrics["true_poses"] and metrics["posed_scans"] and not metrics["scored_scans"]:
        found.append("The ground truth's stamps cover no pose, so the poses are not scored.")
    if metrics["motion_source"] == "none":
        found.append("No velocity came, so the vehicle was tracked by the lidar alone.")
    if metrics["against"]:
        found += _against_warnings(metrics["against"])
    if (external := metrics["external"]) and metrics["scans"] and not external["used"]:
        found.append(f"None of the external poses on {external['topic']} was used.")
    dropped = []
    for reason, count in metrics["dropped"].items():
        cause = reason.rpartition(": ")[2]
        # Where a warning already names the cause, it only gains the count.
        same = [index for index, warning in enumerate(found) if cause in warning]
        if same:
            found[same[0]] += f" (dropped {counted(count, 'message')})"
        else:
            dropped.append(f"Dropped {counted(count, 'message')}: {reason}.")
    kinds = [dropped]
    # A mistake in the set-up has the localizer blame what is not at fault.
    if all(finding["cause"] in _NO_EXPLANATION for finding in metrics["diagnosis"]):
        start = metrics["first_scan"]["seconds"] if metrics["piece"] and metrics["scans"] else 0.0
        landmarks = [_landmark_finding(fault, start) for fault in metrics["landmark_faults"]]
        kinds = [landmarks, _losses(metrics), *kinds]
    for kind in kinds:
        found += kind[:_MOST_NAMED]
        if len(kind) > _MOST_NAMED:
            found.append(f"And {len(kind) - _MOST_NAMED:,} more like these in metrics.json.")
    return found


def _against_warnings(against: Metrics) -> list[str]:
    if against["clock_went_back"]:
        return [f"The clock jumps back, so {against['topic']} is compared only up to there."]
    if not against["posed_scans"]:
        return [f"{against['topic']} gives no pose for any of these scans, so none is compared."]
    return []


def notes(metrics: Metrics) -> list[str]:
    """What a reader of the figures should know, though nothing is wrong."""
    found = []
    if not metrics["true_poses"]:
        found.append("There is no ground truth, so the poses are not scored.")
        found += [_verdict(metrics["scan_fit"])] if metrics["scan_fit"] is not None else []
    elif metrics["scored_scans"]:
        topic = f" on {metrics['truth_topic']}" if metrics["truth_topic"] else ""
        found.append(f"{counted(metrics['scored_scans'], 'pose')} scored against the truth{topic}.")
    if metrics["alignment"]:
        x, y, yaw = metrics["alignment"]
        found.append(
            f"Aligned first: the map's origin is at x {x:.2f} m, y {y:.2f} m in the truth's frame, "
            f"turned by {degrees(yaw)}."
        )
    if metrics["against"] and metrics["against"]["posed_scans"]:
        found += _against_notes(metrics["against"], metrics["posed_scans"])
    return found + describe_map_faults([MapFault(**fault) for fault in metrics["map_faults"]])


def _verdict(scan_fit: float) -> str:
    measured = f"At the poses, {percent(scan_fit)} of the returns lie within 10 cm of a wall"
    if scan_fit >= GOOD_FIT:
        return f"{measured}, so the scans agree with the grid."
    if scan_fit >= POOR_FIT:
        return f"{measured}. That is usual where goods have changed since the grid was made."
    return f"{measured}. Either the poses are wrong, or the grid lacks most of what is there."


def _against_notes(against: Metrics, posed_scans: int) -> list[str]:
    found = [f"The poses on {against['topic']} do not count as the truth."]
    if carried := round(against["longest_carry"], 2):
        found[0] += f" The odometry carried them on to each scan, by up to {carried:.2f} m."
    if not posed_scans and against["scans_to_first_pose"] == 0:
        pose = ",".join(f"{value:.2f}" for value in against["first_pose"])
        found.append(f"To start where that localizer was, add --set initial_pose={pose}.")
    return found


def summary_lines(metrics: Metrics) -> list[str]:
    moments = [f"At {row[0]}: {row[-1]}" for row in highlight_table(metrics).rows]
    scores = [f"{name}: {value}" for name, value in score_table(metrics).rows]
    title = f"{metrics['bag']}: {run_description(metrics)}"
    lines = [title, why_saved(metrics), *scores, *moments, *notes(metrics), *warnings(metrics)]
    return list(filter(None, lines))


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
    x, y, _ = metrics["first_pose"]
    reason = next(iter(metrics["lost_reasons"]))
    return (
        f"No pose for the first {metrics['time_to_first_pose']:.0f} s: {reason.partition(';')[0]}. "
        f"The pose was found at ({x:.1f}, {y:.1f}), and held from there."
    )


def _landmark_finding(fault: Metrics, start: float) -> str:
    """`start` is how far into the bag the first scan is."""
    until = "to the end" if fault["at_end"] else f"until {start + fault['until']:.0f} s"
    when = "From" if fault["share"] > _UNBROKEN else "Now and then from"
    return f"{when} {start + fault['since']:.0f} s {until}, {fault['description']}."
