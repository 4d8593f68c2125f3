"""A simulated drive, as other lidars and drivers would have sent it."""

from dataclasses import replace

import numpy as np

from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Mounting, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, LocalizerSettings
from betamhe_ros.simulation.lidar import SimulatedLidar

LATENCY = 0.005  # s from a message's last beam to its arrival


def run(simulation, events, on="cones", **settings):
    """The track, and the localizer as the drive left it."""
    landmarks = simulation.landmarks
    grid = None
    if on == "grid":
        landmarks = no_landmarks()
        grid = simulation.grid
    localizer = Localizer(landmarks, LocalizerSettings(**settings), grid)
    return tracked(detected(events, DetectorSettings()), localizer), localizer


def duration(scan):
    return len(scan.ranges) * scan.time_increment


def delivered(events, driver=lambda scan: [scan]):
    """Each scan as the messages that `driver` makes of it, with all in the order of arrival."""
    sent = []
    for event in events:
        if isinstance(event, Scan):
            sent += driver(replace(event, received=event.time + duration(event) + LATENCY))
        else:
            sent.append(event)
    return sorted(sent, key=lambda event: getattr(event, "received", 0.0))


def in_sectors(count, shared_stamp=False, stated=True, beams=slice(None)):
    """A driver that sends so many messages for the `beams` of each turn."""

    def driver(scan):
        return [
            replace(
                scan,
                time=scan.time + (0 if shared_stamp else part[0] * scan.time_increment),
                received=scan.time + part[-1] * scan.time_increment + LATENCY,
                ranges=scan.ranges[part],
                angle_min=scan.angle_min + part[0] * scan.angle_increment,
                time_increment=scan.time_increment if stated else 0.0,
            )
            for part in np.array_split(np.arange(len(scan.ranges))[beams], count)
        ]

    return driver


def with_lidars(simulation, events, mountings, degrees=240, together=False):
    """Lidars with this field of view take turns, or all scan at once."""
    lidar = SimulatedLidar(simulation.true_site, simulation.scenario, np.random.default_rng(0))
    cut = (240 - degrees) * 3 // 2
    sent = []
    count = 0
    for event in events:
        if isinstance(event, TruePose):
            count += 1
            for index in range(len(mountings)) if together else [count % len(mountings)]:
                mounting = Mounting(*mountings[index])
                pose = event.pose.compose(Pose(*mountings[index]))
                scan = lidar.scan(event.time, pose, np.empty(0, dtype=complex))
                first = scan.angle_min + cut * scan.angle_increment
                ranges = scan.ranges[cut : len(scan.ranges) - cut]
                sent += [mounting, replace(scan, ranges=ranges, angle_min=first, frame=f"l{index}")]
        if not isinstance(event, Scan):
            sent.append(event)
    return sent


def bearings_of(scan):
    return scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))


def behind(scan, ranges):
    """The scan, with something at these ranges in front of what it saw."""
    noise = np.random.default_rng(round(scan.time * 1e3)).normal(0.0, 0.01, len(ranges))
    return replace(scan, ranges=np.minimum(scan.ranges, ranges + noise))


def with_posts(scan, posts=(0.5 + 0.3j, 0.5 - 0.3j, 0.1 + 0.4j, 1.4 - 1j), radius=0.04):
    seen = np.array(posts)[:, None] * np.exp(-1j * bearings_of(scan))
    depths = np.sqrt(np.maximum(radius**2 - seen.imag**2, 0.0))
    hit = (depths > 0) & (seen.real > 0)
    return behind(scan, np.where(hit, seen.real - depths, np.inf).min(axis=0))


def with_load(scan, distance=0.8, degrees=80):
    """A flat face across the way ahead."""
    bearings = bearings_of(scan)
    hit = np.abs(bearings) < np.radians(degrees / 2)
    return behind(scan, np.where(hit, distance / np.cos(bearings), np.inf))
