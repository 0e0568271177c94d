"""Read graphs in the XML formats GraphML and GEXF.

NetworkX's parsers are not used, since they refuse a file with both directed and undirected edges.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..xml_events import elements_of
from .graph_rows import GraphRows, several_graphs_error

_EXTERNAL_PART = "keeps a part of its graph in another file. Export it as one."
_UNSUPPORTED_TAGS = {
    "hyperedge": "has hyperedges. Export it with an edge for each pair.",
    "locator": _EXTERNAL_PART,
    "include": _EXTERNAL_PART,
}


def convert_graphml(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows(file, reading)
    keys = _DeclaredAttributes()
    for element, _, default_direction in _graph_elements(file, reading, "edgedefault", "directed"):
        if element.tag == "key":
            keys.declare(element, "attr.name", element.get("for", "all") in ("edge", "all"))
        elif element.tag in ("node", "edge"):
            data = keys.with_titles(
                [(x.get("key", ""), (x.text or "").strip()) for x in element.iterfind("data")]
            )
            if element.tag == "node":
                key = _required(file, element, "id")
                # igraph writes the ids n0, n1 and so on, and puts the real ones in "name".
                graph.add_node(key, dict(data).get("name") if re.fullmatch(r"n\d+", key) else None)
            else:
                both_ways = graph.is_undirected(element.get("directed", default_direction))
                graph.add_edge(*_ends(file, element), both_ways, keys.with_defaults(data))
    graph.warn_of_missing_weights()
    return graph.write("GraphML", folder)


def convert_gexf(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows(file, reading)
    attributes = _DeclaredAttributes()
    labels: dict[str, str] = {}
    elements = _graph_elements(file, reading, "defaultedgetype", "undirected")
    for element, parent, default_direction in elements:
        if element.tag == "attribute" and parent.get("class") == "edge":
            attributes.declare(element, "title", True)
        elif element.tag == "node":
            key = _required(file, element, "id")
            graph.add_node(key)
            labels[key] = element.get("label", key)
        elif element.tag == "edge":
            values = element.iterfind("attvalues/attvalue")
            data = attributes.with_titles(
                [(x.get("for", x.get("id", "")), x.get("value", "")) for x in values]
            )
            data += [x for x in element.items() if x[0] in ("weight", "cardinal", "label", "kind")]
            both_ways = graph.is_undirected(element.get("type", default_direction))
            graph.add_edge(*_ends(file, element), both_ways, attributes.with_defaults(data))
    graph.warnings += _label_warnings(file, labels)
    return graph.write("GEXF", folder)


class _DeclaredAttributes:
    """The names (in GEXF, titles) of a file's declared attributes, and their defaults for edges."""

    def __init__(self) -> None:
        self._titles: dict[str, str] = {}
        self._defaults: dict[str, str] = {}

    def declare(self, element: Element, title: str, of_edges: bool) -> None:
        """Record a declaration. `title` names the XML attribute that holds its title."""
        key = element.get("id", "")
        self._titles[key] = element.get(title, key)
        if of_edges and (default := element.findtext("default", "").strip()):
            self._defaults[self._titles[key]] = default

    def with_titles(self, values: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """Replace attribute ids with their titles, and drop empty values.

        An empty weight is kept, so that it is refused later.
        """
        pairs = ((self._titles.get(key, key), value) for key, value in values)
        return [(title, value) for title, value in pairs if value or title.lower() == "weight"]

    def with_defaults(self, data: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """Add the default of each attribute that an edge lacks."""
        present = {title.lower() for title, _ in data}
        return data + [x for x in self._defaults.items() if x[0].lower() not in present]


def _graph_elements(
    file: File, reading: Reading, declaration: str, default_direction: str
) -> Iterator[tuple[Element, Element, str]]:
    """Yield each node, edge and attribute declaration, with its parent and default direction.

    The direction is the XML attribute `declaration` of the nearest enclosing graph that has it, or
    else `default_direction`.
    """
    graphs = 0
    for element, parents in elements_of(file, reading):
        if not parents or any(x.tag == "data" for x in parents):  # data may hold any markup
            continue
        if element.tag in _UNSUPPORTED_TAGS:
            raise InputError(f"{file} {_UNSUPPORTED_TAGS[element.tag]}")
        graphs += element.tag == "graph" and len(parents) == 1
        if graphs > 1:
            raise several_graphs_error(file)
        if element.tag in ("key", "attribute", "node", "edge"):
            declared = (x.attrib[declaration] for x in parents[::-1] if declaration in x.attrib)
            yield element, parents[-1], next(declared, default_direction)
            element.clear()


def _label_warnings(file: File, labels: dict[str, str]) -> list[str]:
    """Warn if the nodes have distinct labels, which the user may have expected as their ids."""
    other = next((key for key, label in labels.items() if label != key), None)
    if other is None or len(set(labels.values())) < len(labels):
        return []
    return [
        f"The nodes of {file} are named by their ids, such as {other!r}. Their labels, such as "
        f"{labels[other]!r}, were left out. To use the labels, export them as the ids."
    ]


def _ends(file: File, edge: Element) -> tuple[str, str]:
    return _required(file, edge, "source"), _required(file, edge, "target")


def _required(file: File, element: Element, name: str) -> str:
    if value := element.get(name):
        return value
    raise InputError(f"A node or an edge in {file} has no {name}. Export it again.")
