"""`--follow` and `--warm-start`: open and join the previous result, and apply `--max-change`."""

from collections.abc import Iterable
from typing import get_args

from ..errors import ChangeError, InputError, shown
from ..graph.ids.matched_values import Matched, match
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
from .protocol import Job

START_AFRESH = "To start afresh, run once without --follow, or move the previous result away."
_severity = get_args(ChangeVerdict).index


def require_the_same_cells(graph: StoredGraph, previous: StoredResult[Manifest]) -> None:
    """Raise if --cell differs from the previous result's, as each graph records it in text."""
    cell = previous.manifest["parameters"].get("cell")
    if graph.cell and cell and graph.cell != cell:
        raise option_conflict("cell", graph.cell, cell, previous)


def option_conflict(
    name: str, given: object, before: object, previous: StoredResult[Manifest]
) -> InputError:
    """Return the error for an option that differs from that of the previous result."""
    return InputError(
        f"{flag_of(name)} is {given} here, but {before} in {shown(previous.path)}, so the two "
        f"could not be compared. Leave it out. {START_AFRESH}"
    )


def open_previous(job: Job, location: str | None, kind: Kind[Typed]) -> StoredResult[Typed] | None:
    """Open the previous result. A job that starts from its own output has none the first time."""
    if location is None:
        return None
    if fs.normalized(location) == job.out and not fs.listing(job.out):
        job.progress.note("there is no previous result yet, so this run starts cold")
        return None
    return StoredResult.open(location, kind)


def match_previous(
    context: JobContext,
    previous: StoredResult[Manifest],
    columns: list[str],
    folder: str,
) -> Matched:
    """Join some columns of the previous result with this graph's rows."""
    splits = previous.node_splits(columns)
    return match(context.runner, context.graph, splits, context.work.new_folder(folder))


def require_common_nodes(
    context: JobContext, matched: Matched, options: Options, previous: StoredResult[Manifest]
) -> None:
    if matched.in_largest:
        return
    flag = "--follow" if options.following.follow else "--warm-start"
    cause = "Check that it is a result for this graph, or leave"
    if matched.sums(context.runner)[0]:
        cause = "Another component is now the largest. To start afresh with that one, leave"
    raise InputError(
        f"No node of the largest component was embedded in {shown(previous.path)}. {cause} out "
        f"{flag}."
    )


def change_of_input(
    previous: Manifest, before: tuple[int, float], graph: StoredGraph, weight: float, common: int
) -> ChangeRecord:
    """Compare the sizes of the two graphs, and begin the record of what has changed.

    `before` is the size of the previous largest component, and the previous total weight. `common`
    is the number of nodes that both graphs have.
    """
    counts = previous["counts"]
    old = GraphSize(
        nodes=counts["nodes"], largest=before[0], edges=counts["edges"], weight=before[1]
    )
    new = GraphSize(
        nodes=len(graph.ids), largest=graph.size, edges=graph.counts["edges"], weight=weight
    )
    change = ChangeRecord(
        fingerprint=fingerprint(previous),
        since=previous["created"],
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
    """Raise if the change exceeds --max-change.

    Later findings can only make the change more severe, so this may be called before all are known.
    """
    limit = options.following.max_change
    if isinstance(limit, str) and _severity(change["verdict"]) > _severity(limit):
        description = f"The change is {change_in_words(change)}"
    elif isinstance(limit, float) and change["share"] > limit:
        description = (
            f"The input has changed by {change['share']:.1%} ({input_change_in_words(change)})"
        )
    else:
        return
    raise ChangeError(
        f"{description}. That is beyond --max-change {limit}, so nothing was written, and the "
        "previous result stays. Check the input. If the change is real, run once with "
        "--max-change 1."
    )
