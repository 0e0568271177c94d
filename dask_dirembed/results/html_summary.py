"""A manifest's summary as HTML, for the report and for notebooks. All text is escaped here."""

import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from ..manifest.common import Manifest
from ..manifest.kinds import answers, details, headline
from ..options.keyword_messages import flags_to_keywords


def table(rows: Iterable[Sequence[str]]) -> str:
    cells = (f"<th>{escape(label)}</th><td>{escape(text)}</td>" for label, text in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{prose(text)}</li>" for text in texts)


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{prose(text)}</p>" for text in texts)


def prose(text: str) -> str:
    """Escape text, and set its flags and column names as code."""
    return re.sub(r"`(\w+)`|(--[a-z][a-z-]+)", r"<code>\1\2</code>", escape(text))


def notebook_summary(manifest: Manifest) -> str:
    def rows() -> Iterator[tuple[str, str]]:
        yield from answers(manifest)
        yield from (("warning", flags_to_keywords(text)) for text in manifest["warnings"])
        yield from details(manifest)

    aligned = table(rows()).replace("<td>", '<td style="text-align: left">')
    title = f"<b>{escape(headline(manifest))}</b>"
    # The classes keep MathJax from reading a dollar sign as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}{aligned}</div>'
