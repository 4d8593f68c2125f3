"""Which points of a cloud belong to one object."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Floats


def cluster_labels(points: Floats, gap: float) -> NDArray[np.intp]:
    """Number the clusters from 0. A chain of steps of at most `gap` joins the points of each."""
    if dbscan := load_dbscan():
        return np.asarray(dbscan(eps=gap, min_samples=1, algorithm="kd_tree").fit(points).labels_)
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    tree = cKDTree(points)
    neighbours = tree.sparse_distance_matrix(tree, gap, output_type="coo_matrix")
    return np.asarray(connected_components(neighbours, directed=False)[1])


@cache
def load_dbscan() -> Any:
    """Import scikit-learn's DBSCAN, which takes a second. The result is None if that fails.

    Ubuntu 22.04's scikit-learn 0.23 uses `np.float`, which NumPy 1.24 removed.
    """
    try:
        from sklearn.cluster import DBSCAN
    except (ImportError, AttributeError):
        return None
    return DBSCAN
