"""Choose the graph among an AnnData's matrices, and write it as edges."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ....options import Reading
from ...arrow import from_numpy, to_numpy
from ...files import File
from ..converted import Converted, spool_edges
from ..matrices.sparse import matrix_edges
from ..parquet import spool
from .access import Annotated, opened

_DISTANCES = re.compile(r"(?i)distance|(?<![a-z])dists?(?![a-z])")
# scVelo keeps its cosines in `uns`, beside these two companions.
_COSINES = re.compile(r".*_graph")
_COMPANIONS = re.compile(r".*_graph_(neg|uncertainties)")
_SAMPLED_ROWS = 200
_MOST_NEIGHBOURS = 500
# Of a weight with its ends' common neighbours. Affinities have 0 or more.
_CORRELATION_OF_DISTANCES = -0.15


def convert_h5ad(file: File, reading: Reading, folder: str) -> Converted:
    with opened(file) as cells:
        rows, form, warnings = _edges(cells, reading)
    return spool_edges(rows, cells.names, form, file, folder, warnings)


def convert_anndata(adata: Any, reading: Reading, folder: str) -> Converted:
    cells = Annotated.of(adata)
    rows, form, warnings = _edges(cells, reading)
    return spool_edges(rows, cells.names, form, cells.label, folder, warnings)


def convert_obs(file: File, reading: Reading, folder: str) -> Converted:
    """Write what `obs` says of each cell, as a table of nodes."""
    with opened(file) as cells:
        columns = {key: pa.array(cells.series(key)) for key in cells.keys("obs") if key != "node"}
    spool(pa.table({"node": cells.names} | columns), f"{folder}/obs")
    return Converted("AnnData's obs", [File.at(f"{folder}/obs", str(file))])


def _edges(cells: Annotated, reading: Reading) -> tuple[pa.Table, str, list[str]]:
    """Return the edges, where they were in words, and warnings."""
    slot, key = _choose(cells, reading.graph)
    name = f"{slot}[{key!r}]"
    matrix = cells.read(slot, key)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    matrix = matrix if hasattr(matrix, "tocoo") else np.asarray(matrix)
    rows = matrix_edges(matrix, reading.drop_invalid or bool(reading.where))
    source, target, weight = (to_numpy(column.chunk(0)) for column in rows.columns)
    warnings = []
    if not reading.unweighted and (_DISTANCES.search(key) or _are_distances(matrix)):
        warnings.append(
            f"{name} seems to hold distances, but was read as affinities, so far cells weigh the "
            "most. Choose connectivities or transitions with --graph, or add --unweighted."
        )
    if slot == "uns" and _COSINES.fullmatch(key):
        warnings.append(
            f"{name} holds only scVelo's positive cosines, so a step never goes against the "
            "velocity. For its own walk, put scvelo.utils.get_transition_matrix(adata) into obsp."
        )
    ends = (pa.DictionaryArray.from_arrays(from_numpy(x), cells.names) for x in (source, target))
    table = pa.Table.from_arrays([*ends, from_numpy(weight)], rows.column_names)
    return table, f"AnnData, {name}", warnings


def _choose(cells: Annotated, wanted: str | None) -> tuple[str, str]:
    """Return the slot and the key of the graph."""
    slots = {key: x for x in ("uns", "obsp") for key in cells.keys(x) if cells.is_square(x, key)}
    plausible = [x for x in slots if not (_DISTANCES.search(x) or _COMPANIONS.fullmatch(x))]
    if wanted in slots or (wanted is None and len(plausible) == 1):
        key = wanted or plausible[0]
        return slots[key], key
    listed = ", ".join(map(repr, sorted(slots)))
    if not slots:
        problem = "has no graph in obsp. Put a matrix of transitions or connectivities there"
    elif wanted is not None:
        problem = f"has no graph {wanted!r}. Give --graph one of {listed}"
    elif plausible:
        several = ", ".join(map(repr, sorted(plausible)))
        problem = f"has several graphs: {several}. Choose one with --graph"
    else:
        problem = (
            f"has only {listed}, and distances are no affinities. Compute connectivities or "
            "transitions, or take only who is whose neighbour, with --graph and --unweighted"
        )
    raise InputError(f"{cells.label} {problem}.")


def _are_distances(matrix: Any) -> bool:
    """Whether weights are the same both ways, and less where the ends share more neighbours."""
    from scipy.sparse import csr_array

    A = csr_array(matrix, dtype=float)
    lengths = np.diff(A.indptr)
    usable = np.flatnonzero((lengths > 2) & (lengths <= _MOST_NEIGHBOURS))
    correlations = []
    for row in usable[:: 1 + len(usable) // _SAMPLED_ROWS]:
        entries = slice(*A.indptr[row : row + 2])
        others = (A.indices[entries] != row) & (A.data[entries] > 0)
        near, weights = A.indices[entries][others], A.data[entries][others]
        theirs = A[near]
        back = theirs[:, [row]].toarray()[:, 0]
        if not np.allclose(back[back > 0], weights[back > 0], rtol=1e-3, atol=0):
            return False
        shared = (theirs[:, near] > 0).sum(axis=1)
        if len(near) > 2 and shared.std() and weights.std():
            correlations.append(np.corrcoef(weights, shared)[0, 1])
    enough = len(correlations) > _SAMPLED_ROWS / 10
    return enough and bool(np.mean(correlations) < _CORRELATION_OF_DISTANCES)
