"""Read NetworkX's edge lists, whose lines are two ids and a Python dictionary of attributes."""

import re
from ast import literal_eval
from functools import lru_cache
from typing import Any

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..text.graph_dialects import refuse_other_formats
from ..text.stream import lines_of
from .graph_rows import GraphRows


def convert_attribute_list(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows(file, reading)
    lines = lines_of(file, reading.encoding)
    refuse_other_formats(file.path, "\n".join(lines[:3]).encode(), str(file))
    comments_like_edges = []
    for number, line in enumerate(lines[reading.skip_lines :], reading.skip_lines + 1):
        if not line.strip() or (reading.comments and line.startswith(("#", "%"))):
            if line[1:2].strip() and line.rstrip().endswith("}"):
                comments_like_edges.append(number)
            continue
        ends, brace, rest = line.partition("{")
        try:
            source, target = ends[:-1].split(ends[-1]) if brace else ends.split()
            graph.add_edge(source, target, False, _attributes(brace + rest) if brace else ())
        except (ValueError, SyntaxError, TypeError, IndexError, RecursionError, MemoryError):
            raise InputError(
                f"{file}, line {number} is not two ids and a dictionary, as the first lines are. "
                "If ids contain spaces, save it with another delimiter."
            ) from None
    if comments_like_edges:
        graph.warnings.append(
            f"{file}, line {comments_like_edges[0]} was skipped as a comment, though it looks "
            "like an edge. If ids start with # or %, add --no-comments."
        )
    return graph.write("a NetworkX edge list", folder)


@lru_cache(1 << 12)
def _attributes(text: str) -> list[tuple[str, Any]]:
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # such as np.float64(0.5)
    return [(str(name), value) for name, value in dict(literal_eval(plain.strip())).items()]
