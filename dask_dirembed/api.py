"""The Python front door."""

import warnings
from dataclasses import dataclass
from typing import Any, Unpack

import dask.array as da

from . import pipeline
from .errors import EmbeddingWarning
from .graph.collection import affinity_array, node_array
from .options import Components, Options, ReadingKeywords, SolverName
from .result import Embedding
from .runtime.failures import expected_failures
from .runtime.progress import Progress
from .runtime.storage import Location
from .runtime.workdir import temporary_folder


def embed(
    edges: Any,
    dimensions: int = 3,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    components: Components = "largest",
    alpha: float = 1.0,
    regularization: float = 0.0,
    smooth: int = 0,
    solver: SolverName = "auto",
    tol: float = 1e-3,
    max_iterations: int | None = None,
    seed: int = 0,
    warm_start: Location | None = None,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Embedding:
    """Recover each node's coordinates, the sampling density and the vector field.

    Runs on the current Dask client, or else on this machine's threads.

    Parameters
    ----------
    edges
        A file, folder, glob or URL, or a list of them; a pandas, Dask or Arrow table; a NetworkX
        graph; or a square matrix whose entry (i, j) is the weight of the edge i → j.
    dimensions
        How many coordinates to find.
    out, overwrite
        Where to store the result, and whether it may replace an earlier one. By default it stays
        in a temporary folder until Python exits.
    source, target, weight, unweighted
        The columns to read, by name or by position from 1. The usual names are found unaided.
    where, drop_invalid
        Keep only the rows that pass comparisons such as "trips > 0"; skip bad rows.
    walks, wide_walks, missing
        Count transitions: in an event log's columns (id, order, state), or along each row's
        columns (first, last). `missing` is the state that marks a gap.
    delimiter, header, skip_lines, comments, decimal, encoding
        For a text file that leaves these unclear.
    self_loops
        Whether to "drop" them from the graph or "keep" them. Either way they give `self_weight`.
    components
        With several weak components, embed the "largest" or raise an "error".
    alpha
        From 0 to 1: how far to take the sampling density out of the coordinates.
    regularization
        Link all nodes weakly, by this share of the mean degree. Try 0.25 if you are warned to.
    smooth
        How many times to average field, flow and divergence over neighbours.
    solver, tol, max_iterations, seed
        How to find the eigenvectors. Each residual ends below `tol` times (1 - eigenvalue).
    warm_start
        An earlier result. The solve starts from its coordinates, and its axes keep their signs.
    partitions, work_dir
        The number of row blocks, and a folder for them that all workers share.

    Raises
    ------
    InputError, ConvergenceError, ClusterError
        No result is written.
    """
    options = Options.of_call(**locals())
    with expected_failures():
        path = f"{temporary_folder(options.compute.work_dir)}/result" if out is None else out
    manifest = pipeline.run(edges, path, options, overwrite, Progress()).manifest
    for text in manifest["warnings"]:
        warnings.warn(text, EmbeddingWarning, stacklevel=2)
    return Embedding(path)


def load(path: Location) -> Embedding:
    """Open a stored result."""
    return Embedding(path)


@dataclass(frozen=True)
class Graph:
    """The largest weak component of a graph, in an order that keeps neighbours close."""

    affinity: da.Array
    """A, whose chunks are CSR row blocks. Multiply with `affinity.dot(X)`."""
    nodes: da.Array
    """The id of each row, chunked alike."""


def read_graph(
    edges: Any,
    *,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Graph:
    """Build the partitioned graph that `embed` works on. The arguments are those of `embed`."""
    graph = pipeline.read_graph(edges, Options.of_call(**locals()), Progress())
    return Graph(affinity_array(graph), node_array(graph))
