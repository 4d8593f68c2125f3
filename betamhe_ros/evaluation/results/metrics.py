"""The contents of metrics.json."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from betamhe_ros.diagnosis import Installation, diagnose
from betamhe_ros.diagnosis.map_faults import map_faults
from betamhe_ros.evaluation.pose_log import FaultSpell, PoseLog
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.evaluation.scoring import alignment, recovery_times, score
from betamhe_ros.evaluation.truth_offset import truth_offset
from betamhe_ros.localization.outputs import Status, WallChanges

_REPORTING_PERIOD = 1.5  # s; a node hears of faulty landmarks only about once a second


def evaluate(record: Record, run: Replay) -> dict[str, Any]:
    """If the run is to be aligned, this first moves the record's truth into the map's frame."""
    log, remarks, settings = record.log, record.remarks, run.settings.localizer
    origin = alignment(log) if run.align else None
    if origin:
        log.move_truth(origin.inverse())
    setup = Installation(settings, run.landmarks, run.grid, run.tf_mounting)
    findings = diagnose(record.sample.scans, record.sample.pairs, setup)
    if not findings and (offset := truth_offset(log)):
        findings.append(offset)
    recoveries = recovery_times(log, remarks.jumps) if remarks.jumps else []
    changes = record.wall_changes if run.grid else None
    posed = np.flatnonzero(np.isfinite(log.poses[:, 0]))
    return {
        "bag": run.source,
        "estimator": settings.estimator,
        "beta": settings.beta,
        "horizon": settings.horizon,
        **asdict(score(log)),
        **{f"{status.value}_scans": int(log.has_status(status).sum()) for status in Status},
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
        "warnings": [*remarks.warnings, *record.warnings],
        "interrupted": remarks.interrupted,
        "injected": run.faults.described(),
        "faults": run.faults.values()
        | {"push_landmark": remarks.pushed or run.faults.push_landmark},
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
    start, end = log.times[[0, -1]].tolist() if len(log) else (spell.since, spell.until)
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
