"""A manifest's summary as HTML, for notebooks."""

from collections.abc import Iterator
from html import escape

from ..manifest.common import Manifest
from ..manifest.kinds import answers, details, headline
from ..options.keyword_messages import flags_to_keywords


def notebook_summary(manifest: Manifest) -> str:
    def rows() -> Iterator[tuple[str, str]]:
        yield from answers(manifest)
        yield from (("warning", flags_to_keywords(text)) for text in manifest["warnings"])
        yield from details(manifest)

    lines = "".join(
        f'<tr><th>{escape(label)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for label, text in rows()
    )
    title = f"<b>{escape(headline(manifest))}</b>"
    # The classes keep MathJax from reading a dollar sign as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{lines}</table></div>'
