"""Build the stored graph from the input, in three stages that each end with a checkpoint.

`read` passes over the input once, numbers the nodes, and leaves the edge list in the work directory
as files called *pieces*. `order` finds the components, assigns the nodes to row blocks, and
shuffles each edge to the blocks of its two ends. `build` assembles each block in CSR.
"""

from dataclasses import dataclass, replace
from functools import partial
from posixpath import dirname
from typing import Protocol

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..io.batch import Batch, EdgeSplit
from ..io.edges.edge_input import EdgeInput
from ..io.edges.edge_rows import EdgeRows
from ..io.tally import Tally, counts_and_warnings
from ..io.times import has_month_first, require_one_kind
from ..jit.ahead import compile_solver_kernels_in_background
from ..jit.cache import has_compiled
from ..linalg.partition import Locality
from ..manifest.common import Counts
from ..options import Options, Reading
from ..runtime.checkpoints import Checkpoints
from ..runtime.file_shuffle import deliver
from ..runtime.runner import Runner, balanced_groups
from ..storage.workdir import WorkDir, files_in
from .assemble import BlockCounts, assemble
from .edge_pieces import Piece, narrowed, sample_of_edges
from .ids.bipartite import (
    count_sides,
    number_sides_separately,
    require_edge_list,
    warn_of_two_kinds,
)
from .ids.id_lists import EdgeArrays, IdKind, PieceWriter, UnnumberedPieces
from .ids.node_ids import NodeIds
from .ids.numbering import number_nodes
from .ids.spellings import merge_alike, review_ids, warn_of_ids
from .layout import Layout, lay_out
from .misreadings import EdgeUse, outcome_columns, warn_if_ascending, warn_of_columns
from .order.components import find_components
from .shuffle import section_files, shuffle
from .stored_graph import StoredGraph
from .walk_steps import StepFiles, keep_steps

# If a task of the stage `read` would get more rows than this, each thread gets several tasks.
_MAX_ROWS_PER_TASK = 1 << 27

# To save disk, a large graph is shuffled and built in rounds. Each deletes the files it consumed.
_MAX_ROUNDS = 4
_ROWS_PER_THREAD_AND_ROUND = 5_000_000
_ROWS_THAT_NEED_KERNELS = 500_000  # a graph with more edges will need the solver's compiled kernels


@dataclass(frozen=True)
class ReadEdges:
    """The result of the stage `read`: the edge list, with node numbers in place of ids."""

    ids: NodeIds
    pieces: list[Piece]
    rows: Counts
    warnings: list[str]
    cell: str | None  # the size of the grid cells, for tracks
    placeholders: list[str]  # the ids that one of the warnings takes for missing values
    editor_file: str | None = None  # see `StoredGraph`


class EdgeEditor(Protocol):
    """Changes the edges between reading and ordering. It gets walks as marked events."""

    def __call__(self, read: ReadEdges) -> ReadEdges: ...


@dataclass(frozen=True)
class _BuildState:
    """The checkpointed progress of the stages `order` and `build`.

    A *section* is a range of blocks that is built in one round. A piece is deleted once it is
    shuffled, and a section's shuffled files once it is built.
    """

    read: ReadEdges  # with only those pieces that are still to be shuffled
    components: int  # their number
    layout: Layout
    sections: list[int]  # the first block of each section, and then the end of the last
    shuffled: list[str]  # the path prefixes of the shuffled files, as `shuffle` returned them
    folder: str  # of the built blocks
    sums: str  # the folder of the nodes' weighted degrees
    built: list[BlockCounts]
    steps: StepFiles

    @property
    def sections_to_build(self) -> list[int]:
        return [k for k, first in enumerate(self.sections[:-1]) if first >= len(self.built)]

    def files(self) -> list[str]:
        """List the files that the rest of the work needs."""
        shuffled = [
            path for k in self.sections_to_build for path in section_files(self.shuffled, k)
        ]
        blocks = [
            f"{x}/{block}" for x in (self.folder, self.sums) for block in range(len(self.built))
        ]
        pieces = [piece.path for piece in self.read.pieces]
        node_files = [*files_in(self.read.ids.folder), self.layout.path, self.layout.row_path]
        node_files += filter(None, [self.read.editor_file])
        return [*node_files, *pieces, *shuffled, *blocks, *self.steps.paths]


class Limits(Protocol):
    """The job's memory and disk budget. Each check raises if the job is known not to fit."""

    @property
    def task_bytes(self) -> float:
        """The memory that one task may use while every thread runs one."""

    def check_rows(self, rows: int) -> None: ...

    def check_ordering(self, nodes: int) -> None: ...

    def check_nodes(self, nodes: int, locality: Locality) -> None: ...


