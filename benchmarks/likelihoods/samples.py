"""What the localizer would measure on a drive, with the truth about it."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.likelihoods.drives import SampleDrive, TrueKeyframe
from betamhe_ros.localization.grid import FREE
from betamhe_ros.localization.grid.beam_model import Outcome, classify
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.places import best_places, refine
from betamhe_ros.localization.grid.rays import Rays
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.start_pose import USUAL_DEVIATIONS
from betamhe_ros.registration.correlative import finish
from betamhe_ros.registration.geometry import Floats, Pose, offsets
from betamhe_ros.registration.grid_search import SAME_PLACE_ANGLE, SAME_PLACE_DISTANCE, GridSearch
from betamhe_ros.settings import LocalizerSettings

VIEWS = 12  # single scans of a drive, each at its true pose and at arbitrary ones
ARBITRARY_POSES = 3
LINED_UP_VIEWS = 4  # of those are also tried all around an arbitrary pose, as a start pose is
TRIES = 16
STRETCH_LENGTHS = (1, 1, 1, 2, 4, 8, 14, 24)  # keyframes; a drive gives one stretch of each
STEP_ERRORS = (0.005, 0.005, 0.002)  # m, m and rad by which lidar odometry errs at a keyframe


class SearchSample(NamedTuple):
    """The places that one search found."""

    totals: Floats  # of each `Outcome`, with a row for each place
    is_true: NDArray[np.bool_]
    surface: float  # of the whole stretch
    keyframes: int


class Samples(NamedTuple):
    right_views: Floats  # rows of the totals of each `Outcome`
    arbitrary_views: Floats
    lined_up_views: Floats  # the best of many tries around an arbitrary pose
    searches: list[SearchSample]
    is_restocked: bool


def measure(drive: SampleDrive, seed: int, lengths: tuple[int, ...] = STRETCH_LENGTHS) -> Samples:
    random = np.random.default_rng([seed, 2])
    grid = drive.grid
    walls = Walls(grid)
    search = GridSearch(grid.cells, grid.resolution, grid.origin)
    error = MapError.at_first(grid.resolution)
    floor = grid.centres(*np.nonzero(grid.cells == FREE))

    def rays_of(keyframe: TrueKeyframe) -> Rays:
        source = error.source(keyframe.scan, walls.cell, LocalizerSettings())
        return Rays.of_scan(keyframe.scan, source)

    def arbitrary_poses(count: int) -> Floats:
        positions = random.choice(floor, count)
        yaws = random.uniform(-np.pi, np.pi, count)
        return np.column_stack([positions.real, positions.imag, yaws])

    def totals_near(keyframe: TrueKeyframe, poses: Floats) -> Floats:
        """A track is pulled onto the nearest walls, be it right or wrong."""
        poses, _ = refine(walls, error, rays_of(keyframe), poses)
        return classify(walls, rays_of(keyframe), poses, error).totals

    viewed = [drive.keyframes[index] for index in random.integers(len(drive.keyframes), size=VIEWS)]
    totals = np.array(
        [
            totals_near(keyframe, np.vstack([keyframe.pose, arbitrary_poses(ARBITRARY_POSES)]))
            for keyframe in viewed
        ]
    )
    lined_up = []
    for keyframe in viewed[:LINED_UP_VIEWS]:
        starts = arbitrary_poses(1) + random.normal(0, USUAL_DEVIATIONS, (TRIES, 3))
        tried = totals_near(keyframe, starts)
        lined_up.append(tried[tried[:, Outcome.HIT].argmax()])

    searches = []
    for length in lengths:
        first = random.integers(max(len(drive.keyframes) - length, 1))
        stretch = drive.keyframes[first : first + length]
        poses_by_odometry = _drifted([keyframe.pose for keyframe in stretch], random)
        newest = poses_by_odometry[-1]
        rays = Rays.joined(
            [
                rays_of(keyframe).seen_from(newest.step_to(pose))
                for keyframe, pose in zip(stretch, poses_by_odometry, strict=True)
            ]
        )
        places = finish(best_places(search, walls, error, rays, seeds=np.empty((0, 3))))
        errors = offsets(places.poses, np.array(stretch[-1].pose))
        is_true = np.hypot(errors[:, 0], errors[:, 1]) < SAME_PLACE_DISTANCE
        is_true &= (np.abs(errors[:, 2]) < SAME_PLACE_ANGLE) & drive.is_on_map
        searches.append(SearchSample(places.totals, is_true, rays.surfaces.sum(), length))
    right_views = totals[:, 0] if drive.is_on_map else totals[:0, 0]
    return Samples(
        right_views, np.concatenate(totals[:, 1:]), np.array(lined_up), searches, drive.is_restocked
    )


def _drifted(true_poses: list[Pose], random: np.random.Generator) -> list[Pose]:
    poses = [Pose()]
    for before, after in pairwise(true_poses):
        step = before.step_to(after).compose(Pose(*random.normal(0, STEP_ERRORS)))
        poses.append(poses[-1].compose(step))
    return poses
