"""Approximate search by Faiss, with its recall measured against brute force.

The points are sorted into cells by k-means, and a query looks only into the cells nearest to it.
"""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from ..graph.sorting import runs
from ..runtime.progress import announce

# Guess: so many points choose how many cells to look into, and as many others measure the recall.
SAMPLE = 400
# Measured on a million points: a tree's query takes 15 µs in 3 dimensions, and 170 µs in 6.
_DIMENSION_OF_A_QUICK_TREE = 4
# Guess: the sample's error is about 0.005, so the true recall stays above 0.95.
_RECALL_WANTED = 0.97
# Guess: what is still missed then is lost to rounding, and not for lack of cells.
_MOST_CELLS_PROBED = 1 / 2
# Guess: the dimension is estimated from at least so many neighbours.
_NEIGHBOURS_FOR_THE_DIMENSION = 11


@dataclass(frozen=True)
class RoughIndex:
    X: np.ndarray
    count: int  # of the nearest that a query returns
    index: Any
    recall: float = 0

    @classmethod
    def if_it_pays(cls, X: np.ndarray, count: int) -> Self | None:
        """Index distinct points, unless a tree would be quick, or they are too close for Faiss."""
        if X.shape[1] <= _DIMENSION_OF_A_QUICK_TREE:
            return None
        sample = X[np.random.default_rng(0).choice(len(X), 2 * SAMPLE, replace=False)]
        places = _by_brute_force(X, sample, max(count, _NEIGHBOURS_FOR_THE_DIMENSION))
        true = np.sort(_distances(X, sample, places), axis=1)
        if _dimension(true) <= _DIMENSION_OF_A_QUICK_TREE:
            return None
        if not find_spec("faiss"):
            announce(
                "searching exactly, which is slow in so many dimensions; for a quick approximate "
                'search, install the extra `search` on every worker, as in pip install ".[search]"'
            )
            return None
        rough = cls(X, count, _inverted_lists(X))
        limits = true[:, count - 1]
        while rough._recall(sample[:SAMPLE], limits[:SAMPLE]) < _RECALL_WANTED:
            rough.index.nprobe += 1 + rough.index.nprobe // 5
            if rough.index.nprobe > _MOST_CELLS_PROBED * rough.index.nlist:
                return None
        return replace(rough, recall=rough._recall(sample[SAMPLE:], limits[SAMPLE:]))

    def query(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return distances in float64, and places, as a k-d tree does."""
        single = points.astype(np.float32)
        # Queries that follow one another should read the same cells.
        order = np.argsort(self.index.quantizer.assign(single, 1)[:, 0], kind="stable")
        places = np.empty((len(points), self.count), np.int64)
        places[order] = self.index.search(single[order], self.count)[1]
        if (short := (places < 0).any(axis=1)).any():  # an outlier's cells can hold too few
            places[short] = _by_brute_force(self.X, points[short], self.count)
        distance = _distances(self.X, points, places)
        order = np.argsort(distance, axis=1, kind="stable")
        return np.take_along_axis(distance, order, 1), np.take_along_axis(places, order, 1)

    def _recall(self, points: np.ndarray, limits: np.ndarray) -> float:
        """A point's finding itself does not count."""
        return float(np.mean(self.query(points)[0][:, 1:] <= limits[:, None]))


def _inverted_lists(X: np.ndarray) -> Any:
    import faiss

    faiss.omp_set_num_threads(1)  # each of a worker's threads has a task
    n, d = X.shape
    # Offsets from a cell's centre in float16 are scanned up to twice as fast as the points.
    index = faiss.index_factory(d, f"IVF{int(2 * n**0.5)},SQfp16")
    # Rough cells serve as well as converged ones.
    index.cp.niter, index.cp.max_points_per_centroid, index.cp.min_points_per_centroid = 6, 40, 1
    single = X.astype(np.float32)
    index.train(single)
    index.add(single)
    return index


def _by_brute_force(X: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    return NearestNeighbors(algorithm="brute").fit(X).kneighbors(points, count, False)


def _distances(X: np.ndarray, points: np.ndarray, places: np.ndarray) -> np.ndarray:
    some = runs(len(points), 1 + (1 << 14) // places.shape[1])
    return np.vstack([np.linalg.norm(X[places[s]] - points[s, None], axis=2) for s in some])


def _dimension(distances: np.ndarray) -> float:
    """Return the points' typical local dimension, by Levina and Bickel's estimator."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(1 / np.median(np.log(distances[:, -1:] / distances[:, 1:-1]).mean(axis=1)))
