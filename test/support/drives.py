"""Drives to test on, simulated or recorded, and a short way to localize one."""

from dataclasses import replace
from functools import cache

import numpy as np

from betamhe_ros.evaluation.replay import detected, tracked, with_outliers
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.localization.landmarks import no_landmarks, warehouse_map
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.registration.geometry import wrap
from betamhe_ros.settings import DetectorSettings, LocalizerSettings, Settings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.faults import Faults, SceneFaults

WAREHOUSE = ("warehouse_140452", "warehouse_140924", "warehouse_141616")


@cache
def simulated(**scenario):
    """The simulation, and its events."""
    simulation = Simulation(Scenario(**{"duration": 10.0, "lidar": "detections"} | scenario))
    return simulation, tuple(simulation.events())


@cache
def recorded(bag):
    with open_bag(bag) as opened:
        return tuple(opened.events())


def disturbed(events, site=None, **faults):
    """Detected events with the faults, and the scene that knows what they were."""
    faults = Faults(**faults)
    scene = SceneFaults(faults, Settings(), site or warehouse_map())
    return list(with_outliers(detected(scene.apply(events), DetectorSettings()), faults)), scene


def localizer(site=None, grid=None, **settings):
    """With neither landmarks nor a grid, it has the warehouse's cones."""
    if site is None:
        site = no_landmarks() if grid else warehouse_map()
    return Localizer(site, LocalizerSettings(**settings), grid)


def follow(events, site=None, grid=None, **settings):
    return tracked(detected(events, DetectorSettings()), localizer(site, grid, **settings))


def posed(track):
    return np.isfinite(track.poses[:, 0])


def usual_reason(track):
    return track.lost_reasons.most_common(1)[0][0]


def changed(events, kind, change):
    """`events`, with each one of `kind` put through `change`, which may return None."""
    results = (change(event) if isinstance(event, kind) else event for event in events)
    return [event for event in results if event is not None]


def later(events, seconds):
    """The same events on a clock that is `seconds` ahead."""
    return [
        replace(e, time=e.time and e.time + seconds, received=e.received + seconds)
        for e in events
        if not isinstance(e, Mounting)
    ]


def between(events, start, end):
    """The events from `start` to `end` seconds after the first scan."""
    timed = [event for event in events if not isinstance(event, Mounting)]
    return [event for event in timed if start <= event.received - timed[0].received + 1e-3 < end]


def only(detections: Detections, kept):
    return replace(detections, ranges=detections.ranges[kept], bearings=detections.bearings[kept])


def turned(detections: Detections, yaw=0.0, upside_down=False):
    """What a lidar in the same place reports if it is mounted so."""
    returns, back = detections.returns, np.exp(-1j * yaw)
    bearings = wrap(detections.bearings - yaw)
    returns = replace(returns, points=returns.points * back, first=returns.first - yaw)
    if upside_down:
        bearings, points = -bearings, returns.points[::-1].conj()
        returns = replace(returns, points=points, first=-returns.first - returns.span)
    return replace(detections, bearings=bearings, returns=returns)


def assert_right(track, rmse, since=15):
    """Every scan from `since` on has a pose, and no pose misleads."""
    figures = score(track)
    assert posed(track)[since:].all(), track.lost_reasons
    assert figures.position_rmse < rmse and figures.misleading_poses == 0, figures


def assert_same_poses(track, clean, tolerance=1e-6):
    assert np.isfinite(clean.poses[-1]).all()
    np.testing.assert_allclose(track.poses, clean.poses, atol=tolerance, rtol=0)
