"""The contents of metrics.json."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from betamhe_ros.diagnosis import Finding, Installation, diagnose
from betamhe_ros.diagnosis.causes import NOTHING_FITS
from betamhe_ros.diagnosis.map_faults import map_faults
from betamhe_ros.evaluation.other_localizer import OtherRun
from betamhe_ros.evaluation.pose_log import FaultSpell, PoseLog
from betamhe_ros.evaluation.results.highlights import Highlight, highlights
from betamhe_ros.evaluation.results.moments import HALF_WEIGHT
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.evaluation.scoring import FAR_OFF, alignment, recovery_times, score
from betamhe_ros.evaluation.truth_offset import truth_offset, wrong_place
from betamhe_ros.formats.incidents import Incident
from betamhe_ros.formats.time_span import BagClock
from betamhe_ros.localization.outputs import Status, WallChanges

_REPORTING_PERIOD = 1.5  # s; a node hears of faulty landmarks only about once a second
_MOST_HIGHLIGHTS = 500


def evaluate(record: Record, run: Replay) -> dict[str, Any]:
    """If the run is to be aligned, this moves the record's truth into the map's frame."""
    log = record.log
    remarks = record.remarks
    settings = run.settings.localizer
    # An alignment would hide a wrong place, so that is looked for first.
    misplaced = wrong_place(log, record.sample.scans, record.walls, run.landmarks)
    origin = alignment(log) if run.align else None
    if origin:
        log.move_truth(origin.inverse())
    findings = _mistakes(record, run)
    if not findings and (offset := misplaced or truth_offset(log)):
        findings.append(offset)
    recoveries = recovery_times(log, remarks.jumps) if remarks.jumps else []
    changes = record.wall_changes if run.grid else None
    posed = np.flatnonzero(np.isfinite(log.poses[:, 0]))
    to_look_at = highlights(log, record.fits, record.other, run.incident)[:_MOST_HIGHLIGHTS]
    return {
        "bag": run.source,
        "incident": _incident(run.incident) if run.incident else None,
        "piece": run.piece or None,
        "first_scan": _when(log, 0, run.clock) if len(log) else None,
        "duration": float(log.elapsed[-1]) if len(log) else 0.0,
        "estimator": settings.estimator,
        "beta": settings.beta,
        "horizon": settings.horizon,
        **asdict(score(log)),
        **{f"{status.value}_scans": int(log.has_status(status).sum()) for status in Status},
        "scan_fit": record.fits.over(),
        "against": _against(record.other, log) if record.other else None,
        "external": _external(record, run) if run.external_topic else None,
        "jumps": [_jump(log, scan, run.clock) for scan in log.jumps],
        "highlights": [_highlight(each, log, run.clock) for each in to_look_at],
        "time_to_first_pose": float(log.elapsed[posed[0]]) if len(posed) else None,
        "scans_to_first_pose": int(posed[0]) if len(posed) else None,
        "tf": asdict(tf) if (tf := record.lookups.score(log)) else None,
        "first_pose": log.poses[posed[0]].tolist() if len(posed) else None,
        "true_poses": len(log.true_poses),
        "truth_topic": run.truth_topic or None,
        "alignment": origin and list(origin),
        "recovery_times": [time if math.isfinite(time) else None for time in recoveries],
        "landmark_faults": [_spell(spell, log) for spell in log.fault_spells],
        "wall_changes": _wall_summary(changes),
        "map_faults": [asdict(fault) for fault in map_faults(changes)] if changes else [],
        "lost_reasons": dict(log.lost_reasons.most_common()),
        "dropped": dict(remarks.dropped),
        "motion_source": remarks.motion_source,
        "diagnosis": [asdict(finding) for finding in findings],
        "warnings": list(dict.fromkeys([*remarks.warnings, *record.warnings])),
        "interrupted": remarks.interrupted,
        "injected": run.faults.described(),
        "faults": run.faults.values()
        | {"push_landmark": remarks.pushed or run.faults.push_landmark},
    }


def _mistakes(record: Record, run: Replay) -> list[Finding]:
    """A map that has confirmed a pose at any time does fit the scans, however late that was."""
    setup = Installation(run.settings.localizer, run.landmarks, run.grid, run.tf_mounting)
    findings = diagnose(record.sample.scans, record.sample.pairs, setup)
    has_matched = record.log.has_status(Status.TRACKING).any()
    return [each for each in findings if not (has_matched and each.cause in NOTHING_FITS)]


def _incident(incident: Incident) -> dict[str, Any]:
    return {
        "cause": incident.cause,
        "reason": incident.reason,
        "time": incident.time,
        "node": incident.node,
    }


def _when(log: PoseLog, scan: int, clock: BagClock) -> dict[str, Any]:
    """Give a scan's time in the two forms that `--start` takes, and its stamp."""
    steady = float(log.times[0] + log.elapsed[scan])  # it goes on where the stamps jump back
    date = clock.date(steady)
    return {
        "seconds": max(clock.seconds(steady), 0.0),  # a stamp may be older than the bag
        "time": date.isoformat(timespec="milliseconds") if date else None,
        "stamp": float(log.times[scan]),
    }


