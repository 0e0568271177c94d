"""Collect the nodes and edges of a graph file, and write them as a table."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ....options import Reading
from ....wording import counted
from ...arrow import from_numpy
from ...files import File
from ...ids import integers_or_names
from ..converted import Converted, spool_edges

_DIRECTED = ("directed", "true", "1")
_UNDIRECTED = ("undirected", "mutual", "false", "0")


def several_graphs_error(file: File) -> InputError:
    return InputError(f"{file} holds several graphs. Export each to a file of its own.")


class GraphRows:
    """Collects nodes and edges as a parser meets them. Each edge attribute becomes a column."""

    def __init__(self, file: File, reading: Reading) -> None:
        self.warnings: list[str] = []
        self._file = file
        self._reading = reading
        self._weight = None if reading.unweighted else _column_name(str(reading.weight or "weight"))
        self._repeated: set[str] = set()  # attributes with several values on one edge
        self._numbers: dict[str, int] = {}  # each node's index, by its key in the file
        self._names: dict[str, str] = {}
        self._edges: list[tuple[int, int, bool]] = []  # source, target, and whether undirected
        self._attributes: defaultdict[str, dict[int, str]] = defaultdict(dict)

    def add_node(self, key: str, name: object = None) -> int:
        """Add a node, and return its index.

        If all nodes have distinct names, the names become their ids. Otherwise the keys do.
        """
        if name is not None:
            self._names[key] = str(name)
        return self._numbers.setdefault(key, len(self._numbers))

    def is_undirected(self, direction: str) -> bool:
        """Whether a direction as the file spells it, such as "mutual" or "0", means undirected."""
        if (word := direction.strip().lower()) not in _DIRECTED + _UNDIRECTED:
            raise InputError(
                f"{self._file} gives {direction[:40]!r} for whether an edge is directed, which its "
                "format does not allow. Export it again."
            )
        return word in _UNDIRECTED

    def add_edge(
        self, source: str, target: str, both_ways: bool, attributes: Iterable[tuple[str, Any]]
    ) -> None:
        for name, value in attributes:
            values = self._attributes[_column_name(name)]
            if values.get(len(self._edges), str(value)) != str(value):
                self._repeated.add(_column_name(name))
            values[len(self._edges)] = str(value)
        self._edges.append((self.add_node(source), self.add_node(target), both_ways))

    def is_filtered_by(self, name: str) -> bool:
        """Whether --where mentions this attribute."""
        return name.lower() in " ".join(self._reading.where).lower()

    def warn_of_missing_weights(self) -> None:
        """Warn if only some edges have a weight. For formats that define no default weight."""
        absent = len(self._edges) - len(self._attributes.get("weight", ()))
        if self._weight == "weight" and 0 < absent < len(self._edges):
            self.warnings.append(
                f"{self._file} has weights, but no weight for {counted(absent, 'edge')}. "
                "Each such edge counts as 1."
            )

    def write(self, form: str, folder: str) -> Converted:
        """Write the edges to `folder`. An undirected edge becomes one in each direction."""
        named = len(set(self._names.values())) == len(self._numbers)
        ids = integers_or_names([self._names[key] if named else key for key in self._numbers])
        source, target, both_ways = np.array(self._edges, np.int64).reshape(-1, 3).T
        undirected = np.flatnonzero(both_ways & (source != target))
        columns = {
            "src": ids.take(from_numpy(np.r_[source, target[undirected]])),
            "dst": ids.take(from_numpy(np.r_[target, source[undirected]])),
        }
        rows = from_numpy(np.r_[: len(source), undirected])
        for name, values in self._attributes.items():
            default = "1" if name == "weight" else None
            column = pa.array([values.get(k, default) for k in range(len(source))], pa.string())
            with suppress(pa.ArrowInvalid):
                column = column.cast(pa.float64())
            # Rename attributes that would be mistaken for an edge's ends or its direction.
            reserved = name.lower() in ("src", "dst", "type")
            columns[f"edge {name}" if reserved else name] = column.take(rows)
        if len(undirected):
            form += ", each undirected edge taken both ways"
        self.warnings += [
            f"Some edges of {self._file} have several values of {name!r}, as a dynamic graph has "
            "one for each period. Only the last was used. To use them all, export a row for each."
            for name in sorted(self._repeated)
            if name.lower() == str(self._weight).lower() or self.is_filtered_by(name)
        ]
        return spool_edges(pa.table(columns), ids, form, self._file, folder, self.warnings)


def _column_name(attribute: str) -> str:
    return "weight" if attribute.lower() == "weight" else attribute
