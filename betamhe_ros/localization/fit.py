"""How well a scan agrees with a reference."""

from enum import IntEnum


class Fit(IntEnum):
    """How well a scan agrees with a reference at a predicted pose."""

    NONE = 0  # nothing is where it is expected
    PARTIAL = 1  # something is, but less than of late
    USUAL = 2
    COMPLETE = 3  # and it fixes every direction, so that lidar odometry would add nothing
    REPEATED = 4  # it repeats a scan that fitted completely, and so was not matched again
