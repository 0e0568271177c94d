"""The query nodes of `recommend` and `similar` (`--sources`), and the ranked rows for each."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..graph.ids.node_ids import NodeIds
from ..io.arrow import labels
from ..io.column_lookup import UNNAMED
from ..io.nodes.node_table import NodeSplit, NodeTable, Sides, ids_from_python
from ..manifest.common import Counts, InputRecord
from ..results.columns import side_names
from ..results.parts import Rows
from ..runtime.runner import Runner
from ..storage.arrays import Arrays, save_arrays
from ..wording import counted, first_few
from .pair_rows import pair_rows

# For a table of sources, and of targets: its flag, and the usual names of its column of ids.
_FLAGS = {"source": "--sources", "target": "--among"}
_ID_COLUMNS = {"source": ("node", "source", "src", "id"), "target": ("node", "target", "dst", "id")}
_IDS_SHOWN = 8


class Answer(NamedTuple):
    """The parts of a result, with the counts and warnings for its manifest."""

    tables: list[Callable[[], Rows]]
    counts: Counts
    warnings: list[str]


@dataclass(frozen=True)
class Sources:
    """The distinct query nodes, stored as the sorted array `nodes` of a work file."""

    path: str
    count: int
    unknown: int = 0
    warnings: tuple[str, ...] = ()

    @classmethod
    def saved(cls, nodes: np.ndarray, path: str) -> "Sources":
        save_arrays(path, nodes=nodes.astype(np.uint32))
        return cls(path, len(nodes))

    def load(self, span: slice = slice(None)) -> np.ndarray:
        first, end, _ = span.indices(self.count)
        return np.array(Arrays(self.path).part("nodes", first, end))


class SourceTable:
    """A file or a table of ids. In Python it can also be a plain collection of them."""

    def __init__(self, source: Any, end: Literal["source", "target"] = "source") -> None:
        self._end, flag = end, _FLAGS[end]
        has_columns = hasattr(source, "columns") and getattr(source, "ndim", 2) == 2
        if not (has_columns or hasattr(source, "schema") or isinstance(source, str | os.PathLike)):
            is_one = isinstance(source, bytes) or not isinstance(source, Iterable)
            source = pa.table({"node": ids_from_python([source] if is_one else source, flag)})
        self.table = NodeTable(source, flag, _ID_COLUMNS[end], only_ids=True)

    def _key(self, edge_column: str | None) -> str:
        """Return the column of ids. `edge_column` is the name of this end's column in the edges."""
        schema, resolver, flag = self.table.schema, self.table.resolver, self.table.flag
        own_name = [edge_column] if edge_column and not edge_column.isdecimal() else []
        names = [*_ID_COLUMNS[self._end][:2], *own_name, *_ID_COLUMNS[self._end][2:]]
        if key := next(filter(None, (resolver.usual([name], flag) for name in names)), None):
            return key
        if len(schema.names) > 1 and (not schema.named or schema.names[0] in UNNAMED):
            raise resolver.error(
                f"{flag} cannot tell which cells are the ids",
                remedy="List them one to a line, below the header `node`.",
            )
        return self.table.key

    def match(
        self,
        runner: Runner,
        ids: NodeIds,
        edges: InputRecord,
        sides: Sides | int | None,
        folder: str,
    ) -> Sources:
        """Join the ids with the graph's nodes. `sides` may be the number of the side to search."""
        table = self.table
        splits = table.split(runner, self._key(edges["columns"].get(self._end)), [], sides, folder)
        among = f"the side of the {self._end}s" if isinstance(sides, int) else "the graph"
        find = partial(_find, ids, self._end, table.schema.label, among, f"{folder}/nodes")
        return runner.map(find, [splits])[0]


def _find(
    ids: NodeIds, end: str, table_name: str, among: str, path: str, splits: list[NodeSplit]
) -> Sources:
    """Save the nodes that the table lists. For messages, `among` says where they were sought."""
    found = [np.empty(0, np.int64)]
    unknown: dict[str, None] = {}
    for split in splits:
        for cells in split.cells():
            nodes = ids.find_rows(split, cells)
            found.append(nodes[nodes >= 0])
            cells.keep(nodes < 0)
            unknown |= dict.fromkeys(labels(cells.arrays[split.key]))
    nodes = np.unique(np.concatenate(found))
    lacking = f"{counted(len(unknown), end)} that {among} lacks: {quoted(unknown)}"
    if not len(nodes):
        problem = f"lists no known id, only {lacking}" if unknown else "has no ids"
        raise InputError(
            f"{table_name} {problem}. Give {_FLAGS[end]} a column `node`, with ids as the edges "
            "spell them."
        )
    warnings = (f"There are no rows for {lacking}.",) if unknown else ()
    return replace(Sources.saved(nodes, path), unknown=len(unknown), warnings=warnings)


def quoted(names: Iterable[str]) -> str:
    """List the first few ids, for a message."""
    return first_few(
        [repr(name[:60]) for name, _ in zip(names, range(_IDS_SHOWN + 1), strict=False)]
    )


def save_ranked(
    path: str, sources: np.ndarray, target: np.ndarray, value: np.ndarray, found: np.ndarray
) -> int:
    """Store each source's targets where `found` is true, best first. Returns how many pairs."""
    row, place = np.nonzero(found)
    rank = (place + 1).astype(np.int32)
    save_arrays(path, source=sources[row], target=target[found], value=value[found], rank=rank)
    return len(rank)


def ranked_rows(
    ids: NodeIds, value: str, path: str, targets: NodeIds, with_side: bool = False
) -> Iterator[pa.Table]:
    """Yield the rows that `save_ranked` stored. `value` names the column that orders them."""
    stored = Arrays(path)
    sources = stored["source"]
    columns = {value: stored["value"].astype(float), "rank": stored["rank"]}
    side = {"side": side_names(ids.side_of(sources))} if with_side else {}
    return pair_rows((ids, targets), (sources, stored["target"]), **columns, **side)
