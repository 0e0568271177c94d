"""The tables of `--pairs` and `--exclude`: read them as edges, and match their ids with nodes."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, NoRowsError
from ...graph.build import ReadEdges, read_edges
from ...graph.edge_pieces import Piece
from ...graph.ids.node_ids import NodeIds
from ...graph.misreadings import EdgeUse
from ...io.arrow import from_mask, labels
from ...io.edges.edge_input import open_files, open_source
from ...io.files import describe_contents
from ...io.ids import is_whole
from ...io.nodes.node_table import ids_from_python
from ...manifest.common import SIDES, Counts
from ...options import Reading
from ...pipeline.inherited_options import with_columns
from ...pipeline.pair_rows import pair_rows
from ...pipeline.query_nodes import Answer, quoted
from ...pipeline.running_job import RunningJob
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage import fs
from ...storage.arrays import Arrays, save_arrays
from ...storage.workdir import WorkDir
from ...wording import counted
from .link_model import LinkModel
from .stages import StoredNetwork


class PairTable:
    """Pairs of ids. --source and --target apply if the table has those columns."""

    def __init__(self, source: Any, edge_reading: Reading, flag: str) -> None:
        self._source = source = _as_a_table(source, flag)
        self._note = (
            f"(This is about {flag}, and the flags for input apply only to the edges. Give the "
            "pairs as Parquet, or as CSV in UTF-8, with the columns source and target.)"
        )
        plain = Reading(
            unweighted=True,
            bipartite=bool(edge_reading.bipartite),
            matrix=False,
            merge_ids=edge_reading.merge_ids,
        )
        ends = {"source": edge_reading.source, "target": edge_reading.target}
        self._reading = with_columns(plain, ends, source)
        with self._noting_errors():
            self._files = open_files(source, self._reading)

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            kind = NoRowsError if isinstance(error, NoRowsError) else InputError
            raise kind(f"{error} {self._note}") from None

    @property
    def label(self) -> str:
        return self._files.files[0].name if self._files else "the table"

    def contents(self) -> Any:
        """Return a value for the fingerprint, which changes whenever the table does."""
        return describe_contents(self._files.files) if self._files else uuid.uuid4().hex

    def read(self, run: RunningJob) -> ReadEdges:
        work = WorkDir(run.work.new_folder("pairs"))
        fs.make_folder(work.path)
        try:
            with self._noting_errors():
                source = open_source(run.runner, self._source, self._files, self._reading, work)
                # The result spells each pair as it was given.
                read = read_edges(
                    run.runner, source, work, run.limits, EdgeUse.QUERIES, keep_spellings=True
                )
        finally:
            work.wait()
        return replace(read, warnings=[f"{text} {self._note}" for text in read.warnings])


def _as_a_table(pairs: Any, flag: str) -> Any:
    """Make a table of an array or a list of pairs, which would otherwise be read as a matrix."""
    is_listed = isinstance(pairs, np.ndarray | list | tuple)
    if not is_listed or (len(pairs) and isinstance(pairs[0], str | os.PathLike)):
        return pairs
    if any(np.shape(pair) != (2,) for pair in pairs[:100]):
        raise InputError(f"Each row of {flag} must be a source and a target. Give two ids in each.")
    ends = ([pair[k] for pair in pairs] for k in range(2))
    return pa.table([ids_from_python(ids, flag) for ids in ends], list(SIDES))


@dataclass(frozen=True)
class MatchedPairs:
    """The pairs, and a file that maps each of their ids to the graph's node, or to -1."""

    read: ReadEdges
    path: str
    lacking: str  # for a message: the number of unknown ids, and some examples
    as_text: bool  # whether the graph's ids are text, though these are all numbers

    def score(self, runner: Runner, network: StoredNetwork, model: LinkModel) -> Answer:
        pieces = self.read.pieces
        # Split each file of pairs into groups of sources, so that every thread has a task.
        groups = -(-runner.slots() // len(pieces))
        score = partial(self._score, network, model, groups)
        found = runner.starmap(score, product(pieces, range(groups)))
        pairs, scored, loops, impossible = np.sum(found, axis=0).tolist()
        problems = [
            (pairs - scored - loops, f"have a null score, as the graph lacks {self.lacking}"),
            (loops, "have a null score, as they join a node to itself"),
            (impossible, "score -inf, as they do not run from a source to a target of this graph"),
        ]
        warnings = self.read.warnings + [
            f"{count:,} of {pairs:,} pairs {problem}." for count, problem in problems if count
        ]
        counts = Counts(pairs=pairs, pairs_predicted=scored)
        return Answer([partial(self._table, groups, piece) for piece in pieces], counts, warnings)

    def _score(
        self, stored: StoredNetwork, model: LinkModel, groups: int, piece: Piece, group: int
    ) -> tuple[int, ...]:
        """Score and store those pairs of one file whose source is in the given group.

        Returns the numbers of pairs, of scored pairs, of self-loops, and of impossible pairs.
        """
        given_source, target = piece.pairs()
        rows = np.flatnonzero(given_source % groups == group)
        node = shared_arrays(self.path)["node"]
        source, target = node[given_source[rows]], node[target[rows]]
        loops = (source >= 0) & (source == target)
        known = (source >= 0) & (target >= 0) & ~loops
        pairs = source[known].astype(np.uint32), target[known].astype(np.uint32)
        network = stored.load()
        values = {"score": network.score(model, *pairs), "exists": network.edges.has(*pairs)}
        save_arrays(f"{piece.path}-scores-{group}", rows=rows[known], **values)
        return len(rows), *(int(x.sum()) for x in (known, loops, np.isinf(values["score"])))

    def _table(self, groups: int, piece: Piece) -> Iterator[pa.Table]:
        ids, (source, target) = self.read.ids, piece.pairs()
        score, exists = np.full(len(source), np.nan), np.zeros(len(source), bool)
        for stored in (Arrays(f"{piece.path}-scores-{group}") for group in range(groups)):
            score[stored["rows"]], exists[stored["rows"]] = stored["score"], stored["exists"]
        columns = {"score": score, "exists": from_mask(exists)}
        return pair_rows((ids, ids), (source, target), self.as_text, **columns)


def nodes_of(ids: NodeIds, read: ReadEdges) -> np.ndarray:
    """Return the graph's node for each of the pairs' ids, or -1."""
    return np.concatenate([ids.find(run, side) for _, side, run in read.ids.sorted_runs()])


def match_pairs(ids: NodeIds, path: str, read: ReadEdges) -> MatchedPairs:
    """Find the pairs' ids among the graph's `ids`."""
    node = nodes_of(ids, read)
    unknown = np.flatnonzero(node < 0)
    on_side = " on that side" * bool(ids.first_target)
    named = quoted(labels(read.ids.take(unknown[:100])))
    if len(unknown) == len(node):
        raise InputError(
            f"The graph has none of the ids in --pairs{on_side}: {named}. Spell them as the edges "
            "do, with the source first."
        )
    save_arrays(path, node=node)
    as_text = ids.file(0).type == pa.large_string() and is_whole(read.ids.file(0).type)
    return MatchedPairs(read, path, f"{counted(len(unknown), 'id')}{on_side}: {named}", as_text)
