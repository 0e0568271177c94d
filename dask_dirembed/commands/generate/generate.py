"""Write a generated graph as DIR/edges and DIR/truth."""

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
from ...results.stored_result import part_name
from ...runtime.cluster import connect
from ...runtime.failures import expected_failures
from ...runtime.progress import Progress
from ...storage.fs import writing
from . import manifolds, networks
from .networks import careers
from .options import Generating
from .recipe import Part, Recipe

KINDS: dict[str, Callable[[Recipe, int], Part]] = {
    "sphere": manifolds.sphere,
    "dumbbell": manifolds.dumbbell,
    "octant": partial(manifolds.octant, normal=0),
    "octant-normal": partial(manifolds.octant, normal=1),
    "careers": careers,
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
_MARKER = "_generated.json"


def generate(
    wanted: Generating, folder: Path, overwrite: bool, compute: Compute, progress: Progress
) -> int:
    """Make the blocks in parallel. Returns the number of edge rows."""
    for table in _TABLES:
        _check_replaceable(folder / table, overwrite)
    recipe = Recipe(wanted.nodes, wanted.seed)
    with expected_failures():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.absolute()) as draft:
            progress.stage("generate")
            with connect(compute, progress) as runner:
                runner.require([draft], {})
                rows = runner.map(partial(_write_block, wanted, draft), range(recipe.blocks))
            for table in _TABLES:
                Path(draft, table, _MARKER).write_text(
                    json.dumps({"simulated": True} | vars(wanted))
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


def _write_block(wanted: Generating, draft: str, block: int) -> int:
    recipe = Recipe(wanted.nodes, wanted.seed)
    part = KINDS[wanted.kind](recipe, block)
    name = partial(_ids, wanted)
    edges = {"src": name(part.source), "dst": name(part.target), "weight": part.weight}
    truth = {"node": name(recipe.span(block))} | part.truth
    for table, columns in zip(_TABLES, (edges, truth), strict=True):
        with writing(f"{draft}/{table}/{part_name(block)}") as file:
            pq.write_table(pa.table(columns), file, use_dictionary=False)
    return len(part.source)


def _ids(wanted: Generating, nodes: np.ndarray) -> pa.Array:
    """Scattered ids, so that their order gives nothing away."""
    stride = int(wanted.nodes * 0.618)
    while math.gcd(stride, wanted.nodes) > 1:
        stride += 1
    ids = pa.array(nodes * stride % wanted.nodes)
    if not wanted.text_ids:
        return ids
    return pc.binary_join_element_wise("node", ids.cast(pa.string()), "-")
