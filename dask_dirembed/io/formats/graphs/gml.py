"""Read graphs in GML, the Graph Modelling Language.

NetworkX's parser is not used, since it reads 5e-05 as 5, and takes a quote in a comment for the
start of a string.
"""

import html
import re
from collections.abc import Iterator

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..size_limits import check_depth
from ..text.stream import whole_text
from .graph_rows import GraphRows, several_graphs_error

Pairs = list[tuple[str, "str | Pairs"]]  # a GML list: its keys, each with its value

_TOKEN = re.compile(r'#[^\r\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"#]+')
_ENTITY = re.compile(r"&#?\w+;")


def convert_gml(file: File, reading: Reading, folder: str) -> Converted:
    graphs = list(_lists(_parse(whole_text(file, reading.encoding), file), "graph"))
    if len(graphs) != 1:
        raise several_graphs_error(file) if graphs else _invalid_gml_error(file, "it has no graph")
    graph = GraphRows(file, reading)
    default_direction = str(dict(graphs[0]).get("directed", "0"))
    nodes = set()
    for node in map(dict, _lists(graphs[0], "node")):
        key = node.get("id")
        if not isinstance(key, str) or key in nodes:
            raise _invalid_gml_error(
                file, f"two nodes have the id {key}" if key else "a node has no id"
            )
        nodes.add(key)
        graph.add_node(key, node.get("label", node.get("name")))
    for edge in _lists(graphs[0], "edge"):
        ends = [str(x) for end in ("source", "target") for key, x in edge if key == end]
        if len(ends) != 2:
            raise _invalid_gml_error(file, "an edge lacks a single source and target")
        if unknown := set(ends) - nodes:
            raise _invalid_gml_error(file, f"there is no node {min(unknown)}")
        both_ways = graph.is_undirected(str(dict(edge).get("directed", default_direction)))
        data = [x for x in edge if x[0] not in ("id", "key", "source", "target", "directed")]
        graph.add_edge(ends[0], ends[1], both_ways, data)
    graph.warn_of_missing_weights()
    return graph.write("GML", folder)


def _parse(text: str, file: File) -> Pairs:
    """Return the top-level pairs of key and value. A value is text, or a nested list of pairs."""
    open_lists: list[Pairs] = [[]]
    tokens = (x[0] for x in _TOKEN.finditer(text) if x[0][0] != "#")
    for key in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif not key[0].isalpha() or (value := next(tokens, "]")) == "]":
            raise _invalid_gml_error(file, f"{key[:40]!r} is not a key with a value")
        elif value == "[":
            inner: Pairs = []
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
            check_depth(len(open_lists) - 1, file)
        else:
            open_lists[-1].append((key, _scalar(value)))
    if len(open_lists) > 1:
        raise _invalid_gml_error(file, "a list is never closed")
    return open_lists[0]


def _scalar(value: str) -> str:
    """Return a string without its quotes and entities, or an integer without leading zeros."""
    if value[0] == '"':
        return _ENTITY.sub(lambda x: html.unescape(x[0]), value[1:-1])
    return (value.lstrip("0") or "0") if value.isdecimal() else value


def _lists(pairs: Pairs, name: str) -> Iterator[Pairs]:
    """Yield the nested lists that have the key `name`."""
    return (value for key, value in pairs if key == name and isinstance(value, list))


def _invalid_gml_error(file: File, problem: str) -> InputError:
    return InputError(f"{file} is truncated or not GML ({problem}). Export it again.")
