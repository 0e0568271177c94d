"""The scikit-learn estimator. Pickles name this module, so it must not move."""

import numbers
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Literal, Self, get_args

import dask
import numpy as np
import pandas as pd
import scipy.sparse as sp
from dask.base import tokenize
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .api import load
from .commands.embed.function import embed
from .commands.embed.result import Embedding
from .commands.transform.function import transform
from .errors import EmbeddingWarning, InputError
from .options import Components, FieldEstimator, SelfLoops, SolverName
from .options.group import default
from .options.keyword_messages import keyword_messages
from .results.columns import QUANTITIES, column_names
from .storage import fs
from .storage.workdir import temporary_folder

Output = Literal["default", "pandas", "polars"]

_RANKING = ("potential", "potential_error")
# The estimator's names for parameters of `embed`, to be used in messages.
_OWN_NAMES = {"dimensions": "n_components", "seed": "random_state"}
_PLACED = [quantity.name for quantity in QUANTITIES.values() if quantity.placed]


class DirectedEmbedding(BaseEstimator):
    """Spectral embedding of a directed graph, whose matrix has the weight of i → j at (i, j).

    Row i of every fitted array is node i. It is NaN for a node that was not embedded: by default
    one outside the largest weak component, and with `components="each"` one whose component has
    no more than `n_components` nodes. A table of edges, or any other input of `embed`, works too
    if its columns have the usual names. Rows then follow `nodes_`, which is sorted by id, and not
    the rows of the input. `set_output(transform="pandas")` labels them.

    Parameters
    ----------
    n_components
        How many coordinates to find, or "auto". It is `dimensions` in `embed`.
    auto, direction, alpha, regularization, smooth, estimator, components, self_loops
        What is computed, as in `embed`.
    bipartite
        Whether a table's sources and targets are two kinds of node, as in `embed`. The sources'
        rows then come first, and tables are indexed by side and node.
    solver, tol, max_iterations, partitions, work_dir
        How it is computed, as in `embed`.
    random_state
        Seeds the solver. It is `seed` in `embed`, but may also be None or a `RandomState`.

    Attributes
    ----------
    embedding_, field_, flow_ : ndarray of shape (n_nodes, n_components)
        The coordinates, and the vector field and the total flow in them.
    nodes_, density_, divergence_ : ndarray of shape (n_nodes,)
        Each row's id, its share of the weight, and how much of a source it is.
    sides_ : ndarray of shape (n_nodes,)
        With `bipartite`: "source" or "target" for each row.
    potential_, potential_error_ : ndarray of shape (n_nodes,)
        With `direction` or `auto`: the ranking, and its standard error.
    direction_ : dict
        With `direction` or `auto`: the verdict and its scores, as in the manifest.
    eigenvalues_ : ndarray of shape (n_components,)
        Those of the largest component.
    n_iter_, n_features_in_ : int
        The solver's iterations, and the number of nodes.

    Examples
    --------
    >>> import numpy as np
    >>> ring = np.roll(np.eye(12), 1, axis=1)
    >>> model = DirectedEmbedding(n_components=2).fit(ring)
    >>> model.embedding_.shape
    (12, 2)
    >>> model.transform(ring[:1]).shape  # a new node that points where node 0 does
    (1, 2)
    """

    # Defaults for estimators that were pickled before these parameters existed.
    estimator: FieldEstimator = "paper"
    components: Components = "largest"
    auto = False
    direction = False
    bipartite: bool | None = None

    def __init__(
        self,
        n_components: int | Literal["auto"] = default(3),
        *,
        auto: bool = False,
        direction: bool = False,
        alpha: float = default(1.0),
        regularization: float = default(0.0),
        smooth: int = default(0),
        estimator: FieldEstimator = default("paper"),
        components: Components = "largest",
        self_loops: SelfLoops = "drop",
        bipartite: bool | None = None,
        solver: SolverName = "auto",
        tol: float = 1e-3,
        max_iterations: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        partitions: int | None = None,
        work_dir: str | None = None,
    ) -> None:
        self.n_components = n_components
        self.auto = auto
        self.direction = direction
        self.alpha = alpha
        self.regularization = regularization
        self.smooth = smooth
        self.estimator = estimator
        self.components = components
        self.self_loops = self_loops
        self.bipartite = bipartite
        self.solver = solver
        self.tol = tol
        self.max_iterations = max_iterations
        self.random_state = random_state
        self.partitions = partitions
        self.work_dir = work_dir

    @keyword_messages(**_OWN_NAMES)
    def fit(self, X: Any, y: object = None) -> Self:
        """Embed the graph X. `y` is ignored.

        Returns
        -------
        DirectedEmbedding
            This estimator.
        """
        options = self.get_params()
        dimensions, seed = options.pop("n_components"), options.pop("random_state")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        with _scratch(self.work_dir) as folder:
            result = embed(X, dimensions, out=folder, seed=seed, **options)
            ranking = list(_RANKING) if "direction" in result.manifest else []
            keys = _keys(result)
            nodes = result.nodes[[*keys, "density", "divergence", *ranking]].compute()
            vectors = dask.compute(result.coordinates, result.field, result.flow)
            # Held in memory, so that a pickled estimator can still place new nodes.
            self._stored = {x: fs.read_bytes(f"{folder}/{x}") for x in fs.listing(folder)}
        self._fitted_on = _digest(X) if _is_matrix(X) else None
        self.embedding_: np.ndarray = vectors[0]
        self.field_, self.flow_ = vectors[1:]
        for name in (*_RANKING, "direction", "sides"):
            self.__dict__.pop(f"{name}_", None)
        if "side" in keys:
            self.sides_ = nodes.pop("side").to_numpy()
        self.nodes_, self.density_, self.divergence_, *ranked = (nodes[x].to_numpy() for x in nodes)
        if ranked:
            self.potential_, self.potential_error_ = ranked
            self.direction_ = result.manifest["direction"]
        self.eigenvalues_ = result.eigenvalues
        self.n_iter_ = result.manifest["solver"]["iterations"]
        self.n_features_in_ = len(nodes)
        return self

    def fit_transform(self, X: Any, y: object = None) -> Any:
        """Embed the graph X. `y` is ignored.

        Returns
        -------
        ndarray of shape (n_nodes, n_components)
            The coordinates, in the order of `nodes_`.
        """
        self.fit(X)
        if self._output != "pandas" and _has_another_node_order(X, self.nodes_):
            warnings.warn(
                "The rows follow `nodes_`, which is sorted by id, and not the input's order. "
                'set_output(transform="pandas") labels them.',
                EmbeddingWarning,
                stacklevel=2,
            )
        if self._output == "default":
            return self.embedding_
        index = pd.Index(self.nodes_, name="node")
        if self.bipartite:
            index = pd.MultiIndex.from_arrays([self.sides_, index], names=["side", "node"])
        return self._as_output(pd.DataFrame(self.embedding_, index, self.get_feature_names_out()))

    def transform(self, X: Any, incoming: Any = None) -> Any:
        """Find the coordinates of new nodes. The parameters are those of `place`.

        Returns
        -------
        ndarray of shape (n_new_nodes, n_components)
            NaN for a node without an edge to a known one.
        """
        return self._as_output(self.place(X, incoming)[self.get_feature_names_out()])

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """Name the coordinates. `input_features` is ignored.

        Returns
        -------
        ndarray of shape (n_components,)
            phi_1, phi_2 and so on.
        """
        check_is_fitted(self, "eigenvalues_")
        return np.array(column_names(["phi"], len(self.eigenvalues_)), object)

    def set_output(self, *, transform: Output | None = None) -> Self:
        """Choose what `transform` and `fit_transform` return.

        Parameters
        ----------
        transform
            "default" for an array, "pandas" for a table with the nodes as its index, or "polars".

        Returns
        -------
        DirectedEmbedding
            This estimator.
        """
        # scikit-learn's own mixin would label the nodes' rows with the index of the edges.
        if transform not in (None, *get_args(Output)):
            raise InputError(f"`transform` must be one of {get_args(Output)}, not {transform!r}.")
        self._sklearn_output_config = {"transform": transform or self._output}  # `clone` keeps it
        return self

    @property
    def _output(self) -> str:
        return str(vars(self).get("_sklearn_output_config", {}).get("transform", "default"))

    def _as_output(self, table: pd.DataFrame) -> Any:
        if self._output == "polars":
            return import_module("polars").from_pandas(table)
        return table if self._output == "pandas" else table.to_numpy()

    @keyword_messages(**_OWN_NAMES)
    def place(self, X: Any, incoming: Any = None) -> pd.DataFrame:
        """Place new nodes by their edges to the known ones, without a new solve.

        Parameters
        ----------
        X
            With n known nodes, an m by n matrix of the edges from m new nodes; or the graph's
            square matrix, grown by new nodes at its end. Either gives a row for each of its rows.
            Any other input of `embed` gives a row for each new id, in their order.
        incoming
            For an m by n matrix, the n by m matrix of the edges into the new nodes. Without it
            they are pure sources.

        Returns
        -------
        pandas.DataFrame
            Their coordinates, field, flow, density and divergence, by node.
        """
        check_is_fitted(self, "_stored")
        if incoming is not None and not _is_matrix(X):
            raise InputError(
                "`incoming` goes with a matrix. A table holds edges of both directions."
            )
        edges, requested = self._as_grown_graph(X, incoming) if _is_matrix(X) else (X, None)
        columns = column_names(_PLACED, len(self.eigenvalues_))
        with _scratch(self.work_dir) as folder:
            fs.make_folder(folder)
            for name, data in self._stored.items():
                fs.write_bytes(f"{folder}/{name}", data)
            known = load(folder).nodes.compute().set_index("node")
            if edges is None:
                return known[columns]
            placed = transform(folder, edges, out=f"{folder}-new", work_dir=self.work_dir)
            nodes = placed.nodes.compute().set_index(_keys(placed))[columns]
        if requested is None:
            return nodes
        return pd.concat([known.loc[known["phi_1"].notna(), columns], nodes]).reindex(requested)

    def _as_grown_graph(self, X: Any, incoming: Any) -> tuple[sp.coo_array | None, range]:
        """Return the square matrix with the new nodes appended, and the node of each row of X.

        The matrix is None if X is the one that was fitted, so that no node is new.
        """
        X = sp.coo_array(X if sp.issparse(X) else np.atleast_2d(X))
        n = self.n_features_in_
        m, columns = X.shape
        fitted_on = self._fitted_on
        if fitted_on is None:
            raise InputError("The estimator was fitted on ids, so give new edges as a table too.")
        if incoming is None and m == columns and (m > n or _digest(X) == fitted_on):
            return X if m > n else None, range(m)
        if columns != n or (incoming is not None and np.shape(incoming) != (n, m)):
            raise InputError(
                f"With {n:,} known nodes, X must have {n:,} columns or be square and larger, and "
                f"`incoming` must have its transposed shape. X is {X.shape}."
            )
        into = sp.coo_array((n, m) if incoming is None else incoming)
        return sp.block_array([[None, into], [X, None]]), range(n, n + m)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.pairwise = tags.input_tags.positive_only = True
        return tags