def _jump(log: PoseLog, scan: int, clock: BagClock) -> dict[str, Any]:
    return {
        **_when(log, scan, clock),
        "scan": scan,
        "distance": log.jumps[scan],
        "pose": log.poses[scan].tolist(),
    }


def _highlight(highlight: Highlight, log: PoseLog, clock: BagClock) -> dict[str, Any]:
    return {
        "kind": highlight.kind.value,
        **_when(log, highlight.first_scan, clock),
        "duration": highlight.duration,
        "scan": highlight.shown_scan,
        "description": highlight.description,
    }


def _against(other: OtherRun, log: PoseLog) -> dict[str, Any]:
    poses = other.poses
    posed = np.flatnonzero(np.isfinite(poses[:, 0]))
    distances = other.distances(log.poses)
    distances = distances[np.isfinite(distances)]
    return {
        "topic": other.topic,
        "scan_fit": other.fits.over(),
        "messages": len(other.source),
        "posed_scans": len(posed),
        "first_pose": poses[posed[0]].tolist() if len(posed) else None,
        "scans_to_first_pose": int(posed[0]) if len(posed) else None,
        "longest_carry": other.source.longest_carry,
        "clock_went_back": other.source.clock_went_back,
        "compared_scans": len(distances),
        "median_distance": float(np.median(distances)) if len(distances) else None,
        "max_distance": float(distances.max()) if len(distances) else None,
        "scans_over_25_cm_apart": int(np.sum(distances > FAR_OFF)),
    }


def _external(record: Record, run: Replay) -> dict[str, Any]:
    log = record.log
    weights = log.external_weights[:, 1]
    duration = float(log.elapsed[-1]) if len(log) else 0.0
    received = max(record.remarks.external_poses, len(weights))  # an interrupted player says none
    return {
        "topic": run.external_topic,
        "messages": received,
        "rate": received / duration if duration else None,
        "used": len(weights),
        "median_weight": float(np.median(weights)) if len(weights) else None,
        "under_half_weight": int(np.sum(weights < HALF_WEIGHT)),
    }


def _wall_summary(changes: WallChanges | None) -> dict[str, float] | None:
    if changes is None:
        return None
    return {
        "patches_gone": len(changes.gone),
        "patches_appeared": len(changes.appeared),
        "patch_size": changes.size,
    }


def _spell(spell: FaultSpell, log: PoseLog) -> dict[str, Any]:
    offset = spell.fault.offset
    start = float(log.times[0]) if len(log) else spell.since
    end = float(log.times[-1]) if len(log) else spell.until
    spanned = int(np.sum((log.times >= spell.since) & (log.times <= spell.until)))
    return {
        "id": spell.fault.id,
        "description": str(spell.fault),
        "moved": None if offset is None else abs(offset),
        "offset": None if offset is None else [offset.real, offset.imag],
        "since": spell.since - start,
        "until": spell.until - start,
        "share": spell.scans / max(spanned, spell.scans),
        "at_end": end - spell.until < _REPORTING_PERIOD,
    }
