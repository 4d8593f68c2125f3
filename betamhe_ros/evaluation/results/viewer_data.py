"""A replay as the data of the page's viewer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.results.highlights import FIT_WINDOW
from betamhe_ros.evaluation.results.moments import HALF_WEIGHT, Moment
from betamhe_ros.evaluation.results.record import Record, Replay
from betamhe_ros.evaluation.scoring import FAR_OFF, Errors, true_poses
from betamhe_ros.formats.events import PAUSE
from betamhe_ros.formats.time_span import BagClock
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Status
from betamhe_ros.registration.geometry import CHI_SQUARE_95, Floats, Indices, Points
from betamhe_ros.reports.paths import thinned, thinned_path
from betamhe_ros.reports.viewer import grid_picture, packed

_COLUMNS = 4000  # stretches of time in the plots
_MOST_DOTS = 10_000  # of one kind
_MOST_LANDMARKS = 10_000  # that are drawn
_MOST_FRAMED = 2000  # landmarks that the view of the whole map takes in
_SURROUNDINGS = 5.0  # m around a drive
_LONGEST_NAME = 32
_LONGEST_REASON = 300
_MOST_LANES = 8
_UNIT = 0.005  # m; a return is two 16-bit counts of this
_FURTHEST = 160.0  # m that such a count reaches


def viewer_data(record: Record, run: Replay) -> dict[str, Any]:
    log = record.log
    site = run.landmarks
    places = np.concatenate([_points(log.poses), site.points, [0j]])
    known = places[np.isfinite(places)][0]
    origin = complex(round(known.real), round(known.imag))  # so that 32 bits do for UTM
    drawn = np.sort(np.abs(site.points - origin).argsort()[:_MOST_LANDMARKS])
    if len(drawn) < len(site):
        drawn = np.union1d(drawn, log.sightings[:, 1][:: len(log.sightings) // _MOST_DOTS + 1])
    errors = Errors.of(log)
    return {
        "origin": [origin.real, origin.imag],
        "site": _site(record, run, drawn, origin),
        "clock": _clock(log, run.clock),
        "otherName": run.against_topic[:_LONGEST_NAME],
        "series": _series(record, errors, site),
        "moments": _moments(record, errors, drawn, origin),
    }


def _clock(log: PoseLog, clock: BagClock) -> dict[str, float | None]:
    """Give the first scan's time, in seconds from the bag's start and from midnight."""
    stamp = float(log.times[0])
    time_of_day = None
    if date := clock.date(stamp):
        midnight = date.replace(hour=0, minute=0, second=0, microsecond=0)
        time_of_day = (date - midnight).total_seconds()
    return {"intoBag": clock.seconds(stamp), "timeOfDay": time_of_day}


def _site(record: Record, run: Replay, drawn: Indices, origin: complex) -> dict[str, Any]:
    log = record.log
    site = run.landmarks
    walls = record.wall_changes
    nothing = np.empty(0, dtype=complex)
    paths = {
        "estimate": _points(thinned_path(log.poses[:, :2])),
        "truth": _points(thinned_path(log.true_poses[:, 1:3])),
        "other": _points(thinned_path(record.other.poses[:, :2])) if record.other else nothing,
        "blind": thinned(_points(log.poses[log.has_status(Status.DEAD_RECKONING)]), _MOST_DOTS),
        "gone": thinned(walls.gone, _MOST_DOTS) if walls else nothing,
        "appeared": thinned(walls.appeared, _MOST_DOTS) if walls else nothing,
    }
    framed = [paths["estimate"], run.grid.walls() if run.grid else nothing]
    if len(site) <= _MOST_FRAMED or not len(paths["estimate"]):
        framed.append(site.points)
    extent = _corners(np.concatenate(framed))
    for path in (paths["truth"], paths["other"]):
        if np.any(np.abs(path[:, None] - extent) < 2 * np.abs(np.diff(extent)).sum() + 10):
            extent = _corners(np.concatenate([extent, path]))  # unless it is far away
    places = {site.ids[index]: place for place, index in enumerate(drawn.tolist())}
    faults: dict[int, dict[str, Any]] = {}
    for fault in (spell.fault for spell in log.fault_spells if spell.fault.id in places):
        marks = faults.setdefault(places[fault.id], {"faulty": True})
        if fault.offset is not None:
            seen = site.points[drawn[places[fault.id]]] + fault.offset - origin
            marks["seenAt"] = [seen.real, seen.imag]
    return {
        "paths": {name: packed(points - origin) for name, points in paths.items()},
        "landmarks": packed(site.points[drawn] - origin),
        "names": [site.ids[index][:_LONGEST_NAME] for index in drawn.tolist()],
        "faults": faults,
        "grid": run.grid and grid_picture(run.grid, origin),
        "patch": walls.size if walls else 0.0,
        "extent": packed(extent - origin),
        "drive": packed(
            _around_drive(np.append(paths["estimate"], paths["other"]), extent) - origin
        ),
    }


def _around_drive(path: Points, extent: Points) -> Points:
    """The corners of the first view: a drive through part of a large site is shown from close."""
    drive = _corners(path)
    if not len(drive):
        return extent
    drive += _SURROUNDINGS * np.array([-1 - 1j, 1 + 1j])
    return drive if abs(drive[1] - drive[0]) < abs(extent[1] - extent[0]) / 2 else extent


def _series(record: Record, errors: Errors, site: LandmarkMap) -> dict[str, Any]:
    """Each column holds the worst of its scans, and lasts until the next unless a pause comes."""
    log = record.log
    other = record.other
    times = log.elapsed
    firsts = thinned(np.arange(len(times)), _COLUMNS)
    steps = np.diff(times, append=times[-1])
    usual = np.median(steps)
    ends = times + np.where(steps < PAUSE + 2 * usual, steps, usual)

    def peaks(values: Floats) -> Floats:
        return np.fmax.reduceat(values, firsts)

    def troughs(values: Floats) -> Floats:
        return np.fmin.reduceat(values, firsts)

    nothing = np.empty(0)
    other_fits = other.fits.smoothed(times, FIT_WINDOW) if other else None
    external = np.full(len(times), np.nan)
    np.fmin.at(external, log.external_weights[:, 0].astype(int), log.external_weights[:, 1])
    scans, landmarks = log.sightings.T
    columns = np.searchsorted(firsts, scans, side="right") - 1
    discounted = log.weights.min(axis=1) < HALF_WEIGHT
    seen = np.bincount(landmarks, minlength=len(site))
    losses = np.bincount(landmarks[discounted], minlength=len(site))
    worst_first = np.lexsort((-seen, -losses))[: min(_MOST_LANES, np.count_nonzero(seen))]
    lanes = []
    for index in np.sort(worst_first).tolist():
        codes = np.zeros(len(firsts))
        own = landmarks == index
        codes[columns[own]] = 1
        codes[columns[own & discounted]] = 2
        lanes.append({"name": site.ids[index][:_LONGEST_NAME], "codes": packed(codes, "u1")})
    title = "Sightings of each landmark. Red ones counted for less than half"
    if len(lanes) < np.count_nonzero(seen):
        title += f", and these {len(lanes)} landmarks have the most"
    return {
        "duration": times[-1],
        "starts": packed(times[firsts]),
        "ends": packed(peaks(ends)),
        "position": packed(peaks(100 * errors.position)),
        "heading": packed(peaks(np.degrees(np.abs(errors.heading)))),
        "radius": packed(peaks(100 * _ellipses(log.covariances)[:, 0])),
        "reliability": packed(np.minimum.reduceat(log.reliabilities, firsts)),
        "fit": packed(troughs(100 * record.fits.smoothed(times, FIT_WINDOW))),
        "otherFit": packed(nothing if other_fits is None else troughs(100 * other_fits)),
        "apart": packed(peaks(100 * other.distances(log.poses)) if other else nothing),
        "externalWeights": packed(troughs(external)),
        "jumps": packed(times[list(log.jumps)[:_MOST_DOTS]]),
        "status": packed(peaks(_status_codes(log)), "u1"),
        "lanes": lanes,
        "lanesTitle": title,
    }


def _moments(record: Record, errors: Errors, drawn: Indices, origin: complex) -> dict[str, Any]:
    log = record.log
    moments = record.moments.kept()
    scans = np.array([moment.scan for moment in moments])
    shift = np.array([origin.real, origin.imag, 0.0])
    lidars = [
        m.found.pose.compose(m.mounting.pose) if m.found.pose else (np.nan,) * 3 for m in moments
    ]
    reasons = [moment.found.reason[:_LONGEST_REASON] for moment in moments]
    wordings = {reason: index for index, reason in enumerate(dict.fromkeys(reasons))}
    first = _first_shown(errors.position[scans], log.poses[scans])
    if highlights := record.metrics["highlights"]:
        first = int(np.abs(scans - highlights[0]["scan"]).argmin())
    other = record.other
    return {
        "first": first,
        "fits": packed(record.fits.shares[scans]),
        "otherFits": packed(other.fits.shares[scans] if other else ()),
        "otherPoses": packed(other.poses[scans] - shift if other else ()),
        "mountings": packed([moment.mounting.pose for moment in moments] if other else ()),
        "scans": packed(scans, "i4"),
        "times": packed(log.elapsed[scans]),
        "statuses": packed(_status_codes(log)[scans], "u1"),
        "reliabilities": packed(log.reliabilities[scans]),
        "reasons": list(wordings),
        "reasonIndices": packed([wordings[reason] for reason in reasons], "i4"),
        "poses": packed(log.poses[scans] - shift),
        "truths": packed(true_poses(log)[scans] - shift),
        "lidars": packed(np.array(lidars) - shift),
        "errors": packed(errors.position[scans]),
        "ellipses": packed(_ellipses(log.covariances[scans])),
        **_scans(moments, drawn),
    }


def _scans(moments: Sequence[Moment], drawn: Indices) -> dict[str, Any]:
    """The returns and the detections of all moments, end to end, as seen from above."""
    ranges = np.concatenate([moment.ranges for moment in moments])
    bearings = np.concatenate([moment.bearings for moment in moments])
    with np.errstate(invalid="ignore"):
        detections = np.clip(ranges, 0, _FURTHEST) * np.exp(1j * bearings)
    returns = np.concatenate([moment.returns for moment in moments])
    counts = np.array([(len(moment.ranges), len(moment.returns)) for moment in moments]).T
    flipped = np.array([moment.mounting.upside_down for moment in moments], dtype=bool)
    for points, each in zip((detections, returns), counts, strict=True):
        points.imag[flipped.repeat(each)] *= -1
        points[~(np.abs(points) <= _FURTHEST + _UNIT)] = 0
    weights = np.full(len(detections), np.nan)
    landmarks = np.full(len(detections), -1)
    places = {index: place for place, index in enumerate(drawn.tolist())}
    for moment, end in zip(moments, counts[0].cumsum().tolist(), strict=True):
        for seen in moment.found.sightings:
            if 0 <= seen.detection < len(moment.ranges):
                index = end - len(moment.ranges) + seen.detection
                weights[index] = min(seen.range_weight, seen.bearing_weight)
                landmarks[index] = places.get(seen.landmark, -1)
    sample = np.concatenate([thinned(returns if len(returns) else detections, _MOST_DOTS), [0j]])
    return {
        "unit": _UNIT,
        "returns": packed(np.round(returns / _UNIT), "i2"),
        "returnEnds": packed(counts[1].cumsum(), "i4"),
        "detections": packed(np.round(detections / _UNIT), "i2"),
        "detectionEnds": packed(counts[0].cumsum(), "i4"),
        "weights": packed(weights),
        "landmarks": packed(landmarks, "i4"),
        "extent": packed(np.append(_corners(sample, strays=3.0), 0)),
    }


def _first_shown(errors: Floats, poses: Floats) -> int:
    """The worst moment if it is bad, or else the middle one of those that have a pose."""
    if np.any(errors > FAR_OFF):
        return int(np.nanargmax(errors))
    posed = np.flatnonzero(np.isfinite(poses[:, 0]))
    return int(posed[len(posed) // 2]) if 2 * len(posed) > len(poses) else len(poses) // 2


def _ellipses(covariances: Floats) -> Floats:
    """The long radius, the short radius and the direction of each 95% ellipse."""
    var_x, cov_xy, var_y, _ = covariances.T
    mean = (var_x + var_y) / 2
    half = np.hypot((var_x - var_y) / 2, cov_xy)
    radii = np.sqrt(CHI_SQUARE_95 * np.maximum([mean + half, mean - half], 0.0))
    return np.column_stack([*radii, np.arctan2(2 * cov_xy, var_x - var_y) / 2])


def _status_codes(log: PoseLog) -> Floats:
    return 1.0 * log.has_status(Status.DEAD_RECKONING) + 2.0 * log.has_status(Status.LOST)


def _points(rows: Floats) -> Points:
    return rows[:, 0] + 1j * rows[:, 1]


def _corners(points: Points, strays: float = 0.0) -> Points:
    """Of the box around `points`, less a percentage of `strays` on each side."""
    points = points[np.isfinite(points)]
    if not len(points):
        return points
    x, y = np.percentile([points.real, points.imag], [strays, 100 - strays], axis=1).T
    return x + 1j * y
