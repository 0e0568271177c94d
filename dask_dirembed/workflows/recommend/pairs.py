"""The table of `--pairs`: read it as edges, match its ids with the graph's, and score it."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.build import ReadEdges, read_edges
from ...graph.ids.node_ids import NodeIds
from ...graph.pieces import Piece
from ...io.arrow import from_flags, labels
from ...io.edges.source import open_files, open_source
from ...io.files import describe_contents
from ...io.ids import is_whole
from ...links.model import Model
from ...manifest.common import Counts
from ...options import Reading
from ...pipeline.edges import Edges
from ...runtime.copies import shared_arrays
from ...runtime.runner import Runner
from ...storage import fs
from ...storage.arrays import Arrays, save_arrays
from ...storage.workdir import WorkDir
from ...store.columns import table_of
from ..earlier import with_the_same_ends
from ..sources import Answer, quoted
from .network import StoredNetwork


@contextmanager
def _about_the_pairs() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error} (This is about --pairs, and the flags for input apply to the edges. Give the "
            "pairs as Parquet, or as CSV in UTF-8, with the columns source and target.)"
        ) from None


class PairTable:
    """It has the edges' own columns, or else the usual ones."""

    def __init__(self, source: Any, of_edges: Reading) -> None:
        self._source = source
        plain = Reading(
            unweighted=True, bipartite=bool(of_edges.bipartite), merge_ids=of_edges.merge_ids
        )
        self._reading = with_the_same_ends(plain, of_edges.source, of_edges.target, source)
        with _about_the_pairs():
            self._files = open_files(source, self._reading)

    @property
    def label(self) -> str:
        return self._files.files[0].name if self._files else "the table"

    def contents(self) -> Any:
        """Something that changes when the table does."""
        return describe_contents(self._files.files) if self._files else uuid.uuid4().hex

    def read(self, edges: Edges) -> ReadEdges:
        work = WorkDir(edges.work.fresh("pairs"))
        fs.make_folder(work.path)
        try:
            with _about_the_pairs():
                source = open_source(edges.runner, self._source, self._files, self._reading, work)
                return read_edges(edges.runner, source, work, edges.limits)
        finally:
            work.wait()


@dataclass(frozen=True)
class MatchedPairs:
    """The pairs, and a file with the graph's `node`, or -1, for each of their ids."""

    read: ReadEdges
    path: str
    strangers: int
    named: str  # the first few of those
    as_text: bool  # whether the graph's ids are text, though these are all numbers

    def score(self, runner: Runner, network: StoredNetwork, model: Model) -> Answer:
        pieces = self.read.pieces
        shares = -(-runner.slots() // len(pieces))
        score = partial(self._score, network, model, shares)
        pairs, scored = np.sum(runner.map(score, product(pieces, range(shares))), axis=0).tolist()
        warnings = [f"In --pairs: {text}" for text in self.read.warnings]
        reasons = ["join a node to itself"]
        if self.strangers:
            lacking = f"name a node that the graph lacks ({self.strangers:,} in all)"
            reasons.append(f"{lacking}: {self.named}")
        if scored < pairs:
            warnings.append(
                f"{pairs - scored:,} of {pairs:,} pairs have a null score, as they "
                f"{' or '.join(reasons)}."
            )
        counts = Counts(pairs=pairs, pairs_predicted=scored)
        return Answer([partial(self._table, shares, piece) for piece in pieces], counts, warnings)

    def _score(
        self, stored: StoredNetwork, model: Model, shares: int, work: tuple[Piece, int]
    ) -> tuple[int, int]:
        """Store the scores of a share of a piece's sources. Counts its pairs, and those scored."""
        piece, share = work
        own, target = piece.pairs()
        rows = np.flatnonzero(own % shares == share)
        node = shared_arrays(self.path)["node"]
        source, target = node[own[rows]], node[target[rows]]
        known = (source >= 0) & (target >= 0) & (source != target)
        pairs = source[known].astype(np.uint32), target[known].astype(np.uint32)
        network = stored.load()
        values = {"score": network.score(model, *pairs), "exists": network.edges.has(*pairs)}
        save_arrays(f"{piece.path}-scores-{share}", rows=rows[known], **values)
        return len(rows), int(known.sum())

    def _table(self, shares: int, piece: Piece) -> pa.Table:
        source, target = (self.read.ids.take(nodes.astype(np.int64)) for nodes in piece.pairs())
        if self.as_text:
            source, target = source.cast(pa.string()), target.cast(pa.string())
        score, exists = np.full(len(source), np.nan), np.zeros(len(source), bool)
        for stored in (Arrays(f"{piece.path}-scores-{share}") for share in range(shares)):
            score[stored["rows"]], exists[stored["rows"]] = stored["score"], stored["exists"]
        return table_of(source=source, target=target, score=score, exists=from_flags(exists))


def match_pairs(ids: NodeIds, any_spelling: bool, path: str, read: ReadEdges) -> MatchedPairs:
    """Find the pairs' ids among the graph's `ids`."""
    found = []
    for first, listed in read.ids.files():
        side = ids.sides[read.ids.side_of(np.array([first]))[0]] if ids.first_target else None
        found.append(ids.find(listed, any_spelling, side))
    node = np.concatenate(found)
    strangers = np.flatnonzero(node < 0)
    named = quoted(labels(read.ids.take(strangers[:100])))
    if len(strangers) == len(node):
        raise InputError(
            f"The graph has none of the ids in --pairs: {named}. Spell them as the edges do."
        )
    save_arrays(path, node=node)
    as_text = ids.file(0).type == pa.large_string() and is_whole(read.ids.file(0).type)
    return MatchedPairs(read, path, len(strangers), named, as_text)
