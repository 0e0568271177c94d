"""What a finished job prints."""

import json
import sys
from typing import Any

from ..errors import redact
from ..options import in_words

_EIGENVALUES_SHOWN = 8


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
        solver = {key: value for key, value in manifest["solver"].items() if key != "history"}
        status = "current" if was_current else "computed"
        print(json.dumps({"status": status, "out": out} | manifest | {"solver": solver}))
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
    counts, solver, eigenvalues = manifest["counts"], manifest["solver"], manifest["eigenvalues"]
    gaps = [f"{1 - value:.3g}" for value in eigenvalues[:_EIGENVALUES_SHOWN]]
    gaps += ["..."] * (len(eigenvalues) > _EIGENVALUES_SHOWN)
    angles = manifest.get("warm_start", {}).get("angles_degrees")
    warm_start = (
        f"  warm start      axes moved by at most {max(angles):.1f} degrees\n" if angles else ""
    )
    seconds = sum(manifest["stage_seconds"].values())
    return (
        f"Embedded {counts['nodes_embedded']:,} of {counts['nodes']:,} nodes "
        f"in {len(eigenvalues)} dimensions, in {seconds:.1f} s.\n"
        f"{_input_in_words(manifest)}\n"
        f"  graph           {counts['edges']:,} edges, {counts['sinks']:,} sinks, "
        f"{counts['nodes_left_out']:,} nodes left out\n"
        f"  solver          {solver['name']}: {solver['reason']}\n"
        f"  1 - eigenvalue  {', '.join(gaps)}\n"
        f"  residual        at most {max(manifest['residuals']):.1e}, verified\n"
        f"{warm_start}"
        f"  result          {out}"
    )
