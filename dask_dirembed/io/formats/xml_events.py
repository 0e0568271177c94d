"""Parse an XML file incrementally. It is decoded first, since Expat knows few encodings."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from ...errors import InputError
from ...options import Reading
from ..files import File
from .size_limits import check_depth
from .text.stream import decompressed, whole_text

_BLOCK_SIZE = 1 << 16  # how much text the parser is fed at a time
# A declaration that can be read as ASCII is not in UTF-16, whatever it says.
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{1,40}encoding ?= ?["'](?!(?i:utf-?16))([\w.-]+)""")


def elements_of(file: File, reading: Reading) -> Iterator[tuple[Element, list[Element]]]:
    """Yield each element at its end tag, with its ancestors from the root down.

    Namespaces are stripped from tags. To save memory, clear each element once it has been used.
    """
    with decompressed(file) as stream:
        declared = _DECLARED_ENCODING.match(stream.read(_BLOCK_SIZE))
    text = whole_text(file, reading.encoding or (declared[1].decode() if declared else "utf-8"))
    parser: Any = XMLPullParser(("start", "end"))
    parents: list[Element] = []

    def events() -> Iterator[tuple[str, Element]]:
        for start in range(0, len(text), _BLOCK_SIZE):
            parser.feed(text[start : start + _BLOCK_SIZE])
            yield from parser.read_events()
        parser.close()
        yield from parser.read_events()

    try:
        for event, element in events():
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                parents.append(element)
                check_depth(len(parents), file)
            else:
                yield parents.pop(), parents
    except ParseError as error:
        raise InputError(f"{file} is truncated or damaged ({error}). Export it again.") from None