def build_graph(
    runner: Runner,
    source: EdgeInput,
    options: Options,
    work: WorkDir,
    checkpoints: Checkpoints,
    limits: Limits,
    edit: EdgeEditor | None = None,
    use: EdgeUse = EdgeUse.WEIGHTS,
) -> StoredGraph:
    """Read, order and build the graph, skipping any stage that a checkpoint covers."""
    checkpoints = checkpoints.also_keyed_on(
        options.compute.partitions, options.holds_out_walks, use.name
    )
    if graph := checkpoints.resume("build", StoredGraph, runner):
        return graph

    def advance(state: _BuildState, consumed: list[str]) -> _BuildState:
        """Checkpoint `state`, and then delete the files that it no longer needs."""
        checkpoints.save("order", state, files=state.files())
        # A file that is deleted soon after it was written may never have to leave the page cache.
        checkpoints.forget("read")
        work.discard_paths(consumed)
        return state

    state = checkpoints.resume("order", _BuildState, runner)
    if state is None:
        read = checkpoints.resume("read", ReadEdges, runner)
        if read is None:
            read = read_edges(runner, source, work, limits, use, marks_ends=bool(edit))
            read = edit(read) if edit else read
            files = [*(x.path for x in read.pieces), *filter(None, [read.editor_file])]
            checkpoints.save("read", read, read.ids.folder, files=files)
        state = _order(runner, read, options, limits, work)

    shuffled = dirname(state.shuffled[0]) if state.shuffled else work.new_folder("shuffled")
    pieces = state.read.pieces
    for round_pieces in balanced_groups(
        pieces, [piece.rows for piece in pieces], len(state.sections) - 1
    ):
        names = state.shuffled + shuffle(
            runner, round_pieces, state.layout, state.sections, limits.task_bytes, shuffled
        )
        remaining = replace(state.read, pieces=state.read.pieces[len(round_pieces) :])
        state = advance(
            replace(state, read=remaining, shuffled=names), [piece.path for piece in round_pieces]
        )

    runner.progress.stage("build")
    keep_loops = options.reading.self_loops == "keep"
    for section in state.sections_to_build:
        paths = section_files(state.shuffled, section)
        inboxes = deliver(runner, paths, f"{work.new_folder('relayed')}/edges")
        build_block = partial(assemble, state.layout, keep_loops, state.folder, state.sums)
        built = runner.starmap(build_block, enumerate(inboxes, state.sections[section]))
        state = replace(state, built=state.built + built)
        if state.sections_to_build:
            advance(state, paths)

    graph = _stored_graph(state)
    checkpoints.save("build", graph, files=state.files())
    checkpoints.forget("order")
    work.discard("edges", "shuffled", "relayed")
    return graph


def read_edges(
    runner: Runner,
    source: EdgeInput,
    work: WorkDir,
    limits: Limits,
    use: EdgeUse,
    keep_spellings: bool = False,
    marks_ends: bool = False,
) -> ReadEdges:
    """Run the stage that reads the input, and numbers its nodes.

    With `keep_spellings`, --merge-ids leaves every spelling of an id a node of its own.
    """
    reading = source.reading
    if reading.bipartite:
        require_edge_list(source)
    runner.progress.stage("read")
    folder = work.new_folder("edges")
    splits, warnings, cell, first = source.split(runner, work.new_folder("unpacked"), marks_ends)
    if not reading.where:
        limits.check_rows(sum(split.size for split in splits))
    scanned, tally = scan(runner, splits, limits.task_bytes, folder)
    if reading.time is not None:
        require_one_kind(tally.time_kinds, "--time")
        if has_month_first(tally.date_orders, False, "--time"):
            splits = [
                replace(x, month_first=True) if isinstance(x, EdgeRows) else x for x in splits
            ]
            scanned, tally = scan(runner, splits, limits.task_bytes, folder)
    outcome = outcome_columns(runner, source, first, tally, use)
    warnings += warn_of_columns(source, outcome, tally, use)
    work.discard("unpacked")
    rows, more_warnings = counts_and_warnings(tally, reading, any_edges=bool(scanned))
    ids, pieces = number_nodes(runner, scanned, limits.task_bytes, work.new_folder("ids"), folder)
    limits.check_ordering(len(ids))
    ids = replace(ids, uuids=bool(tally.uuid_columns) and not tally.other_id_columns)
    if reading.bipartite:
        ids, pieces, shared = number_sides_separately(
            runner, ids, pieces, work.new_folder("sided-ids"), folder
        )
    elif not reading.counts_steps:
        sample = sample_of_edges(runner, pieces)
        if reading.bipartite is None:
            more_warnings += warn_of_two_kinds(runner, ids, pieces, sample, source, tally, folder)
        if use is EdgeUse.DIRECTION:
            more_warnings += warn_if_ascending(sample)
    review = review_ids(runner, ids, IdKind.common(x.kind for x in scanned), reading, folder)
    if reading.merge_ids and len(review.alike) and not keep_spellings:
        ids, pieces = merge_alike(
            runner, ids, pieces, review, work.new_folder("merged-ids"), folder
        )
    ids = replace(ids, any_spelling=reading.merge_ids)
    more_warnings += warn_of_ids("placeholder", review.placeholders) + review.warnings
    if reading.bipartite:
        rows |= count_sides(ids, shared)
    work.keep_only(folder, [piece.path for piece in pieces])
    return ReadEdges(
        ids, pieces, rows, source.warnings + warnings + more_warnings, cell, review.placeholders
    )


