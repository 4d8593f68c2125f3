"""The landmarks and the grid of one floor, as a pair that can be told from any other."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap

# Lengths and angles are rounded to this many decimals for the fingerprint, because the yaw of a
# grid's origin comes back from a message's quaternion with its last digits changed.
_DECIMALS = 4
_FINGERPRINT_BYTES = 8


@dataclass(frozen=True, eq=False)
class SiteMaps:
    landmarks: LandmarkMap
    grid: Grid | None

    @property
    def is_empty(self) -> bool:
        return self.grid is None and len(self.landmarks) == 0

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the contents, which is the same whichever file or topic they came from."""
        digest = hashlib.blake2b(digest_size=_FINGERPRINT_BYTES)
        digest.update(_rounded(self.landmarks.positions))
        if self.grid is not None:
            layout = [*self.grid.cells.shape, self.grid.resolution, *self.grid.origin]
            digest.update(_rounded(np.array(layout)))
            digest.update(np.ascontiguousarray(self.grid.cells, dtype=np.int8).data)
        return digest.hexdigest()


def _rounded(values: np.ndarray) -> bytes:
    return bytes(np.rint(values * 10**_DECIMALS).astype("<i8").tobytes())
