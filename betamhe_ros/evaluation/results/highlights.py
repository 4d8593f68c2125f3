"""The moments of a run that need a look. All but one kind are found with no ground truth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.evaluation.other_localizer import OtherRun
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.results_summary import centimetres, degrees, percent
from betamhe_ros.evaluation.scan_fit import POOR_FIT, ScanFits
from betamhe_ros.evaluation.scoring import FAR_OFF, Errors
from betamhe_ros.formats.incidents import Incident
from betamhe_ros.localization.outputs import Status
from betamhe_ros.registration.geometry import Floats, wrap

FIT_WINDOW = 1.0  # s over which the fit is averaged, so that one passer-by makes no dip
_FIT_DIP = 2 / 3  # of the run's usual fit; a fit below that is poor
_USUAL_FIT = 75  # the percentile that is usual, even if the pose was wrong for half of the run
_APART_ANGLE = 0.1  # rad; two headings that differ by more have parted
_SHORTEST = 1.0  # s; a shorter spell of dead reckoning, poor fit or parting needs no look
_USUAL_START = 3.0  # s that a healthy run may wait for its first pose
_LONG_SILENCE = 2.0  # s between two scans
_LONGEST_OUTAGE = 5.0  # s after its last scan by which a node has given the pose up
_SAME_SPELL = 2.0  # s; a trouble that comes back within this time is still the same one


class Trouble(str, Enum):
    """The kinds of moment, with the gravest first."""

    INCIDENT = "incident"
    MISLEADING = "misleading"
    JUMP = "jump"
    LOST = "lost"
    APART = "apart"
    POOR_FIT = "poor_fit"
    DEAD_RECKONING = "dead_reckoning"
    NO_SCANS = "no_scans"


@dataclass(frozen=True)
class Highlight:
    kind: Trouble
    first_scan: int
    shown_scan: int  # the one that shows it best
    duration: float  # s
    weight: float  # orders the moments of one kind
    description: str


def highlights(
    log: PoseLog, fits: ScanFits, other: OtherRun | None, incident: Incident | None
) -> list[Highlight]:
    """Give all such moments. The worst of each kind come first, then the second worst, and so on.

    So the first few show every kind of trouble that the run has.
    """
    if not len(log):
        return []
    kinds = [
        _saved(log, incident) if incident else (),
        _misleading(log),
        _jumps(log, fits),
        _losses(log, other),
        _partings(log, fits, other) if other else (),
        _poor_fits(log, fits),
        _dead_reckoning(log),
        _silences(log),
    ]
    ranked = [
        (rank, gravity, each)
        for gravity, kind in enumerate(kinds)
        for rank, each in enumerate(sorted(kind, key=lambda each: -each.weight))
    ]
    return [each for _, _, each in sorted(ranked, key=lambda entry: entry[:2])]


@dataclass(frozen=True)
class _Spell:
    """A stretch of scans. The trouble may have paused within it."""

    scans: slice
    duration: float  # s

    @property
    def first(self) -> int:
        return int(self.scans.start)

    def peak(self, values: Floats) -> int:
        """Give the scan of this spell at which `values` is largest."""
        return self.first + int(np.nanargmax(values[self.scans]))


def _spells(log: PoseLog, troubled: NDArray[np.bool_], shortest: float = 0.0) -> Iterator[_Spell]:
    """Give the spells that were troubled for `shortest` seconds or more in all."""
    times = log.elapsed
    periods = np.minimum(np.diff(times, append=times[-1]), _SAME_SPELL)
    scans = np.flatnonzero(troubled)
    breaks = (np.diff(times[scans]) > _SAME_SPELL) & (np.diff(scans) > 1)
    for members in np.split(scans, np.flatnonzero(breaks) + 1) if len(scans) else ():
        if periods[members].sum() >= shortest:
            first = int(members[0])
            last = int(members[-1])
            yield _Spell(slice(first, last + 1), float(times[last] + periods[last] - times[first]))


def _saved(log: PoseLog, incident: Incident) -> Iterator[Highlight]:
    """A lidar that has stopped leaves the moment after the last scan, which is then shown."""
    if log.times.min() <= incident.stamp <= log.times.max() + _LONGEST_OUTAGE:
        scan = int(np.abs(log.times - incident.stamp).argmin())
        text = f"The vehicle saves this incident: {incident.reason.rstrip('.')}."
        yield Highlight(Trouble.INCIDENT, scan, scan, 0.0, 0.0, text)


def _misleading(log: PoseLog) -> Iterator[Highlight]:
    errors = Errors.of(log)
    for spell in _spells(log, errors.misleading()):
        peak = spell.peak(errors.position)
        error = float(errors.position[peak])
        text = (
            f"The pose is up to {centimetres(error)} from the ground truth, "
            "and outside its own 95% ellipse."
        )
        yield Highlight(Trouble.MISLEADING, spell.first, peak, spell.duration, error, text)


def _jumps(log: PoseLog, fits: ScanFits) -> Iterator[Highlight]:
    times = log.elapsed
    for scan, distance in log.jumps.items():
        x, y, _ = log.poses[scan]
        text = f"The pose jumps {centimetres(distance)}, to ({x:.1f}, {y:.1f})."
        earlier = int(np.searchsorted(times, times[scan] - FIT_WINDOW))
        later = int(np.searchsorted(times, times[scan] + FIT_WINDOW))
        before = fits.over(slice(earlier, scan))
        after = fits.over(slice(scan, later))
        if before is not None and after is not None:
            text += f" The scan fit is {percent(before)} before, and {percent(after)} after."
        yield Highlight(Trouble.JUMP, scan, scan, 0.0, distance, text)


def _losses(log: PoseLog, other: OtherRun | None) -> Iterator[Highlight]:
    lost = log.has_status(Status.LOST)
    for spell in _spells(log, lost):
        lasts_to_the_end = spell.scans.stop == len(log)
        if spell.first == 0 and spell.duration < _USUAL_START and not lasts_to_the_end:
            continue
        what = "There is no pose yet" if spell.first == 0 else "The pose is lost"
        if not lost[spell.scans].all():
            what = "The pose comes and goes"
        text = f"{what}: {log.usual_reason(spell.scans)}."
        if other and (theirs := other.fits.over(spell.scans)) is not None:
            text += f" At the poses on {other.topic}, the scan fit is {percent(theirs)}."
        yield Highlight(
            Trouble.LOST, spell.first, spell.first, spell.duration, spell.duration, text
        )


def _partings(log: PoseLog, fits: ScanFits, other: OtherRun) -> Iterator[Highlight]:
    distances = other.distances(log.poses)
    angles = np.abs(wrap(log.poses[:, 2] - other.poses[:, 2]))
    for spell in _spells(log, (distances > FAR_OFF) | (angles > _APART_ANGLE), _SHORTEST):
        peak = spell.peak(np.maximum(distances / FAR_OFF, angles / _APART_ANGLE))
        distance = float(np.nanmax(distances[spell.scans]))
        angle = float(np.nanmax(angles[spell.scans]))
        text = (
            f"Our poses and those on {other.topic} are up to {centimetres(distance)} "
            f"and {degrees(angle)} apart."
        )
        ours = fits.over(spell.scans)
        theirs = other.fits.over(spell.scans)
        if ours is not None and theirs is not None:
            text += f" The scan fit is {percent(ours)} at ours, and {percent(theirs)} at those."
        weight = distance * spell.duration
        yield Highlight(Trouble.APART, spell.first, peak, spell.duration, weight, text)


def _poor_fits(log: PoseLog, fits: ScanFits) -> Iterator[Highlight]:
    shares = fits.smoothed(log.elapsed, FIT_WINDOW)
    if np.isnan(shares).all():
        return
    usual = float(np.nanpercentile(shares, _USUAL_FIT))
    limit = _FIT_DIP * usual if usual >= POOR_FIT else POOR_FIT
    for spell in _spells(log, shares < limit, _SHORTEST):
        peak = spell.peak(-shares)
        x, y, _ = log.poses[peak]
        text = (
            f"The scan fit falls to {percent(shares[peak])} at ({x:.1f}, {y:.1f}). "
            f"In this run, {percent(usual)} is usual."
        )
        weight = (limit - shares[peak]) * spell.duration
        yield Highlight(Trouble.POOR_FIT, spell.first, peak, spell.duration, weight, text)


def _dead_reckoning(log: PoseLog) -> Iterator[Highlight]:
    unconfirmed = log.has_status(Status.DEAD_RECKONING)
    for spell in _spells(log, unconfirmed, _SHORTEST):
        x, y, _ = log.poses[spell.first]
        when = "" if unconfirmed[spell.scans].all() else ", on and off"
        text = f"The map does not confirm the pose{when}, from ({x:.1f}, {y:.1f}) on."
        yield Highlight(
            Trouble.DEAD_RECKONING, spell.first, spell.first, spell.duration, spell.duration, text
        )


def _silences(log: PoseLog) -> Iterator[Highlight]:
    waits = np.diff(log.elapsed)
    for scan in np.flatnonzero(waits > _LONG_SILENCE).tolist():
        wait = float(waits[scan])
        text = "No scan comes. The lidar stopped, or the recording paused."
        yield Highlight(Trouble.NO_SCANS, scan, scan, wait, wait, text)
