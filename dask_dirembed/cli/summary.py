"""Print the summary of a finished job, and the output of `inspect`."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from ..errors import printable, redact
from ..manifest.common import Manifest, input_facts
from ..manifest.kinds import answers, details, headline
from ..wording import counted


def summarise(
    manifest: Manifest,
    out: str,
    was_current: bool,
    as_json: bool = False,
    quiet: bool = False,
) -> None:
    """Print the warnings to standard error, and the summary to standard output."""
    out = redact(out)
    warn(manifest["warnings"])
    if as_json:
        status = "current" if was_current else "computed"
        report: dict[str, Any] = {"status": status, "out": out, **manifest}
        report.get("solver", {}).pop("history", None)
        print(json.dumps(report))
    elif not quiet:
        print(printable(_summary_text(manifest, out, was_current)))


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def show_inspection(inspection: dict[str, Any], as_json: bool) -> None:
    warn(inspection["warnings"])
    if as_json:
        print(json.dumps(inspection))
        return
    counts = inspection["counts"]
    degrees = inspection["neighbours"]
    memory = inspection["memory"]
    files = inspection["input"]["file_count"]
    limit = memory["limit_bytes"]
    degree_format = (
        "least {least:,}, median {median:,}, 99th percentile {percentile_99:,}, most {most:,}"
    )
    sufficiency = "too little" if limit and limit < memory["least_bytes"] else "enough"
    rows = [
        ("format", inspection["input"]["format"]),
        *input_facts(inspection["input"], counts),
        ("nodes", f"{counts['nodes']:,}"),
        (
            "edges",
            f"{counts['edges']:,} distinct, and {counted(counts['self_loops'], 'self-loop')}",
        ),
        ("sinks", f"{counts['sinks']:,}"),
        (
            "components",
            f"{counts['components']:,}, the largest of {counts['nodes_embedded']:,} nodes",
        ),
        ("neighbours", degree_format.format_map(degrees)),
        ("asymmetry", f"{inspection['asymmetry']:.1%} of the weight is not reciprocated"),
        ("memory", f"{_size(memory['ample_bytes'])} for each worker at -d {memory['dimensions']}"),
        ("", f"or {_size(memory['least_bytes'])} with the edges streamed from disk"),
        (
            "workers",
            f"{memory['workers']}" + (f" with {_size(limit)}: {sufficiency}" if limit else ""),
        ),
    ]
    more = f", and {counted(files - 1, 'more file')}" if files > 1 else ""
    print(printable(f"{inspection['input']['files'][0]}{more}\n{_lines(rows)}"))


def _size(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _lines(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"  {label:<16}{text}".replace("\n", r"\n") for label, text in rows)


def _summary_text(manifest: Manifest, out: str, was_current: bool) -> str:
    seconds = sum(manifest["stage_seconds"].values())
    rows = [*answers(manifest), *details(manifest), ("result", out)]
    current = f"{out} is current: its input and parameters have not changed.\n" * was_current
    return f"{current}{headline(manifest)}, in {seconds:.1f} s.\n{_lines(rows)}"
