"""The warehouse recordings as the paper's group published them: a pickled array in an .npz."""

from __future__ import annotations

import pickle
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.preprocessing.clock import MAX_STAMP
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Scan, Velocity
from betamhe_ros.registration.geometry import Pose, wrap

# The files hold bare ranges. These describe their lidar.
_ANGLE_MIN = -2.09442138672  # rad
_ANGLE_INCREMENT = 0.00581718236208  # rad
_RANGE_MIN = 0.05  # m
_RANGE_MAX = 25.0  # m
_SHAPES = {"time": (), "control": (2,), "state": (3,), "lidar": (721,)}
_MAX_BYTES = 2**30  # unpacked; a published run has 14 MB
_MALFORMED = (
    pickle.UnpicklingError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    MemoryError,
    RuntimeError,
)


class _Inert:
    """Stands in for NumPy's classes. It only keeps the state that the pickle gives it."""

    def __init__(self, *_: object) -> None:
        self.state: Any = None

    def __setstate__(self, state: object) -> None:
        self.state = state


class _DataUnpickler(pickle.Unpickler):
    """Builds lists, dicts, numbers and text. It imports nothing, and calls only `_Inert`."""

    def find_class(self, module: str, name: str) -> type:
        if module.partition(".")[0] == "numpy" and name in ("_reconstruct", "ndarray", "dtype"):
            return _Inert
        raise InputError(f"its pickle asks to run {module}.{name}, which no recording needs")


def read_recording(path: Path) -> list[Event]:
    """The mounting, then for each scan: itself, the true pose and the command."""
    try:
        entries = [(index, entry) for index, entry in enumerate(_unpickled(path)) if entry]
        if not entries:
            raise InputError("it holds no scan")
        return [WAREHOUSE_MOUNTING, *(event for each in entries for event in _events(*each))]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except _MALFORMED as error:  # InputError is a ValueError
        raise InputError(f"{path} is not a published warehouse recording: {error}") from None


def _unpickled(path: Path) -> list[Any]:
    with zipfile.ZipFile(path) as archive:
        if "arr_0.npy" not in archive.namelist():
            raise InputError("it has no array arr_0")
        if archive.getinfo("arr_0.npy").file_size > _MAX_BYTES:
            raise InputError(f"it unpacks to more than the limit of {_MAX_BYTES // 2**30} GiB")
        with archive.open("arr_0.npy") as file:
            np.lib.format.read_magic(file)
            if not np.lib.format.read_array_header_1_0(file)[2].hasobject:
                raise InputError("arr_0 holds plain numbers instead of an entry for each scan")
            # Python 2 wrote it. The last part of an array's state is its items.
            return list(_DataUnpickler(file, encoding="latin1").load().state[-1])


def _events(index: int, entry: Any) -> list[Event]:
    values = {}
    for name, shape in _SHAPES.items():
        if not isinstance(entry, dict) or name not in entry:
            raise InputError(f"entry {index} has no {name}")
        values[name] = np.array(entry[name], dtype=float)
        if values[name].shape != shape:
            raise InputError(f"entry {index}: {name} has shape {values[name].shape}, not {shape}")
    time = values["time"].item()
    x, y, yaw = values["state"].tolist()
    if not 0 < time < MAX_STAMP / 4:  # a message's seconds are a signed 32-bit number
        raise InputError(f"entry {index}: {time} is not a time")
    forward, turn = values["control"].tolist()
    return [
        Scan(time, values["lidar"], _ANGLE_MIN, _ANGLE_INCREMENT, _RANGE_MIN, _RANGE_MAX, time),
        TruePose(time, Pose(x, y, wrap(yaw)), time),
        Velocity(0.0, forward, turn, received=time),
    ]
