"""Changed cells, gathered into the places that a person would go and look at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from betamhe_ros.commissioning.mapping.plane import tree_of
from betamhe_ros.registration.geometry import Points

_LINK = 0.2  # m, the side of the squares that are one patch if they touch


@dataclass(frozen=True, eq=False)
class Patch:
    cells: Points  # their middles

    @property
    def middle(self) -> complex:
        """Of its cells, the one nearest to their mean."""
        return self.cells.item(np.abs(self.cells - self.cells.mean()).argmin())

    @property
    def extent(self) -> float:
        """In m, from one end to the other."""
        end = self.cells[np.abs(self.cells - self.middle).argmax()]
        return float(np.abs(self.cells - end).max())


def patches_of(cells: Points) -> list[Patch]:
    """The longest first."""
    if not len(cells):
        return []
    squares, square_of = np.unique(np.round(cells / _LINK), return_inverse=True)
    pairs = tree_of(squares).query_pairs(1.5, output_type="ndarray")
    touching = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(squares),) * 2)
    labels = connected_components(touching, directed=False)[1][square_of]
    parts = np.split(cells[labels.argsort()], np.bincount(labels).cumsum()[:-1])
    return sorted(map(Patch, parts), key=lambda patch: -patch.extent)
