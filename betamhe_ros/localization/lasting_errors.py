"""The errors of a pose that more scans do not average away, and that the filter so leaves out."""

from __future__ import annotations

import cmath

from betamhe_ros.localization.track import Track
from betamhe_ros.preprocessing.timekeeper import Timekeeper
from betamhe_ros.registration.gaussian import at_least, outer
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

STAMP_ERROR = 0.2  # of the scan period: how well a stamp tells when its scan was taken


def lasting_covariance(track: Track, timekeeper: Timekeeper, settings: LocalizerSettings) -> Floats:
    """The map's error, or the settings' floor, and the speed times the doubt about the stamp."""
    floors = settings.lasting_position_noise, settings.lasting_heading_noise
    covariance = at_least(track.map_covariance, *floors)
    if timekeeper.latest and (moved := timekeeper.latest.motion).duration:
        period = timekeeper.clock.period
        share = STAMP_ERROR * period / max(moved.duration, period)
        shift = moved.step.position * cmath.rect(share, track.state.pose.yaw)
        covariance += outer(shift.real, shift.imag, moved.step.yaw * share)
    return covariance
