"""Mapping gets from the localizer's front end what the localizer itself gets."""

import numpy as np
from support.drives import changed, simulated
from support.lidars import delivered, in_sectors, with_posts
from support.mapping import mapped, misses

from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.commissioning.front_end import prepare
from betamhe_ros.preprocessing.inputs import Detections, Scan, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

HALL = {"site": "irregular", "landmarks": 14, "clutter": 0.0, "speed": 1.2, "scan_rate": 5.0}


def test_sectors_are_joined_and_deskewed():
    simulation, events = simulated(**HALL, lidar="spinning", duration=16.0)
    mapping = mapped(delivered(events, in_sectors(6)), truth=True)
    assert len(mapping.sweeps) < 16 * 5 + 5
    points = mapping.site.points
    assert len(points) > 10 and misses(points, simulation.true_landmarks.points).max() < 0.03


def test_the_vehicles_own_posts_are_left_out():
    events = changed(simulated(**HALL, lidar="scan")[1], Scan, with_posts)
    sweeps = mapped(events).sweeps
    assert np.abs(sweeps.scan(0).rays).min() < 0.6 < np.abs(sweeps.scan(len(sweeps) - 1).rays).min()


def test_odometry_that_comes_after_the_scan_still_spans_an_outage():
    events = []
    for time in np.r_[0:2:0.1, 5:7:0.1].tolist():
        stamp = 100 + time
        odometry = Velocity(stamp, 0.5, 0.0, measured=True, pose=Pose(1 + 0.5 * time))
        events += [Detections(stamp, np.ones(1), np.zeros(1)), odometry]
    drive = drive_of("drive", events, Settings())
    sweeps = prepare(drive, Settings().localizer, {}, match_scans=True).sweeps
    assert all(sweep.step.chained for sweep in sweeps[1:])
    assert abs(sum(sweep.step.pose.x for sweep in sweeps) - 0.5 * 6.9) < 0.06