def scan(
    runner: Runner, splits: list[EdgeSplit], task_bytes: float, folder: str
) -> tuple[list[UnnumberedPieces], Tally]:
    """Read all splits in parallel, and write them as pieces. Also returns their total tally.

    Tasks are few and long, since each keeps its own list of distinct ids, and an id must later be
    sorted once for every list that has it.
    """
    sizes = [split.size for split in splits]
    tasks_per_thread = 1 + sum(sizes) // (runner.slots() * _MAX_ROWS_PER_TASK)
    groups = balanced_groups(splits, sizes, runner.slots() * tasks_per_thread)
    # The id 7.0 is the integer 7 only if every id is a whole number, which no single task can know.
    # So assume that it is, and read the input again if that proves wrong.
    for whole_floats in (True, False):
        results = runner.starmap(
            partial(_read, folder, task_bytes, whole_floats), enumerate(groups)
        )
        scanned = [item for items, _ in results for item in items]
        tally = sum((tally for _, tally in results), Tally())
        all_integers = all(pa.types.is_integer(item.kind.type) for item in scanned)
        if all_integers or not tally.whole_floats_converted:
            break
    return scanned, tally


def _read(
    folder: str, task_bytes: float, whole_floats: bool, task: int, splits: list[EdgeSplit]
) -> tuple[list[UnnumberedPieces], Tally]:
    writer = PieceWriter(f"{folder}/{task}", task_bytes)
    tally = Tally()
    for split in splits:
        for batch in split.batches():
            if len(batch.source):
                batch = batch.typed(whole_floats)
                writer.add(batch.source, batch.target, _other_columns(batch))
            tally += batch.tally
    return writer.finish(), tally


def _other_columns(batch: Batch) -> EdgeArrays:
    columns = {}
    if batch.weight is not None:
        columns["weight"] = narrowed(batch.weight, np.uint8, np.float32)
    if batch.walks is not None:
        columns["walk"] = batch.walks
    if batch.marks is not None:
        columns["marks"] = batch.marks
    if batch.time is not None:
        columns["time"] = batch.time
    return columns


def _order(
    runner: Runner, read: ReadEdges, options: Options, limits: Limits, work: WorkDir
) -> _BuildState:
    """Find the components, lay out the rows, and plan the rounds of the shuffle."""
    runner.progress.stage("order")
    rows = sum(piece.rows for piece in read.pieces)
    if has_compiled() and rows > _ROWS_THAT_NEED_KERNELS:
        compile_solver_kernels_in_background()
    folder = work.new_folder("layout")
    components = find_components(runner, read.pieces, len(read.ids), folder)
    sizes = np.array(components.sizes)  # a copy, since its file is about to be deleted
    _check_components(sizes, options.reading)
    # The locality is still unknown, so assume the one whose solver needs the least memory.
    limits.check_nodes(int(sizes[0]), Locality.SCATTERED)
    layout = lay_out(runner, read.pieces, components, options, limits.task_bytes, folder)
    work.keep_only(folder, [layout.path, layout.row_path])
    limits.check_nodes(layout.main_bounds[-1], layout.locality)
    blocks = len(layout.bounds) - 1
    slots = runner.slots()
    blocks_per_thread = -(-blocks // slots)
    rounds = min(_MAX_ROUNDS, blocks_per_thread, 1 + rows // (_ROWS_PER_THREAD_AND_ROUND * slots))
    sections = [min(blocks, blocks_per_thread * k // rounds * slots) for k in range(rounds + 1)]
    steps = StepFiles([], 0)
    if options.holds_out_walks:
        steps = keep_steps(runner, read.pieces, layout, work.new_folder("steps"))
    folders = work.new_folder("blocks"), work.new_folder("sums")
    return _BuildState(read, len(sizes), layout, sections, [], *folders, [], steps)


def _stored_graph(state: _BuildState) -> StoredGraph:
    read = state.read
    blocks = state.built
    main = blocks[: state.layout.main_blocks]
    embedded = state.layout.main_bounds[-1]
    counts: Counts = read.rows | {
        "edges": sum(block.edges for block in blocks),
        "self_loops": sum(block.self_loops for block in blocks),
        "nodes": len(read.ids),
        "sinks": sum(block.sinks for block in blocks),
        "components": state.components,
        "nodes_embedded": embedded,
        "nodes_left_out": len(read.ids) - embedded,
    }
    return StoredGraph(
        state.folder,
        state.sums,
        read.ids,
        state.layout,
        counts,
        stored_bytes=sum(block.stored_bytes for block in main),
        held_bytes=sum(block.held_bytes for block in main),
        halo_rows=sum(block.halo_rows for block in main),
        warnings=read.warnings,
        cell=read.cell,
        steps=state.steps,
        editor_file=read.editor_file,
    )


def _check_components(sizes: np.ndarray, reading: Reading) -> None:
    if reading.components == "error" and len(sizes) > 1:
        raise InputError(
            f"The graph has {len(sizes):,} weak components, the largest with {sizes[0]:,} of "
            f"{sizes.sum():,} nodes. "
            "Connect them, or embed only the largest with --components largest."
        )
