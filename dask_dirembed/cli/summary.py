"""What a finished job prints."""

import json
import sys
from typing import Any

from ..errors import redact

_EIGENVALUES_SHOWN = 8


def summarise(
    manifest: dict[str, Any], out: str, was_current: bool, as_json: bool, quiet: bool
) -> None:
    """Warnings go to standard error, and the summary to standard output."""
    out = redact(out)
    for warning in manifest["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        solver = {key: value for key, value in manifest["solver"].items() if key != "history"}
        status = "current" if was_current else "computed"
        print(json.dumps({"status": status, "out": out} | manifest | {"solver": solver}))
    elif not quiet:
        current = f"{out} is current: its input and parameters have not changed."
        print(current if was_current else _in_words(manifest, out))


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
        f"  graph           {counts['edges']:,} edges, {counts['sinks']:,} sinks, "
        f"{counts['nodes_left_out']:,} nodes left out\n"
        f"  solver          {solver['name']}: {solver['reason']}\n"
        f"  1 - eigenvalue  {', '.join(gaps)}\n"
        f"  residual        at most {max(manifest['residuals']):.1e}, verified\n"
        f"{warm_start}"
        f"  result          {out}"
    )
