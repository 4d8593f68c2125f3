"""Which faults are wanted. Flags, node parameters and launch arguments all come from here."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from betamhe_ros.declaration import SettingGroup, setting
from betamhe_ros.errors import InputError

OUTLIER_RANGE = 20.0  # m, as in the paper


@dataclass(frozen=True)
class Faults(SettingGroup):
    """Each fault is off at 0. Times count from the first scan."""

    seed: int = setting(0, "The seed of every random choice.", "", 0, 2**53, live=False)
    outlier_probability: float = setting(
        0.0, "The chance that a detection's range reads 20 m.", "", 0.0, 1.0, live=False
    )
    near_miss_probability: float = setting(
        0.0,
        "The chance that a detection's range reads 0.1 to 0.5 m short.",
        "",
        0.0,
        1.0,
        live=False,
    )
    pass_through_probability: float = setting(
        0.0, "The chance that all of a cone's beams in a scan read 20 m.", "", 0.0, 1.0, live=False
    )
    legs_distance: float = setting(
        0.0, "Legs walk to and fro this far in front of every cone.", "m", 0.0, 10.0, live=False
    )
    push_distance: float = setting(
        0.0, "One cone is pushed this far, for good.", "m", 0.0, 10.0, live=False
    )
    push_time: float = setting(20.0, "When the cone is pushed.", "s", 0.0, 1e6, live=False)
    push_landmark: str = setting(
        "", "The id of the pushed cone. Empty: one that is in view.", live=False
    )
    hidden_duration: float = setting(
        0.0, "All cones are hidden this long in every fault period.", "s", 0.0, 1e6, live=False
    )
    slip_speed: float = setting(
        0.0,
        "For 1 s in every fault period, one wheel spins this much faster than it rolls.",
        "m/s",
        0.0,
        10.0,
        live=False,
    )
    kidnap_distance: float = setting(
        0.0,
        "After every fault period of driving, the pose jumps this far, with no sign.",
        "m",
        0.0,
        1000.0,
        live=False,
    )
    fault_period: float = setting(
        10.0, "How often cones hide, a wheel slips and the pose jumps.", "s", 1.0, 1e6, live=False
    )
    restocked_share: float = setting(
        0.0,
        "The share of the grid's walls that get goods 10 to 50 cm deep.",
        "",
        0.0,
        1.0,
        live=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden_duration > self.fault_period:
            raise InputError(
                f"hidden_duration ({self.hidden_duration:g} s) must not be longer than "
                f"fault_period ({self.fault_period:g} s)"
            )

    @property
    def of_cones(self) -> bool:
        """Whether any fault befalls the cones themselves, and so needs their map."""
        return bool(
            self.pass_through_probability
            or self.legs_distance
            or self.push_distance
            or self.hidden_duration
        )

    def random(self, purpose: str) -> np.random.Generator:
        """Give each purpose a stream of its own, so that adding one fault changes no other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def during(self, elapsed: float, duration: float, phase: float) -> bool:
        """Tell whether a fault is on. `phase`, from 0 to 1, places it within each fault period."""
        start = phase * (self.fault_period - duration)
        return start <= elapsed % self.fault_period < start + duration

    def described(self) -> list[str]:
        """Return a phrase for each fault that is on."""
        every = f"every {self.fault_period:g}"
        phrases = (
            (self.outlier_probability, f"{100 * self.outlier_probability:g}% of ranges at 20 m"),
            (self.near_miss_probability, f"{100 * self.near_miss_probability:g}% near misses"),
            (
                self.pass_through_probability,
                f"beams pass through a cone in {100 * self.pass_through_probability:g}% of scans",
            ),
            (self.legs_distance, f"legs {100 * self.legs_distance:g} cm in front of every cone"),
            (self.push_distance, f"one cone pushed {100 * self.push_distance:g} cm"),
            (self.hidden_duration, f"all cones hidden for {self.hidden_duration:g} s in {every}"),
            (self.restocked_share, f"goods along {100 * self.restocked_share:g}% of the walls"),
            (self.slip_speed, f"a wheel slips by {self.slip_speed:g} m/s for 1 s in {every}"),
            (self.kidnap_distance, f"the pose jumps {self.kidnap_distance:g} m {every} s"),
        )
        return [phrase for size, phrase in phrases if size]
