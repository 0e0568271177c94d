"""The table of `--starts`: the nodes at which walkers start, perhaps with a weight for each."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.ids.node_ids import NodeIds
from ...io.arrow import labels
from ...io.column_lookup import is_index
from ...io.nodes.node_table import NodeSplit, NodeTable, ids_from_python
from ...pipeline.query_nodes import quoted
from ...runtime.runner import Runner
from ...storage.arrays import save_arrays
from .targets import NodeSet

_FLAG = "--starts"
_WEIGHT_NAMES = ("weight", "starts", "count")


class StartTable:
    """The table as it was given. In Python it can also be a collection of ids, or a mapping."""

    def __init__(self, source: Any) -> None:
        is_table = any(hasattr(source, x) for x in ("columns", "schema", "reset_index"))
        if isinstance(source, Mapping):
            source = pa.table(
                {"node": ids_from_python(source, _FLAG), "weight": [*source.values()]}
            )
        elif not (is_table or isinstance(source, str | os.PathLike)):
            listed = source if isinstance(source, Iterable) else [source]
            source = pa.table({"node": ids_from_python(listed, _FLAG)})
        self.table = NodeTable(source, _FLAG, ["node", *_WEIGHT_NAMES], only_ids=True)

    def match(self, runner: Runner, nodes: NodeSet, folder: str) -> str:
        """Return a file that has each start's `node`, and its probability as its `value`."""
        table, path = self.table, f"{folder}/starts"
        splits = table.split(runner, table.key, self._weight_column(), nodes.sides, folder)
        runner.map(partial(_match, nodes.ids, table.schema.label, path), [splits])
        return path

    def _weight_column(self) -> list[str]:
        table, schema = self.table, self.table.schema
        others = [x for x in schema.names if x != table.key and not is_index(schema, x)]
        named = [x for x in others if x.lower() in _WEIGHT_NAMES]
        found = named[:1] or [x for x in others if x in schema.numeric]
        if len(found) > 1:
            raise table.resolver.error(
                f"{_FLAG} finds several numeric columns", remedy="Call the right one `weight`."
            )
        return found


def _match(ids: NodeIds, table_name: str, path: str, splits: list[NodeSplit]) -> None:
    """Save the starts. A node that is listed twice counts twice."""
    found, weights = [np.empty(0, np.int64)], [np.empty(0)]
    for split in splits:
        for cells in split.cells():
            weight = split.numbers(cells)[:, 0] if split.columns else np.ones(len(cells))
            cells.reject(~(weight >= 0), "a weight that is missing or negative")
            nodes = ids.find_rows(split, cells)
            if (nodes < 0).any():
                cells.keep(nodes < 0)
                raise InputError(
                    f"{table_name} has starts that the graph lacks: "
                    f"{quoted(labels(cells.arrays[split.key]))}. Spell them as the edges do, or "
                    "leave them out."
                )
            found.append(nodes)
            weights.append(weight)
    nodes, inverse = np.unique(np.concatenate(found), return_inverse=True)
    sums = np.bincount(inverse, np.concatenate(weights))
    if not sums.any():
        raise InputError(f"{table_name} has no start with a weight above 0. Give {_FLAG} one.")
    save_arrays(path, node=nodes, value=sums / sums.sum())
