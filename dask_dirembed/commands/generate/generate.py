"""Generate a synthetic graph, and write its edges and ground truth as two Parquet folders."""

import json
import math
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError
from ...options import Compute
from ...results.parts import part_name
from ...runtime.cluster import connect
from ...runtime.failures import expected_failures
from ...runtime.progress import Progress
from ...storage.fs import writing
from . import manifolds, networks
from .options import Generating
from .recipe import GeneratedBlock, Recipe

KINDS: dict[str, Callable[[Recipe, int], GeneratedBlock]] = {
    "sphere": manifolds.sphere,
    "dumbbell": manifolds.dumbbell,
    "octant": partial(manifolds.octant, normal=0),
    "octant-normal": partial(manifolds.octant, normal=1),
    "careers": networks.careers,
    "manifold": manifolds.manifold,
    **{f"box{d}": partial(manifolds.box, dimensions=d) for d in (3, 4, 5, 6)},
    "social": networks.social,
    "roads": networks.roads,
    "rough-roads": partial(networks.roads, unevenness=2),
    "web": networks.web,
    "citations": networks.citations,
    "hubs": networks.hubs,
}
_TABLES = ("edges", "truth")
# This file marks a folder as generated, and so as safe to overwrite.
_MARKER = "_generated.json"


def generate(
    options: Generating, folder: Path, overwrite: bool, compute: Compute, progress: Progress
) -> int:
    """Write `folder/edges` and `folder/truth`, one task for each block. Returns the edge count."""
    for table in _TABLES:
        _check_replaceable(folder / table, overwrite)
    recipe = Recipe(options.nodes, options.seed)
    with expected_failures():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.absolute()) as draft:
            progress.stage("generate")
            with connect(compute, progress) as runner:
                runner.require([draft], {})
                rows = runner.map(partial(_write_block, options, draft), range(recipe.blocks))
            for table in _TABLES:
                Path(draft, table, _MARKER).write_text(
                    json.dumps({"simulated": True} | vars(options))
                )
                shutil.rmtree(folder / table, ignore_errors=True)
                Path(draft, table).rename(folder / table)
    return sum(rows)


def _check_replaceable(table: Path, overwrite: bool) -> None:
    """Raise unless the table is absent, or was generated and may be overwritten."""
    if not table.exists():
        return
    marker = table / _MARKER
    if not marker.exists() or not set(table.iterdir()) <= {marker, *table.glob("part-*")}:
        raise InputError(f"{table} holds files that were not generated. Choose another folder.")
    if not overwrite:
        raise InputError(f"{table} already exists. Add --overwrite, or choose another folder.")


def _write_block(options: Generating, draft: str, block: int) -> int:
    recipe = Recipe(options.nodes, options.seed)
    generated = KINDS[options.kind](recipe, block)
    ids_of = partial(_ids, options)
    edges = {
        "src": ids_of(generated.source),
        "dst": ids_of(generated.target),
        "weight": generated.weight,
    }
    truth = {"node": ids_of(recipe.block_nodes(block))} | generated.truth
    for table, columns in zip(_TABLES, (edges, truth), strict=True):
        with writing(f"{draft}/{table}/{part_name(block)}") as file:
            pq.write_table(pa.table(columns), file, use_dictionary=False)
    return len(generated.source)


def _ids(options: Generating, nodes: np.ndarray) -> pa.Array:
    """Permute node indices into ids, so that the order of the ids does not reveal the geometry."""
    # Multiplying by a number coprime to n permutes the indices. The golden ratio spreads them well.
    stride = int(options.nodes * 0.618)
    while math.gcd(stride, options.nodes) > 1:
        stride += 1
    ids = pa.array(nodes * stride % options.nodes)
    if not options.text_ids:
        return ids
    return pc.binary_join_element_wise("node", ids.cast(pa.string()), "-")
