"""Collect the nodes and edges of a graph file, and write them as a table."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ...arrow import from_numpy
from ...files import File
from ...ids import integers_or_names
from ..converted import Converted, spool_edges


class GraphRows:
    """A graph as its file lists it. Each attribute of the edges becomes a column."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._names: dict[str, str] = {}
        self._edges: list[tuple[int, int, bool]] = []
        self._attributes: defaultdict[str, dict[int, str]] = defaultdict(dict)

    def add_node(self, key: str, name: object = None) -> int:
        """Add a node. Names serve as the ids if every node has one of its own."""
        if name is not None:
            self._names[key] = str(name)
        return self._numbers.setdefault(key, len(self._numbers))

    def add_edge(
        self, source: str, target: str, both_ways: bool, attributes: Mapping[str, Any]
    ) -> None:
        for name, value in attributes.items():
            column = "weight" if name.lower() == "weight" else name
            self._attributes[column][len(self._edges)] = str(value)
        self._edges.append((self.add_node(source), self.add_node(target), both_ways))

    def write(self, file: File, form: str, folder: str) -> Converted:
        named = len(set(self._names.values())) == len(self._numbers)
        ids = integers_or_names([self._names[key] if named else key for key in self._numbers])
        source, target, both_ways = np.array(self._edges, np.int64).reshape(-1, 3).T
        back = np.flatnonzero(both_ways & (source != target))
        columns = {
            "src": ids.take(from_numpy(np.r_[source, target[back]])),
            "dst": ids.take(from_numpy(np.r_[target, source[back]])),
        }
        rows = from_numpy(np.r_[: len(source), back])
        for name, values in self._attributes.items():
            absent = "1" if name == "weight" else None
            column = pa.array([values.get(k, absent) for k in range(len(source))], pa.string())
            with suppress(pa.ArrowInvalid):
                column = column.cast(pa.float64())
            # The file has said where each edge runs, and no attribute may seem to say otherwise.
            taken = name.lower() in ("src", "dst", "type")
            columns[f"edge {name}" if taken else name] = column.take(rows)
        if len(back):
            form += ", each undirected edge taken both ways"
        return spool_edges(pa.table(columns), ids, form, file, folder)
