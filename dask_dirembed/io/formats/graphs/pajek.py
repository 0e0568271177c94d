"""Read networks in Pajek's format, where arcs are directed and edges are undirected.

NetworkX's parser is not used, since it loses the directions in a file that has both.
"""

import re

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..matrices.sparse import check_node_count
from ..text.stream import lines_of
from .graph_rows import GraphRows, several_graphs_error

_WORD = re.compile(r'"([^"]*)"|(\S+)')
# Sections that give a value for each vertex, which are ignored.
_VERTEX_DATA_SECTIONS = ("partition", "vector", "permutation", "cluster", "hierarchy")
# What may follow an edge's two ends in place of a weight: a drawing option, or a time interval.
_NOT_A_WEIGHT = re.compile(r"(?i)[wcpsal]|ap|l[prca]|lphi|fos|font|[hak][12]|\[.*")
_BYTES_PER_VERTEX = 400  # the memory that parsing takes for each declared vertex


def convert_pajek(file: File, reading: Reading, folder: str) -> Converted:
    parser = _PajekParser(file, reading)
    for number, line in enumerate(lines_of(file, reading.encoding), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        try:
            if words and not words[0].startswith(("%", "#")):
                parser.read(words)
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{file}, line {number} is not valid Pajek ({error}). Export it again."
            ) from None
    parser.finish()
    return parser.graph.write("Pajek", folder)


class _PajekParser:
    """Parses a Pajek file one line at a time, into `graph`."""

    def __init__(self, file: File, reading: Reading) -> None:
        self.graph = GraphRows(file, reading)
        self._file = file
        self._section = ""
        self._size = 0  # the number of vertices
        self._first_mode = 0  # in a two-mode (bipartite) network, the size of the first side
        self._row = 0  # the rows read so far of the current matrix
        self._matrices = 0
        self._relation = ""
        self._titles: dict[str, str] = {}  # each relation's title, by its number
        self._relations: dict[str, None] = {}  # the relations that have edges, in order

    def read(self, words: list[str]) -> None:
        if words[0].startswith("*"):
            self._end_section()
            self._begin(words[0][1:].lower(), words[1:])
        elif self._section == "vertices":
            self.graph.add_node(self._vertex(words[0]), words[1] if words[1:] else None)
        elif self._section in ("arcs", "edges"):
            weighted = words[2:] and not _NOT_A_WEIGHT.fullmatch(words[2])
            self._add(words[0], words[1], words[2] if weighted else None)
        elif self._section in ("arcslist", "edgeslist"):
            for target in words[1:]:
                self._add(words[0], target, None)
        elif self._section == "matrix":
            self._row += 1
            if len(words) != (width := self._size - self._first_mode):
                raise ValueError(f"it has {len(words):,} cells of a matrix that is {width:,} wide")
            for column, cell in enumerate(words, self._first_mode + 1):
                if float(cell):
                    self._add(self._row, column, cell)
        elif self._section not in _VERTEX_DATA_SECTIONS:
            raise InputError(
                f"{self._file} has rows in the section *{self._section.title()}, which is not "
                "Pajek's. Call it *Arcs if its edges are directed, and otherwise *Edges."
            )

    def finish(self) -> None:
        self._end_section()
        if len(self._relations) > 1 and not self.graph.is_filtered_by("relation"):
            named = [x for x in self._relations if x]
            self.graph.warnings.append(
                f"{self._file} holds {len(self._relations)} relations, which were added up. To "
                f"read one, add --where \"relation == '{named[0]}'\"."
            )

    def _begin(self, section: str, words: list[str]) -> None:
        """Start a section, given the words that follow its name, as in *Vertices 10."""
        if section == "vertices" and self._section in _VERTEX_DATA_SECTIONS:
            return
        if section == "vertices":
            if self._size:
                raise several_graphs_error(self._file)
            if not words:
                raise ValueError("*Vertices lacks their number")
            self._size = int(words[0])
            check_node_count(self._size, str(self._file), _BYTES_PER_VERTEX)
            self._first_mode = int(words[1]) if words[1:] else 0
            for number in range(1, self._size + 1):
                self.graph.add_node(str(number))
        self._section = section
        self._row = 0
        self._matrices += section == "matrix"
        if words and words[0].startswith(":"):  # as in *Arcs :1 "likes"
            key, _, title = " ".join(words)[1:].strip().partition(" ")
            self._relation = self._titles.setdefault(key, title or f"relation {key}")
        else:
            self._relation = f"matrix {self._matrices}" if section == "matrix" else ""

    def _end_section(self) -> None:
        if self._section == "matrix" and self._row != (height := self._first_mode or self._size):
            raise InputError(
                f"A matrix in {self._file} has {self._row:,} of its {height:,} rows, so the file "
                "is truncated or damaged. Export it again."
            )

    def _add(self, source: str | int, target: str | int, weight: str | None) -> None:
        self._relations[self._relation] = None
        data = [x for x in (("weight", weight), ("relation", self._relation)) if x[1]]
        both_ways = self._section.startswith("edges")
        self.graph.add_edge(self._vertex(source), self._vertex(target), both_ways, data)

    def _vertex(self, word: str | int) -> str:
        if not 1 <= int(word) <= self._size:
            raise ValueError(f"there is no vertex {word}")
        return str(int(word))
