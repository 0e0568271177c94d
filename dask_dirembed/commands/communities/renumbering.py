"""`communities --follow`: keep the earlier numbers, and say what has changed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...graph.ids.join import Matched
from ...graph.stored_graph import StoredGraph
from ...manifest.change import ChangeRecord
from ...method import change_detection as method
from ...options import Options
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import (
    add_findings,
    change_of_input,
    match_earlier,
    require_common_nodes,
    require_its_cells,
    require_within_limit,
)
from ...results.stored_result import StoredResult
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays
from .manifest import CommunitiesManifest
from .options import Clustering
from .spectral_points import centres_of, matching_numbers


def with_its_regularization(wanted: Clustering, earlier: CommunitiesManifest) -> Clustering:
    if wanted.regularization is not None or wanted.method != earlier["parameters"]["method"]:
        return wanted
    return replace(wanted, regularization=earlier["regularization"])


@dataclass(frozen=True)
class EarlierCommunities:
    """The followed result's numbers, by this graph's rows."""

    matched: Matched
    count: int  # they lie below this
    change: ChangeRecord  # which is whole once `numbers` has run

    @classmethod
    def match(
        cls, context: JobContext, options: Options, result: StoredResult[CommunitiesManifest]
    ) -> Self:
        runner, graph, manifest = context.runner, context.graph, result.manifest
        require_its_cells(graph, result)
        runner.progress.stage("match")
        matched = match_earlier(context, options, result, ["community"], "previous")
        weight = sum(runner.map(partial(_weight_of_block, graph), graph.largest.blocks))
        before = sum(manifest["sizes"]), manifest.get("weight") or _weight_in(manifest) or weight
        change = change_of_input(manifest, before, graph, weight, matched.sums(runner)[0])
        require_within_limit(change, options)
        require_common_nodes(matched, options, result)
        return cls(matched, len(manifest["sizes"]), change)

    def centres(self, part: LocalPart, X: np.ndarray) -> np.ndarray:
        """Return the mean of each earlier community's points."""
        return centres_of(part.rows, X, self.matched.load(part.region, part.rows)[:, 0], self.count)

    def numbers(self, context: JobContext, options: Options, labels: str, k: int) -> np.ndarray:
        """Return the number for each of the k labels that a file gives to the rows."""
        count = partial(_overlap, labels, (k, self.count))
        overlap = np.sum(context.runner.map(count, self.matched.paths), axis=0)
        numbers = matching_numbers(overlap)
        kept = overlap[numbers[:, None] == np.arange(self.count)].sum() / overlap.sum()
        self.change["kept"] = float(kept)
        add_findings(self.change, method.community_findings(kept))
        require_within_limit(self.change, options)
        return numbers


def _weight_in(manifest: CommunitiesManifest) -> float | None:
    """Recover the weight of a release that did not record it, unless rounding has hidden it."""
    between = sum(flow["forward"] + flow["back"] for flow in manifest["flows"])
    share = 1 - manifest["inside"]
    return between / share if share > 1e-9 else None


def _weight_of_block(graph: StoredGraph, block: int) -> float:
    return float(graph.block("A", block).values().sum(dtype=float))


def _overlap(labels: str, shape: tuple[int, int], path: str) -> np.ndarray:
    label = shared_arrays(labels)["label"]
    arrays = Arrays(path)
    row, earlier = arrays["row"], arrays["values"][:, 0]
    both = (row < len(label)) & ~np.isnan(earlier)
    cells = np.ravel_multi_index((label[row[both]], earlier[both].astype(np.intp)), shape)
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
