"""What a finished job prints."""

import json
import sys
from collections.abc import Iterator
from typing import Any

from ..errors import redact
from ..wording import dimension_in_words, fit_in_words, in_words

_VALUES_SHOWN, _FLOWS_SHOWN = 8, 5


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
        f"{_input_in_words(found)}\n"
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


def _input_in_words(record: dict[str, Any]) -> str:
    labels = {
        "rows_read": "read",
        "rows_filtered": "filtered out",
        "rows_dropped": "dropped as invalid",
        "transitions": "transitions",
    }
    counts = record["counts"]
    rows = ", ".join(f"{counts[key]:,} {label}" for key, label in labels.items() if counts.get(key))
    return f"  columns         {in_words(record['input']['columns'])}\n  rows            {rows}"


def _in_words(manifest: dict[str, Any], out: str) -> str:
    counts, kind = manifest["counts"], manifest["kind"]
    nodes = f"{counts['nodes_embedded']:,} of {counts['nodes']:,}"
    headline = {
        "embedding": f"Embedded {nodes} nodes in {len(manifest['eigenvalues'])} dimensions",
        "communities": f"Split {nodes} nodes into {len(manifest.get('sizes', ()))} communities",
        "placement": f"Placed {nodes} new nodes",
    }[kind]
    facts = {"embedding": _embedding_facts, "communities": _community_facts}.get(kind)
    lines = [
        f"{headline}, in {sum(manifest['stage_seconds'].values()):.1f} s.",
        _input_in_words(manifest),
        *(f"  {label:<16}{text}" for label, text in (facts(manifest) if facts else ())),
        f"  result          {out}",
    ]
    return "\n".join(lines)


def _some(values: list[str]) -> str:
    return ", ".join(values[:_VALUES_SHOWN] + ["..."] * (len(values) > _VALUES_SHOWN))


def _embedding_facts(manifest: dict[str, Any]) -> Iterator[tuple[str, str]]:
    counts, solver = manifest["counts"], manifest["solver"]
    sizes = f"{counts['edges']:,} edges, {counts['sinks']:,} sinks"
    yield "graph", f"{sizes}, {counts['nodes_left_out']:,} nodes left out"
    if "components_embedded" in counts:
        yield (
            "components",
            f"{counts['components_embedded']:,} of {counts['components']:,} embedded",
        )
    yield "solver", f"{solver['name']}: {solver['reason']}"
    if chosen := manifest.get("dimensions"):
        yield "dimensions", f"{chosen['chosen']}: {chosen['reason']}"
    yield "1 - eigenvalue", _some([f"{1 - value:.3g}" for value in manifest["eigenvalues"]])
    yield "residual", f"at most {max(manifest['residuals']):.1e}, verified"
    if angles := manifest.get("warm_start", {}).get("angles_degrees"):
        yield "warm start", f"axes moved by at most {max(angles):.1f} degrees"
    if "fit" in manifest:
        yield "geometry", dimension_in_words(manifest)
        yield "model fit", fit_in_words(manifest["fit"])


def _community_facts(manifest: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "sizes", _some([f"{size:,}" for size in manifest["sizes"]])
    yield "edges", f"{manifest['inside']:.0%} of the weight stays within a community"
    for k, flow in enumerate(manifest["flows"][:_FLOWS_SHOWN]):
        amounts = f"{flow['net']:,.6g} ({flow['forward']:,.6g} less {flow['back']:,.6g} back)"
        yield "" if k else "net flow", f"{flow['from']} -> {flow['to']}: {amounts}"
