"""The manifest keys, the summary and the warnings of a result of `fates`."""

from typing import Literal, NotRequired, TypedDict

from ...manifest.common import Facts, Manifest, NamedNode, SolverRecord, node_in_words
from ...manifest.kinds import Kind
from ...wording import counted

NO_FATE = "none"  # the label for walks that reach no target
_FATES_SHOWN = 8

StartKind = Literal["uniform", "walks", "table"]
_STARTS = {
    "uniform": "start at a uniformly random node",
    "walks": "start where the recorded walks start",
    "table": "start at the nodes of --starts",
}
_ENDS = {
    "exit": "end where the recorded walks end",
    "censored": "go on where the record stops",
}


class Fate(TypedDict):
    label: str
    targets: int
    share: float


class Extreme(NamedNode):
    """The node at which a quantity is largest, and its value there."""

    value: float


class FatesRecord(TypedDict):
    fates: list[Fate]
    stranded: NotRequired[int]  # the number of nodes from which no path leads to a target
    starts: NotRequired[StartKind]  # where the walks start that the shares and means describe
    losses: NotRequired[list[Extreme]]  # the nodes at which most of them end, at no target
    mean_steps: float
    longest: Extreme
    most_visited: Extreme
    error_bound: float
    solver: SolverRecord


class FatesManifest(Manifest, FatesRecord):
    pass


def fates_headline(manifest: FatesManifest) -> str:
    labels = counted(len(manifest["fates"]) - 1, "label")
    return f"Found the fates of {manifest['counts']['nodes']:,} nodes, among {labels}"


def walks_in_words(manifest: FatesManifest) -> str:
    """Say where the walks start and end."""
    walks = _STARTS[manifest.get("starts", "uniform")]
    if "transitions" in manifest["counts"] and (ends := manifest["parameters"].get("ends")):
        walks += f", and {_ENDS[ends]}"
    return walks


def by_share(manifest: FatesManifest) -> tuple[list[Fate], Fate]:
    """Return the labelled fates, with the most common first, and the fate of reaching no target."""
    *labelled, none = manifest["fates"]
    return sorted(labelled, key=lambda fate: -fate["share"]), none


def fates_answers(manifest: FatesManifest) -> Facts:
    largest, none = by_share(manifest)
    yield "walks", walks_in_words(manifest)
    for k, fate in enumerate(largest[:_FATES_SHOWN]):
        targets = counted(fate["targets"], "target")
        yield "" if k else "walks end", f"{fate['share']:.1%} at {fate['label']} ({targets})"
    if rest := largest[_FATES_SHOWN:]:
        yield "", f"{sum(x['share'] for x in rest):.1%} at {counted(len(rest), 'other label')}"
    yield "", f"{none['share']:.1%} at no target"
    if losses := manifest.get("losses"):
        yield "most are lost", ", ".join(f"{x['value']:.1%} at {node_in_words(x)}" for x in losses)
    longest = manifest["longest"]
    most = f"{longest['value']:,.4g} from {node_in_words(longest)}"
    yield "steps", f"{manifest['mean_steps']:,.4g} on average, and at most {most}"
    if stranded := manifest.get("stranded"):
        yield "stranded", f"{counted(stranded, 'node')} from which no path leads to a target"


def fates_details(manifest: FatesManifest) -> Facts:
    yield "error", f"at most {manifest['error_bound']:.0e}"


def warn_of_fates(record: FatesRecord, nodes: int) -> list[str]:
    warnings = []
    if 2 * (stranded := record.get("stranded", 0)) > nodes:
        warnings.append(
            f"From {stranded:,} of {nodes:,} nodes, no path leads to a target. Check that the "
            "edges point the way that walkers go."
        )
    # Even on a path graph the hitting time is at most n², so anything longer means a trap.
    if (steps := record["longest"]["value"]) > max(nodes, 100) ** 2:
        warnings.append(
            f"Some walks take {steps:.1e} steps, since they are trapped near "
            f"{node_in_words(record['most_visited'])}. Their fates depend on a rare escape. "
            "Make that node a target, or give a shorter --lifetime."
        )
    return warnings


FATES = Kind("fates", FatesManifest, "fates", fates_headline, fates_answers, fates_details)
