"""A short way to map a drive."""

import numpy as np
from support.drives import changed

from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.commissioning.mapping.mapping import build_map
from betamhe_ros.commissioning.mapping.sweeps import PERIOD
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.settings import Settings


def mapped(*drives, known=None, grid=None, truth=False, **settings):
    settings = Settings().updated(settings)
    hidden = (changed(each, TruePose, lambda e: e if truth else None) for each in drives)
    drives = [drive_of("drive", events, settings, PERIOD) for events in hidden]
    return build_map(drives, settings, known or no_landmarks(), grid)


def start_of(events):
    return next(event.pose for event in events if isinstance(event, TruePose))


def misses(points, others):
    return np.abs(points[:, None] - others).min(axis=1)
