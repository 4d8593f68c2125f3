"""`trajectory.tum` and `poses.csv`, written a line at a time."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from betamhe_ros.formats.ros.quaternions import quaternion_from_yaw
from betamhe_ros.localization.outputs import Localization

TRAJECTORY_FILE = "trajectory.tum"
POSES_FILE = "poses.csv"
POSES_HEADER = "time,x,y,yaw,var_x,cov_xy,var_y,var_yaw,status,reliability\n"


def tum_line(localization: Localization) -> str:
    """`time x y z qx qy qz qw`, or nothing if there is no pose."""
    if localization.pose is None:
        return ""
    x, y, yaw = localization.pose
    _, _, qz, qw = quaternion_from_yaw(yaw)
    return f"{float(localization.time)!r} {x:.9f} {y:.9f} 0 0 0 {qz:.9f} {qw:.9f}\n"


def poses_line(localization: Localization) -> str:
    """A row under `POSES_HEADER`. Without a pose, its columns and the covariance's are empty."""
    time = float(localization.time)
    status = f"{localization.status.value},{localization.reliability:.6f}"
    if localization.pose is None or localization.covariance is None:
        return f"{time!r},,,,,,,,{status}\n"
    x, y, yaw = localization.pose
    (var_x, cov_xy, _), (_, var_y, _), (_, _, var_yaw) = localization.covariance.tolist()
    return (
        f"{time!r},{x:.9f},{y:.9f},{yaw:.9f},"
        f"{var_x:.9g},{cov_xy:.9g},{var_y:.9g},{var_yaw:.9g},{status}\n"
    )


class TrajectoryWriter:
    """Both files in `folder`. Use it in a `with`, or call `close`."""

    def __init__(self, folder: Path) -> None:
        with ExitStack() as files:
            self._tum, self._poses = (
                files.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
                for name in (TRAJECTORY_FILE, POSES_FILE)
            )
            self._poses.write(POSES_HEADER)
            self._files = files.pop_all()

    def add(self, localization: Localization) -> None:
        self._tum.write(tum_line(localization))
        self._poses.write(poses_line(localization))

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> TrajectoryWriter:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
