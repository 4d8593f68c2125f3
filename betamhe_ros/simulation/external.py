"""The poses that another system, such as tags or a radio, reports of the simulated vehicle."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

import numpy as np

from betamhe_ros.preprocessing.inputs import NO_HEADING_VARIANCE, ExternalPose
from betamhe_ros.registration.geometry import Points, Pose, wrap
from betamhe_ros.simulation.drive import SimulatedDrive
from betamhe_ros.simulation.scenario import Scenario

_TAG_HEADING_DEVIATION = 0.02  # rad
_TAG_SIGHT = 1.5  # m from which a camera reads a tag
_WILD_DISTANCE = (2.0, 10.0)  # m, as with a misread tag or a reflected radio signal


def external_poses(
    scenario: Scenario, drive: SimulatedDrive, first_stamp: float
) -> Iterator[ExternalPose]:
    """Yield the poses that arrive before the last scan, in order. Each states its noise alone."""
    if scenario.external == "none":
        return
    rng = scenario.random("external")
    has_heading = scenario.external == "tags"
    heading_variance = _TAG_HEADING_DEVIATION**2 if has_heading else NO_HEADING_VARIANCE
    position_variance = scenario.external_noise**2
    variances = np.array([position_variance, position_variance, heading_variance])
    lasting_error = np.array(scenario.external_error or Pose())
    tags = _hang_tags(drive, scenario.tag_spacing) if scenario.tag_spacing else None

    interval = 1 / scenario.external_rate
    first = rng.uniform(0.0, interval)  # the other system is not in step with the lidar
    last = (drive.scans - 1) * drive.period - scenario.external_delay
    for elapsed in np.arange(first, last, interval).tolist():
        true = drive.pose(elapsed / drive.period)
        x, y, yaw = (true + lasting_error + rng.normal(0.0, np.sqrt(variances))).tolist()
        # The jump is always drawn, so that the share of wild poses changes no other pose.
        jump = cmath.rect(rng.uniform(*_WILD_DISTANCE), rng.uniform(0.0, math.tau))
        if rng.random() < scenario.external_wild_share:
            x += jump.real
            y += jump.imag
        if tags is None or np.abs(tags - true.position).min() < _TAG_SIGHT:
            yield ExternalPose(
                time=round(first_stamp + elapsed, 6),
                pose=Pose(x, y, wrap(yaw) if has_heading else 0.0),
                covariance=np.diag(variances),
                received=round(first_stamp + elapsed + scenario.external_delay, 6),
            )


def _hang_tags(drive: SimulatedDrive, spacing: float) -> Points:
    """Put a tag at the start, and wherever the vehicle gets `spacing` away from all others."""
    tags = np.array([drive.pose(0).position])
    for scan in range(drive.scans):
        position = drive.pose(scan).position
        if np.abs(tags - position).min() >= spacing:
            tags = np.append(tags, position)
    return tags