def _keys(result: Embedding) -> list[str]:
    """Return the columns that tell a result's nodes apart."""
    return ["side", "node"] if "side" in result.nodes.columns else ["node"]


def _is_matrix(X: Any) -> bool:
    return isinstance(X, np.ndarray) or sp.issparse(X) or (isinstance(X, list) and np.ndim(X) == 2)


def _has_another_node_order(X: Any, nodes: np.ndarray) -> bool:
    """Whether X is a labelled matrix, or a NetworkX graph, with these nodes in another order."""
    square = isinstance(X, pd.DataFrame) and X.shape[0] == X.shape[1]
    input_nodes = X.index if square else getattr(X, "nodes", ())
    input_order, result_order = (
        list(map(str, x)) for x in (input_nodes, nodes[: len(input_nodes)])
    )
    return input_order != result_order and set(input_order) == set(result_order)


def _digest(matrix: Any) -> str:
    """Hash a matrix's entries, whatever its format, to recognise the one that was fitted."""
    A = sp.csr_array(matrix, dtype=np.float64, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    return tokenize(A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data)


@contextmanager
def _scratch(work_dir: str | None) -> Iterator[str]:
    """Yield a path for a result, in a folder that is removed afterwards."""
    folder = temporary_folder(work_dir)
    try:
        yield f"{folder}/result"
    finally:
        with fs.best_effort_cleanup():
            fs.remove(folder)
