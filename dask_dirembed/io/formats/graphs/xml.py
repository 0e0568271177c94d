"""GraphML and GEXF. NetworkX refuses a file with both directed and undirected edges."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError, iterparse

from ....errors import InputError
from ....options import Reading
from ...files import File
from ..converted import Converted
from ..text.stream import decompressed
from .rows import GraphRows


def convert_graphml(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows()
    titles: dict[str, str] = {}
    defaults: dict[str, str] = {}
    undirected = False
    for tag, element in elements(file):
        if tag == "graph":
            undirected = element.get("edgedefault") == "undirected"
        elif tag == "key":
            key = element.get("id", "")
            titles[key] = element.get("attr.name", key)
            if element.get("for") != "node" and (default := element.findtext("{*}default")):
                defaults[titles[key]] = default.strip()
        elif tag == "hyperedge":
            raise InputError(f"{file} has hyperedges. Export it with an edge for each pair.")
        elif tag in ("node", "edge"):
            data = {
                titles.get(x.get("key", ""), x.get("key", "")): x.text.strip()
                for x in element.iterfind("{*}data")
                if x.text and x.text.strip()
            }
            if tag == "node":
                key = _required(file, element, "id")
                # igraph numbers its nodes so, and keeps their names apart.
                graph.add_node(key, data.get("name") if re.fullmatch(r"n\d+", key) else None)
            else:
                directed = element.get("directed")
                both_ways = undirected if directed is None else directed.lower() in ("false", "0")
                graph.add_edge(*_ends(file, element), both_ways, defaults | data)
    return graph.write(file, "GraphML", folder)


def convert_gexf(file: File, reading: Reading, folder: str) -> Converted:
    graph = GraphRows()
    titles: dict[str, str] = {}
    labels: dict[str, str] = {}
    usual = "undirected"
    for tag, element in elements(file):
        if tag == "graph":
            usual = element.get("defaultedgetype", usual)
        elif tag == "attributes" and element.get("class") == "edge":
            titles |= {x.get("id", ""): x.get("title", "") for x in element}
        elif tag == "node":
            key = _required(file, element, "id")
            graph.add_node(key)
            labels[key] = element.get("label", key)
        elif tag == "edge":
            data = {
                titles.get(x.get("for", ""), x.get("for", "")): x.get("value")
                for x in element.iterfind("{*}attvalues/{*}attvalue")
            }
            data |= {x: element.get(x) for x in ("weight", "label", "kind") if element.get(x)}
            graph.add_edge(*_ends(file, element), element.get("type", usual) != "directed", data)
    return replace(graph.write(file, "GEXF", folder), warnings=_of_labels(file, labels))


def _of_labels(file: File, labels: dict[str, str]) -> list[str]:
    """Warn of labels that could have named the nodes."""
    other = next((key for key, label in labels.items() if label != key), None)
    if other is None or len(set(labels.values())) < len(labels):
        return []
    return [
        f"The nodes of {file} go by their ids, such as {other!r}, and their labels, such as "
        f"{labels[other]!r}, were left out. To have those, export them as the ids."
    ]


def elements(file: File) -> Iterator[tuple[str, Element]]:
    """Yield each graph as it opens, and any other element once it is whole."""
    try:
        with decompressed(file) as stream:
            for event, element in iterparse(stream, ("start", "end")):
                tag = element.tag.rpartition("}")[2]
                if (event == "start") == (tag == "graph"):
                    yield tag, element
                if event == "end" and tag in ("node", "edge"):
                    element.clear()
    except ParseError as error:
        raise InputError(f"{file} is truncated or damaged ({error}). Export it again.") from None


def _ends(file: File, edge: Element) -> tuple[str, str]:
    return _required(file, edge, "source"), _required(file, edge, "target")


def _required(file: File, element: Element, name: str) -> str:
    if value := element.get(name):
        return value
    raise InputError(f"A node or an edge in {file} has no {name}. Export it again.")
