"""GML, as NetworkX parses it."""

import re

from ....errors import InputError
from ....options import Reading
from ...extras import library
from ...files import File
from ..converted import Converted
from ..text.stream import whole_text
from .rows import GraphRows


def convert_gml(file: File, reading: Reading, folder: str) -> Converted:
    networkx = library("networkx", "gml", f"the GML file {file}")
    text = whole_text(file, reading.encoding)
    # Many published files repeat an edge without saying that they may.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text, count=1)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        parsed = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{file} is truncated or no GML ({error}). Export it again.") from None
    except RecursionError:
        parsed = None  # an error raised here would carry a traceback too deep to pickle
    if parsed is None:
        raise InputError(f"{file} nests its lists too deeply. Export it without them.")
    graph = GraphRows()
    for key, data in parsed.nodes(data=True):
        graph.add_node(str(key), data.get("label", data.get("name")))
    for source, target, data in parsed.edges(data=True):
        data.pop("id", None)
        graph.add_edge(str(source), str(target), not parsed.is_directed(), data)
    return graph.write(file, "GML", folder)
