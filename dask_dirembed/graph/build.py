"""Build the stored graph from the input, in a few rounds of tasks."""

import math
from collections.abc import Callable
from functools import partial

from ..errors import InputError
from ..io.batch import Split
from ..options import Options, Reading
from ..runtime.runner import Runner
from ..runtime.workdir import WorkDir
from .assemble import assemble
from .components import Survey, survey
from .ids import number_nodes
from .layout import lay_out
from .scan import scan
from .shuffle import shuffle
from .stored import StoredGraph


def build_graph(
    runner: Runner,
    splits: list[Split],
    options: Options,
    work: WorkDir,
    stage: Callable[[str], None],
    block_links: float = math.inf,
) -> StoredGraph:
    """`stage` is told the name of each stage as it begins. Memory may cap `block_links`."""
    reading, partitions = options.reading, options.compute.partitions
    stage("read")
    scanned = scan(runner, splits, work / "edges")
    if not scanned:
        raise InputError("The input has no edges: it has no rows. Check that it is the right one.")
    ids, pieces = number_nodes(runner, scanned, work / "ids", work / "edges")

    stage("order")
    found = survey(runner, pieces, len(ids))
    _check_components(found, reading)
    layout = lay_out(
        runner, pieces, found, partitions, block_links, work / "layout", work / "edges"
    )

    stage("build")
    shuffled = shuffle(runner, pieces, layout, work / "shuffled")
    work.discard("edges")
    build_block = partial(assemble, layout, shuffled, reading.self_loops == "keep", work / "blocks")
    blocks = runner.map(build_block, range(len(layout.bounds) - 1))
    work.discard("shuffled")

    main = blocks[: layout.main_blocks]
    counts = {
        "rows_read": sum(item.rows_read for item in scanned),
        "edges": sum(block.edges for block in blocks),
        "self_loops": sum(block.self_loops for block in blocks),
        "nodes": len(ids),
        "sinks": sum(block.sinks for block in blocks),
        "components": len(found.sizes),
        "nodes_embedded": int(found.sizes[0]),
        "nodes_left_out": int(found.sizes[1:].sum()),
    }
    stored_bytes = sum(block.stored_bytes for block in main)
    foreign_rows = sum(block.foreign_rows for block in main)
    return StoredGraph(work / "blocks", ids, layout, counts, stored_bytes, foreign_rows)


def _check_components(found: Survey, reading: Reading) -> None:
    if found.sizes[0] == 1:
        raise InputError(
            "The input has no edges between different nodes: every row is a self-loop or weighs 0. "
            "Check --source, --target and --weight."
        )
    if reading.components == "error" and len(found.sizes) > 1:
        raise InputError(
            f"The graph has {len(found.sizes):,} weak components, the largest with "
            f"{found.sizes[0]:,} of {found.sizes.sum():,} nodes. "
            "Connect them, or embed only the largest with --components largest."
        )
