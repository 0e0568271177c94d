"""GraphML and GEXF. NetworkX refuses a file with both directed and undirected edges."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..xml_events import elements_of
from .graph_rows import GraphRows, several_graphs

_ELSEWHERE = "keeps a part of its graph in another file. Export it as one."
_REFUSED = {
    "hyperedge": "has hyperedges. Export it with an edge for each pair.",
    "locator": _ELSEWHERE,
    "include": _ELSEWHERE,
}


def convert_graphml(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows(file, reading)
    keys = _Attributes()
    for element, _, usual in _parts(file, reading, "edgedefault", "directed"):
        if element.tag == "key":
            keys.declare(element, "attr.name", element.get("for", "all") in ("edge", "all"))
        elif element.tag in ("node", "edge"):
            data = keys.titled(
                [(x.get("key", ""), (x.text or "").strip()) for x in element.iterfind("data")]
            )
            if element.tag == "node":
                key = _required(file, element, "id")
                # igraph numbers its nodes so, and keeps their names apart.
                graph.add_node(key, dict(data).get("name") if re.fullmatch(r"n\d+", key) else None)
            else:
                both_ways = graph.runs_both_ways(element.get("directed", usual))
                graph.add_edge(*_ends(file, element), both_ways, keys.completed(data))
    graph.announce_absent_weights()
    return graph.write("GraphML", folder)


def convert_gexf(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows(file, reading)
    attributes = _Attributes()
    labels: dict[str, str] = {}
    for element, parent, usual in _parts(file, reading, "defaultedgetype", "undirected"):
        if element.tag == "attribute" and parent.get("class") == "edge":
            attributes.declare(element, "title", True)
        elif element.tag == "node":
            key = _required(file, element, "id")
            graph.add_node(key)
            labels[key] = element.get("label", key)
        elif element.tag == "edge":
            values = element.iterfind("attvalues/attvalue")
            data = attributes.titled(
                [(x.get("for", x.get("id", "")), x.get("value", "")) for x in values]
            )
            data += [x for x in element.items() if x[0] in ("weight", "cardinal", "label", "kind")]
            both_ways = graph.runs_both_ways(element.get("type", usual))
            graph.add_edge(*_ends(file, element), both_ways, attributes.completed(data))
    graph.warnings += _of_labels(file, labels)
    return graph.write("GEXF", folder)


class _Attributes:
    """The titles of the attributes that a file declares, and their defaults for edges."""

    def __init__(self) -> None:
        self._titles: dict[str, str] = {}
        self._defaults: dict[str, str] = {}

    def declare(self, element: Element, title: str, of_edges: bool) -> None:
        key = element.get("id", "")
        self._titles[key] = element.get(title, key)
        if of_edges and (default := element.findtext("default", "").strip()):
            self._defaults[self._titles[key]] = default

    def titled(self, values: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """Give values their titles. An empty one is none, but an empty weight is to be refused."""
        titled = ((self._titles.get(key, key), value) for key, value in values)
        return [(title, value) for title, value in titled if value or title.lower() == "weight"]

    def completed(self, data: list[tuple[str, str]]) -> list[tuple[str, str]]:
        given = {title.lower() for title, _ in data}
        return data + [x for x in self._defaults.items() if x[0].lower() not in given]


def _parts(
    file: File, reading: Reading, declaration: str, usual: str
) -> Iterator[tuple[Element, Element, str]]:
    """Yield each element with its parent, and the direction that the nearest graph declares."""
    graphs = 0
    for element, parents in elements_of(file, reading):
        if not parents or any(x.tag == "data" for x in parents):  # which may hold any markup
            continue
        if element.tag in _REFUSED:
            raise InputError(f"{file} {_REFUSED[element.tag]}")
        graphs += element.tag == "graph" and len(parents) == 1
        if graphs > 1:
            raise several_graphs(file)
        if element.tag in ("key", "attribute", "node", "edge"):
            declared = (x.attrib[declaration] for x in parents[::-1] if declaration in x.attrib)
            yield element, parents[-1], next(declared, usual)
            element.clear()


def _of_labels(file: File, labels: dict[str, str]) -> list[str]:
    """Warn of labels that could have named the nodes."""
    other = next((key for key, label in labels.items() if label != key), None)
    if other is None or len(set(labels.values())) < len(labels):
        return []
    return [
        f"The nodes of {file} go by their ids, such as {other!r}, and their labels, such as "
        f"{labels[other]!r}, were left out. To have those, export them as the ids."
    ]


def _ends(file: File, edge: Element) -> tuple[str, str]:
    return _required(file, edge, "source"), _required(file, edge, "target")


def _required(file: File, element: Element, name: str) -> str:
    if value := element.get(name):
        return value
    raise InputError(f"A node or an edge in {file} has no {name}. Export it again.")
