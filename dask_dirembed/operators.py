"""The graph and the method's four diffusion operators, as public objects that act on Dask arrays.

Each operator is a diagonal scaling of A or S. One SPMD run computes the scales, and ordinary tasks
then apply the operator.
"""

import uuid
from dataclasses import dataclass, field
from functools import partial
from posixpath import dirname
from typing import Any

import dask.array as da
import numpy as np

from .errors import InputError
from .graph.dask_arrays import LazyProduct, save_scales, side_array
from .graph.stored_graph import StoredGraph
from .method.diffusion import OperatorName, Operators
from .options import Compute, Method
from .options.keyword_messages import keyword_messages
from .pipeline.budget import Footprint
from .pipeline.context import JobContext, LocalPart
from .pipeline.job import cluster
from .runtime.checkpoints import Checkpoints
from .runtime.failures import expected_failures
from .runtime.progress import Progress
from .storage.workdir import WorkDir


def prepare_operator(graph: StoredGraph, name: OperatorName, method: Method) -> LazyProduct:
    """Compute and store an operator's diagonal scales, and return its lazy product."""
    work = WorkDir(dirname(graph.folder))
    prepare = partial(_prepare, name, method, f"{work.path}/{uuid.uuid4().hex}")
    with expected_failures(), cluster(Compute(), Progress(), [], work.path) as runner:
        context = JobContext(runner, graph, work, Checkpoints(work.path, ""))
        return context.run_spmd(prepare, graph.largest, Footprint("An operator on"))


def _prepare(name: OperatorName, method: Method, folder: str, part: LocalPart) -> LazyProduct:
    """Save the operator's scales on each rank, and return the product that reads them."""
    H = Operators(part.A, part.S, method.regularization).named(name, method.alpha)
    references = save_scales(H.moves, H.stays, folder)
    directed = H.moves.blocks is part.A.blocks
    return LazyProduct(
        part.region.graph, "A" if directed else "S", folder, H.moves.constant, references
    )


class Operator:
    """An n by n operator on node values. Its rows and columns follow `Graph.nodes`.

    Examples
    --------
    On a one-way ring, a step of H_aa takes each node's value from the next node.

    >>> import numpy as np
    >>> graph = read_graph(np.roll(np.eye(4), 1, axis=1))
    >>> (graph.h_aa() @ graph.nodes).compute()
    array([1., 2., 3., 0.])
    """

    def __init__(self, product: LazyProduct) -> None:
        self._product = product

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self._product.graph.size, self._product.graph.size

    def __matmul__(self, values: Any) -> da.Array:
        """Apply the operator lazily. `operator @ values` does the same.

        Parameters
        ----------
        values
            A Dask or NumPy array with a row for each node, chunked in any way.

        Returns
        -------
        dask.array.Array
            Of the same shape.
        """
        X = values if isinstance(values, da.Array) else da.from_array(np.asarray(values))
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        if X.ndim == 0 or len(X) != self.shape[0] or X.dtype.kind not in "biuf":
            raise InputError(
                f"The operator takes real values for {self.shape[0]:,} nodes, in the order of "
                f"`graph.nodes`, but got {X.dtype} of shape {X.shape}."
            )
        columns = X.rechunk(dict.fromkeys(range(1, X.ndim), -1)).reshape(len(X), -1)
        product: da.Array = self._product.apply(columns).reshape(X.shape)
        return product

    dot = __matmul__


@dataclass(frozen=True)
class Graph:
    """The largest weak component of a graph, in an order that keeps neighbours close.

    The operators take `alpha` and `regularization` as `embed` does.

    Attributes
    ----------
    affinity : dask.array.Array
        A, whose chunks are CSR row blocks. Multiply with `affinity.dot(X)`.
    nodes : dask.array.Array
        The id of each row, chunked alike.

    Examples
    --------
    >>> import numpy as np
    >>> graph = read_graph(np.array([[0, 2], [1, 0]]))
    >>> graph.affinity.dot(np.ones(2)).compute()
    array([2., 1.])
    >>> (graph.h_ss(alpha=0) @ np.array([1, 0])).compute()
    array([0., 1.])
    """

    affinity: da.Array
    nodes: da.Array
    _stored: StoredGraph | None = field(default=None, repr=False)

    @property
    def sides(self) -> da.Array | None:
        """With `bipartite`, "source" or "target" for each of `nodes`. Otherwise None."""
        return side_array(self._stored) if self._stored and self._stored.ids.first_target else None

    def h_ss(self, alpha: float = 1.0, regularization: float = 0.0) -> Operator:
        """Return the operator of diffusion, whose eigenvectors are the coordinates.

        It is diag(V 1)⁻¹ V, with V = Q^-α S Q^-α.

        Returns
        -------
        Operator
        """
        return self._operator("h_ss", alpha, regularization)

    def h_aa(self, alpha: float = 1.0, regularization: float = 0.0) -> Operator:
        """Return the operator of diffusion and advection.

        It is diag(T 1)⁻¹ T, with T = P^-α A P^-α. A sink's row is the identity's.

        Returns
        -------
        Operator
        """
        return self._operator("h_aa", alpha, regularization)

    def h_as(self, alpha: float = 1.0, regularization: float = 0.0) -> Operator:
        """Return the operator of diffusion with sources and sinks.

        It is diag(T 1)⁻¹ P^-α S P^-α. A sink's row is the identity's.

        Returns
        -------
        Operator
        """
        return self._operator("h_as", alpha, regularization)

    def h_sa(self, alpha: float = 1.0, regularization: float = 0.0) -> Operator:
        """Return the operator of diffusion and advection, with sources and sinks.

        It is diag(V 1)⁻¹ Q^-α A Q^-α.

        Returns
        -------
        Operator
        """
        return self._operator("h_sa", alpha, regularization)

    @keyword_messages()
    def _operator(self, name: OperatorName, alpha: float, regularization: float) -> Operator:
        if self._stored is None:
            raise InputError("Operators need a graph that comes from `read_graph`.")
        method = Method(alpha=alpha, regularization=regularization)
        return Operator(prepare_operator(self._stored, name, method))
