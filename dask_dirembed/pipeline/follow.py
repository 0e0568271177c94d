"""What the commands that start from an earlier result have in common."""

from collections.abc import Iterable
from typing import get_args

from ..errors import ChangeError, InputError, shown
from ..graph.ids.join import Matched, match
from ..graph.stored_graph import StoredGraph
from ..manifest.change import (
    ChangeRecord,
    ChangeVerdict,
    Finding,
    GraphSize,
    change_in_words,
    finding_in_words,
    input_change_in_words,
)
from ..manifest.common import Manifest
from ..manifest.kinds import Kind, Typed
from ..method.change_detection import input_findings, share_changed
from ..options import Options
from ..options.group import flag_of
from ..results.stored_result import StoredResult
from ..runtime.checkpoints import fingerprint
from ..storage import fs
from .context import JobContext
from .inherited_options import BY_FOLLOW, inherit_reading
from .protocol import Job

START_AFRESH = "To start afresh, run once without --follow, or move the earlier result away."
_severity = get_args(ChangeVerdict).index


def with_its_reading(options: Options, earlier: StoredResult[Manifest]) -> Options:
    return inherit_reading(options, earlier, BY_FOLLOW)


def require_its_cells(graph: StoredGraph, earlier: StoredResult[Manifest]) -> None:
    """The same size can be given in many ways, so only the graph's own is compared."""
    cell = earlier.manifest["parameters"].get("cell")
    if graph.cell and cell and graph.cell != cell:
        raise contradiction("cell", graph.cell, cell, earlier)


def contradiction(
    name: str, given: object, kept: object, earlier: StoredResult[Manifest]
) -> InputError:
    return InputError(
        f"{flag_of(name)} is {given} here, but {kept} in {shown(earlier.path)}, so the two could "
        f"not be compared. Leave it out. {START_AFRESH}"
    )


def open_earlier(job: Job, location: str | None, kind: Kind[Typed]) -> StoredResult[Typed] | None:
    """Open the earlier result. A job that starts from its own output has none the first time."""
    if location is None:
        return None
    if fs.normalized(location) == job.out and not fs.listing(job.out):
        job.progress.note("there is no earlier result yet, so this run starts cold")
        return None
    return StoredResult.open(location, kind)


def match_earlier(
    context: JobContext,
    options: Options,
    earlier: StoredResult[Manifest],
    columns: list[str],
    folder: str,
) -> Matched:
    """Store some of the earlier result's columns by this graph's rows."""
    splits = earlier.node_splits(columns)
    return match(context.runner, context.graph, splits, context.work.new_folder(folder))


def require_common_nodes(
    matched: Matched, options: Options, earlier: StoredResult[Manifest]
) -> None:
    if not matched.in_largest:
        flag = "--follow" if options.following.follow else "--warm-start"
        raise InputError(
            f"No node of the largest component was embedded in {shown(earlier.path)}. "
            f"Check that it is a result for this graph, or leave out {flag}."
        )


def change_of_input(
    earlier: Manifest, before: tuple[int, float], graph: StoredGraph, weight: float, common: int
) -> ChangeRecord:
    """Begin the record, from the earlier largest component's size and the earlier weight."""
    counts = earlier["counts"]
    old = GraphSize(
        nodes=counts["nodes"], largest=before[0], edges=counts["edges"], weight=before[1]
    )
    new = GraphSize(
        nodes=len(graph.ids), largest=graph.size, edges=graph.counts["edges"], weight=weight
    )
    change = ChangeRecord(
        fingerprint=fingerprint(earlier),
        since=earlier["created"],
        verdict="none",
        reasons=[],
        share=share_changed(old, new, common),
        nodes_came=new["nodes"] - common,
        nodes_went=old["nodes"] - common,
        before=old,
        now=new,
    )
    add_findings(change, input_findings(change))
    return change


def add_findings(change: ChangeRecord, findings: Iterable[Finding]) -> None:
    for finding in findings:
        change["verdict"] = max(change["verdict"], finding.verdict, key=_severity)
        change["reasons"].append(finding_in_words(finding, change))


def require_within_limit(change: ChangeRecord, options: Options) -> None:
    """The gate. A verdict can only get worse, so it may be asked before all findings are in."""
    limit = options.following.max_change
    if isinstance(limit, str) and _severity(change["verdict"]) > _severity(limit):
        found = f"The change is {change_in_words(change)}"
    elif isinstance(limit, float) and change["share"] > limit:
        found = f"The input has changed by {change['share']:.1%} ({input_change_in_words(change)})"
    else:
        return
    raise ChangeError(
        f"{found}. That is beyond --max-change {limit}, so nothing was written, and the earlier "
        "result stays. Check the input. If the change is real, run once with --max-change 1."
    )
