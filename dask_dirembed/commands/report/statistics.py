"""A sample of an embedding's nodes, its strongest sources and sinks, and the extent of each axis.

Sources and sinks here are nodes of high and of low divergence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from ...manifest.embedding import EmbeddingManifest, ends_of_the_ranking, movers_of
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from .axes import Axis, floats
from .node_sample import Sample, Sampler

_STRONGEST = 8  # how many sources are listed, and how many sinks


@dataclass(frozen=True)
class SummaryStatistics:
    sample: Sample
    sources: list[int]  # rows of the sample
    sinks: list[int]
    extent: dict[str, tuple[float, float]]


def summarise(
    runner: Runner,
    result: StoredResult[EmbeddingManifest],
    axes: list[Axis],
    marks: Sequence[str],
    with_neighbours: bool,
) -> SummaryStatistics:
    manifest = result.manifest
    listed = list(chain(*ends_of_the_ranking(manifest).values(), movers_of(manifest)))
    sampler = Sampler("density", marks, listed, _sources_and_sinks)
    sample = sampler.draw(runner, result, with_neighbours)
    extents = runner.map(partial(_extent_of_part, axes), result.parts)
    low, high = np.fmin.reduce(extents)[0], np.fmax.reduce(extents)[1]
    extent = {axis.column: (low[k], high[k]) for k, axis in enumerate(axes)}
    sources, sinks = (rows.tolist() for rows in _strongest(sample.table))
    return SummaryStatistics(sample, sources, sinks, extent)


def _extent_of_part(axes: list[Axis], part: StoredPart) -> np.ndarray:
    table = part.read(sorted({name for axis in axes for name in axis.columns}))
    values = [axis.values(table) for axis in axes]
    return np.array([[end.reduce(x, initial=np.nan) for x in values] for end in (np.fmin, np.fmax)])


def _sources_and_sinks(table: pa.Table) -> np.ndarray:
    return np.concatenate([*_strongest(table), *most_unbalanced(table, _STRONGEST)])


def most_unbalanced(table: pa.Table, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows whose outgoing weight most exceeds their incoming weight, and the reverse."""
    leaving, arriving = floats(table, "out_weight"), floats(table, "in_weight")
    net = np.where(np.isclose(leaving, arriving, atol=0), 0, leaving - arriving)
    order = np.argsort(net, kind="stable")
    sources, sinks = order[::-1][:count], order[:count]
    return sources[net[sources] > 0], sinks[net[sinks] < 0]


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
