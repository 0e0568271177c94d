"""The Python function `embed`."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

from ...options import (
    AllowedVerdict,
    Components,
    FieldEstimator,
    Options,
    ReadingKeywords,
    SolverName,
)
from ...options.group import default
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import path_of
from ...storage.fs import Location
from .result import Embedding
from .workflow import Embed


@keyword_messages()
def embed(
    edges: Any,
    dimensions: int | Literal["auto"] = default(3),
    *,
    out: Location | None = None,
    overwrite: bool = False,
    auto: bool = False,
    direction: bool = False,
    components: Components = default("largest"),
    alpha: float = default(1.0),
    regularization: float = default(0.0),
    smooth: int = default(0),
    estimator: FieldEstimator = default("paper"),
    metric: bool = False,
    positions: Any = None,
    position_columns: str | Sequence[str] | None = None,
    solver: SolverName = "auto",
    tol: float = 1e-3,
    max_iterations: int | None = None,
    seed: int = 0,
    warm_start: Embedding | Location | None = None,
    follow: Embedding | Location | None = None,
    max_change: float | AllowedVerdict | None = None,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Embedding:
    """Compute a spectral embedding of a directed graph, with its density and vector field.

    The coordinates are eigenvectors of a random walk on the symmetrised graph, as in a diffusion
    map. The field describes the edges' directions in those coordinates.

    Runs on the current Dask client, or else on this machine's threads.

    Parameters
    ----------
    edges
        A file, folder, glob or URL, or a list of them; a pandas, Dask, polars or Arrow table; a
        series grouped by source and target; a NetworkX or igraph graph; an AnnData; or a square
        matrix whose entry (i, j) is the weight of the edge i → j.
    dimensions
        How many coordinates to find, or "auto" to choose from the spectrum.
    out, overwrite
        Where to store the result, and whether it may replace an existing one. By default it stays
        in a temporary folder until Python exits.
    auto
        Choose those of `dimensions`, `alpha`, `regularization`, `smooth` and `estimator` that are
        not given, and imply `direction`. The manifest's `auto` has the reasons.
    direction
        Also fit a ranking, the column `potential`, and a circulation to the edges' directions. The
        manifest's `direction` scores them, and `predict` uses them.
    source, target, weight, unweighted
        The columns to read, by name or by position from 1. Common names are detected.
    where, drop_invalid
        Keep only the rows that pass comparisons such as "trips > 0"; skip bad rows.
    merge_ids
        Make one node of ids that differ only in case, Unicode form, blanks, padding zeros or a
        final full stop.
    bipartite
        Whether sources and targets are two kinds of node, so that user 7 is not item 7. The result
        then has a column `side`. By default they are not, with a warning if the columns suggest so.
    matrix, sheet, member
        Whether a table is a matrix, where that is unclear; which sheet of a workbook to read; and
        which files of an archive.
    graph
        Which matrix of an AnnData's `obsp` to read, if it has several. The ids are its `obs_names`.
    walks, wide_walks, missing
        Count transitions: in an event log's columns (id, order, state), or along each row's
        columns (first, last). `missing` is the state that marks a gap.
    ties
        "rows", or a column, to order the events of a walk or a track that have the same time.
    tracks, cell, max_gap
        Count moves between grid cells, from the columns (id, time, x, y, ...) of trajectories.
        `cell` is the cells' width, such as 0.5 or "200km". A pause over `max_gap` breaks a track.
    delimiter, header, skip_lines, comments, quotes, decimal, encoding
        The format of a text file, where it cannot be detected.
    self_loops
        Whether to "drop" them from the graph or "keep" them. Either way they give `self_weight`.
    components
        With several weak components, embed the "largest" or "each", or raise an "error".
        With `tracks`, the default is "each".
    alpha
        The exponent of the density normalisation, from 0 to 1. At 1 the coordinates do not depend
        on the sampling density, and 0 gives the ordinary random walk.
    regularization
        Add a weak link between every two nodes, in total this share of the mean degree at each.
    smooth
        How many times to average field, flow and divergence over neighbours.
    estimator
        "skew" finds the field without dividing by out-degrees, which suits sparse counts.
    metric
        Also compute each node's Riemannian metric and speed, the intrinsic dimension, and the share
        of the edges' asymmetry that the field explains.
    positions, position_columns
        A table of ids and known coordinates, in which field and flow are also given; and which of
        its columns to take, the ids first. For an AnnData, also a key of `obsm`, such as "X_umap".
    solver, tol, max_iterations, seed
        How to find the eigenvectors. Each residual ends below `tol` times (1 - eigenvalue).
    warm_start
        A previous result, or its path. The solve starts from it, and the axes keep its signs.
    follow
        A previous result, or its path, which may be `out`. Its options are kept, and the axes are
        rotated onto its axes, so that the two can be compared. The manifest's `change` says how far
        they differ, and the column `potential_change` says where.
    max_change
        With `follow`, raise a `ChangeError` if the input has changed by a larger share than this,
        or if the verdict is worse than "none" or "local".
    partitions, work_dir
        The number of row blocks, and a folder for them that all workers share.

    Returns
    -------
    Embedding
        The stored result, with a row for each node.

    Raises
    ------
    InputError, ConvergenceError, ClusterError, ChangeError
        No result is written.

    Examples
    --------
    On a one-way ring, the coordinates form a circle and the field runs round it.

    >>> import pandas as pd
    >>> ring = pd.DataFrame({"src": range(12), "dst": [*range(1, 12), 0]})
    >>> result = embed(ring, dimensions=2)
    >>> result
    <Embedding of 12 of 12 nodes in 2 dimensions>
    >>> result.eigenvalues.round(3)
    array([0.866, 0.866])
    """
    options = Options.of(
        auto=auto,
        direction=direction,
        dimensions=dimensions,
        components=components,
        alpha=alpha,
        regularization=regularization,
        smooth=smooth,
        estimator=estimator,
        metric=metric,
        positions=positions,
        position_columns=position_columns,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        seed=seed,
        warm_start=warm_start and path_of(warm_start),
        follow=follow and path_of(follow),
        max_change=max_change,
        partitions=partitions,
        work_dir=work_dir,
        **checked_reading(reading),
    )
    return Embedding(call(Embed, edges, out, overwrite, options))
