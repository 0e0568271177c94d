"""The scikit-learn front door."""

import numbers
from typing import Any, Self

import dask
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from .api import embed
from .options import SelfLoops, SolverName
from .runtime import storage
from .runtime.workdir import temporary_folder


class DirectedEmbedding(BaseEstimator):
    """Directed graph embedding, for a square matrix whose entry (i, j) weighs the edge i → j.

    Row i of every fitted array is node i, and is NaN outside the largest weak component. Any other
    input of `embed` works too: rows then follow `nodes_`. The parameters are those of `embed`,
    with `n_components` for `dimensions` and `random_state` for `seed`.

    Attributes
    ----------
    embedding_, field_, flow_ : ndarray of shape (n_nodes, n_components)
    nodes_, density_, divergence_ : ndarray of shape (n_nodes,)
    eigenvalues_ : ndarray of shape (n_components,)
    n_iter_ : int
    """

    def __init__(
        self,
        n_components: int = 3,
        *,
        alpha: float = 1.0,
        regularization: float = 0.0,
        smooth: int = 0,
        self_loops: SelfLoops = "drop",
        solver: SolverName = "auto",
        tol: float = 1e-3,
        max_iterations: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        partitions: int | None = None,
        work_dir: str | None = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.regularization = regularization
        self.smooth = smooth
        self.self_loops = self_loops
        self.solver = solver
        self.tol = tol
        self.max_iterations = max_iterations
        self.random_state = random_state
        self.partitions = partitions
        self.work_dir = work_dir

    def fit(self, X: Any, y: object = None) -> Self:
        """Embed the graph X. `y` is ignored."""
        options = self.get_params()
        dimensions, seed = options.pop("n_components"), options.pop("random_state")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        folder = temporary_folder(self.work_dir)
        try:
            result = embed(X, dimensions, out=f"{folder}/result", seed=seed, **options)
            nodes = result.nodes[["node", "density", "divergence"]].compute()
            vectors = dask.compute(result.coordinates, result.field, result.flow)
        finally:
            storage.remove(folder)
        self.embedding_: np.ndarray = vectors[0]
        self.field_, self.flow_ = vectors[1:]
        self.nodes_, self.density_, self.divergence_ = (nodes[name].to_numpy() for name in nodes)
        self.eigenvalues_ = result.eigenvalues
        self.n_iter_ = result.manifest["solver"]["iterations"]
        self.n_features_in_ = len(nodes)
        return self

    def fit_transform(self, X: Any, y: object = None) -> np.ndarray:
        """Embed the graph X, and return the coordinates."""
        return self.fit(X).embedding_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.pairwise = tags.input_tags.positive_only = True
        return tags
