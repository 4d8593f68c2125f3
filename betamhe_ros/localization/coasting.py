"""How long and how far a track has gone without the map, against the limits that the user sets."""

from __future__ import annotations

import math
from typing import NamedTuple

from betamhe_ros.settings import LocalizerSettings

GRID_MAX_DRIFT = 1.5  # m
LONGEST_COUNTED_PAUSE = 1.0  # s; a recorder that pauses has not left the map for all that time


class CoastingLimits(NamedTuple):
    """These are the settings of the same names."""

    dead_reckoning_timeout: float
    scan_matching_timeout: float
    max_drift: float

    @classmethod
    def of(cls, settings: LocalizerSettings) -> CoastingLimits:
        return cls(*(getattr(settings, name) for name in cls._fields))

    @classmethod
    def on_grid_with_odometry(cls, settings: LocalizerSettings) -> CoastingLimits:
        """There an honest covariance is enough, so a limit that the user has not set is loose."""
        loose = cls(math.inf, math.inf, GRID_MAX_DRIFT)
        given = {name: getattr(settings, name) for name in cls._fields if settings.is_set(name)}
        return loose._replace(**given)


class Coasting(NamedTuple):
    held_deviation: float  # m, of the position when the map or lidar odometry last fixed it
    unsupported_for: float = 0.0  # s since the map bore the pose out; infinite if it never has
    blind_for: float = 0.0  # s on the wheels alone

    def advanced(
        self,
        seconds: float,
        deviation: float,
        is_supported: bool,
        is_scan_matched: bool,
        limits: CoastingLimits,
    ) -> Coasting:
        """Move on by a scan that the map did not fix as well as usual."""
        unsupported_for = self.unsupported_for + min(seconds, LONGEST_COUNTED_PAUSE)
        if is_supported:
            unsupported_for = 0.0
        if is_scan_matched and unsupported_for < limits.scan_matching_timeout:
            return Coasting(deviation, unsupported_for, blind_for=0.0)
        blind_for = 0.0 if is_supported else self.blind_for + seconds
        return Coasting(self.held_deviation, unsupported_for, blind_for)

    def exceeds(self, limits: CoastingLimits, deviation: float) -> bool:
        has_drifted = deviation > math.hypot(self.held_deviation, limits.max_drift)
        return has_drifted or self.blind_for > limits.dead_reckoning_timeout
