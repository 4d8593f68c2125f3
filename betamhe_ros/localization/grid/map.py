"""An occupancy grid: the site's walls, as a mapping program drew them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Points, Pose

UNKNOWN = -1
FREE = 0
OCCUPIED = 1


def middles(rows: NDArray[np.integer], columns: NDArray[np.integer], size: float) -> Points:
    """Of square cells, from the corner of the first."""
    return np.asarray((columns + 0.5 + 1j * (rows + 0.5)) * size, dtype=complex)


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells[row, column]` is `UNKNOWN`, `FREE` or `OCCUPIED`.

    `origin` is the outer corner of cell [0, 0] in the map. Columns run along its x axis, and rows
    along its y axis.
    """

    cells: NDArray[np.int8]
    resolution: float  # m
    origin: Pose

    def centres(self, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Points:
        """The middles of cells, in the map."""
        return self.origin.transform(middles(rows, columns, self.resolution))

    def walls(self) -> Points:
        return self.centres(*np.nonzero(self.cells == OCCUPIED))
