"""What a finished job prints."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from ..errors import redact
from ..wording import facts, headline, input_facts


def summarise(
    manifest: dict[str, Any],
    out: str,
    was_current: bool,
    as_json: bool = False,
    quiet: bool = False,
) -> None:
    """Warnings go to standard error, and the summary to standard output."""
    out = redact(out)
    _warn(manifest)
    if as_json:
        manifest.get("solver", {}).pop("history", None)
        status = "current" if was_current else "computed"
        print(json.dumps({"status": status, "out": out} | manifest))
    elif not quiet:
        current = f"{out} is current: its input and parameters have not changed."
        print(current if was_current else _in_words(manifest, out))


def _warn(record: dict[str, Any]) -> None:
    for warning in record["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


def show_inspection(found: dict[str, Any], as_json: bool) -> None:
    _warn(found)
    if as_json:
        print(json.dumps(found))
        return
    counts, degrees, memory = found["counts"], found["neighbours"], found["memory"]
    files, limit = found["input"]["file_count"], memory["limit_bytes"]
    more = f", and {files - 1:,} more files" if files > 1 else ""
    verdict = "too little" if limit and limit < memory["least_bytes"] else "enough"
    print(
        f"{found['input']['files'][0]}{more}\n"
        f"  format          {found['input']['format']}\n"
        f"{_lines(input_facts(found))}\n"
        f"  nodes           {counts['nodes']:,}\n"
        f"  edges           {counts['edges']:,} distinct, and {counts['self_loops']:,} self-loops\n"
        f"  sinks           {counts['sinks']:,}\n"
        f"  components      {counts['components']:,}, "
        f"the largest with {counts['nodes_embedded']:,} nodes\n"
        f"  neighbours      least {degrees['least']:,}, median {degrees['median']:,}, "
        f"99th percentile {degrees['percentile_99']:,}, most {degrees['most']:,}\n"
        f"  asymmetry       {found['asymmetry']:.1%} of the weight is not returned\n"
        f"  memory          {_size(memory['ample_bytes'])} a worker for -d {memory['dimensions']} "
        f"on {memory['workers']}, or {_size(memory['least_bytes'])} with blocks streamed from disk"
        + (f"; each has {_size(limit)}, which is {verdict}" if limit else "")
    )


def _size(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _lines(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"  {label:<16}{text}" for label, text in rows)


def _in_words(manifest: dict[str, Any], out: str) -> str:
    seconds = sum(manifest["stage_seconds"].values())
    return (
        f"{headline(manifest)}, in {seconds:.1f} s.\n{_lines([*facts(manifest), ('result', out)])}"
    )
