"""The first pass over a result: sample its nodes, and find the extent of each axis.

It also finds the strongest sources and sinks, which here are nodes of high and of low divergence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.ids.join import ResultRows
from ...io.arrow import from_numpy, labels, text_array
from ...io.nodes.node_table import SIDE
from ...io.values import plain
from ...manifest.common import SIDES, NamedNode, node_label, with_side
from ...manifest.embedding import EmbeddingManifest, ends_of_the_ranking, movers_of
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from .axes import Axis, floats

MAX_SAMPLED_NODES = 10_000
_STRONGEST = 8  # how many sources are listed, and how many sinks


@dataclass(frozen=True)
class SummaryStatistics:
    sample: pa.Table
    sources: list[int]  # rows of the sample
    sinks: list[int]
    extent: dict[str, tuple[float, float]]
    complete: bool  # whether the sample has every embedded node


def node_labels(table: pa.Table) -> list[str]:
    """Return each row's id, with its side if it has one."""
    ids = labels(table["node"])
    return list(map(with_side, ids, labels(table["side"]))) if "side" in table.column_names else ids


def is_named(table: pa.Table, named: Sequence[str], any_spelling: bool) -> np.ndarray:
    """Mark the rows that `named` lists, by side and id (as in target:7) or by id alone."""
    return np.isin(np.arange(len(table)), _named_rows(table, named, any_spelling))


def _named_rows(table: pa.Table, named: Sequence[str], any_spelling: bool) -> np.ndarray:
    """Return for each name its row among the sources and among the targets, or -1."""
    index = ResultRows(table, any_spelling)
    has_sides = SIDE in table.column_names
    is_binary = plain(table["node"].combine_chunks()).type == pa.large_binary()
    rows = []
    for side, side_name in enumerate(SIDES):
        ids = [name.removeprefix(f"{side_name}:" * has_sides) for name in named]
        keys = pa.array(map(_as_bytes, ids), pa.large_binary()) if is_binary else text_array(ids)
        rows.append(index.find(keys, side))
    return np.transpose(rows)


def _as_bytes(label: str) -> bytes:
    """Parse a binary id as it is displayed: in hexadecimal, with hyphens if it is a UUID."""
    try:
        return bytes.fromhex(label.replace("-", ""))
    except ValueError:
        return label.encode()


def summarise(
    runner: Runner,
    result: StoredResult[EmbeddingManifest],
    axes: list[Axis],
    named: Sequence[str],
    rows: Sequence[int] = (),
) -> SummaryStatistics:
    """Sample a result's nodes.

    The sample also has the strongest sources and sinks, the nodes that the manifest lists, the
    `named` nodes, and the given `rows`.
    """
    counts = result.manifest["counts"]
    share = min(1, MAX_SAMPLED_NODES / max(1, counts["nodes_embedded"]))
    lists: list[Sequence[NamedNode]] = [
        *ends_of_the_ranking(result.manifest).values(),
        movers_of(result.manifest),
    ]
    listed = [node_label(x) for nodes in lists for x in nodes]
    summarise_part = partial(
        _summarise_part,
        share,
        counts["nodes"] <= 2 * MAX_SAMPLED_NODES,
        axes,
        [*named, *listed],
        result.has_merged_ids,
        rows,
    )
    samples, extents = zip(*runner.starmap(summarise_part, enumerate(result.parts)), strict=True)
    sample = pa.concat_tables(samples)
    for name, on_each_side in zip(
        named, _named_rows(sample, named, result.has_merged_ids), strict=True
    ):
        if on_each_side.max() < 0:
            raise InputError(f"The result has no node {name!r}. Check --mark.")
    low, high = np.fmin.reduce(extents)[0], np.fmax.reduce(extents)[1]
    extent = {axis.column: (low[k], high[k]) for k, axis in enumerate(axes)}
    sources, sinks = (rows.tolist() for rows in _strongest(sample))
    return SummaryStatistics(sample, sources, sinks, extent, share == 1)


def _summarise_part(
    share: float,
    with_left_out: bool,
    axes: list[Axis],
    named: list[str],
    any_spelling: bool,
    rows: Sequence[int],
    number: int,
    part: StoredPart,
) -> tuple[pa.Table, np.ndarray]:
    table = part.read()
    kept = np.random.default_rng(number).random(len(table)) < share
    if not with_left_out:
        kept &= ~np.isnan(floats(table, "density"))
    kept[np.concatenate(_strongest(table))] = True
    kept |= np.isin(part.first_row + np.arange(len(table)), rows)
    if named:
        kept |= is_named(table, named, any_spelling)
    values = [axis.values(table) for axis in axes]
    extent = [[end.reduce(x, initial=np.nan) for x in values] for end in (np.fmin, np.fmax)]
    return table.take(from_numpy(np.flatnonzero(kept))), np.array(extent)


def _strongest(table: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the strongest sources and sinks.

    Strength is divergence times degree, since many nodes tie at a divergence of ±1. A node counts
    only if its divergence has the sign of its net outgoing weight.
    """
    leaving, arriving = floats(table, "out_weight"), floats(table, "in_weight")
    divergence = np.nan_to_num(floats(table, "divergence"))
    divergence[np.sign(divergence) != np.sign(leaving - arriving)] = 0
    strength = divergence * (leaving + arriving)
    order = np.argsort(strength, kind="stable")
    sources, sinks = order[::-1][:_STRONGEST], order[:_STRONGEST]
    return sources[divergence[sources] > 1e-9], sinks[divergence[sinks] < -1e-9]
