"""`communities --follow`: give each community its previous number, and report what has changed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...graph.ids.matched_values import Matched
from ...manifest.change import ChangeRecord
from ...method import change_detection as method
from ...options import Options
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import (
    add_findings,
    change_of_input,
    match_previous,
    require_common_nodes,
    require_the_same_cells,
    require_within_limit,
)
from ...results.stored_result import StoredResult
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays
from .manifest import CommunitiesManifest
from .options import Clustering
from .spectral_points import centres_of, matching_numbers


def inherit_regularization(clustering: Clustering, previous: CommunitiesManifest) -> Clustering:
    """Use the previous regularization, unless one was given or the method has changed."""
    if (
        clustering.regularization is not None
        or clustering.method != previous["parameters"]["method"]
    ):
        return clustering
    return replace(clustering, regularization=previous["regularization"])


@dataclass(frozen=True)
class PreviousCommunities:
    """Each node's community in the previous result, joined with this graph's matrix rows."""

    matched: Matched
    count: int  # the previous numbers are less than this
    change: ChangeRecord  # complete once `numbers` has run

    @classmethod
    def match(
        cls, context: JobContext, options: Options, result: StoredResult[CommunitiesManifest]
    ) -> Self:
        runner, graph, manifest = context.runner, context.graph, result.manifest
        require_the_same_cells(graph, result)
        runner.progress.stage("match")
        matched = match_previous(context, result, ["community"], "previous")
        weight = graph.total_weight(runner, graph.largest)
        before = sum(manifest["sizes"]), manifest.get("weight") or _weight_in(manifest) or weight
        change = change_of_input(manifest, before, graph, weight, matched.sums(runner)[0])
        require_within_limit(change, options)
        require_common_nodes(context, matched, options, result)
        return cls(matched, len(manifest["sizes"]), change)

    def centres(self, part: LocalPart, X: np.ndarray) -> np.ndarray:
        """Return the centroid of each previous community's points."""
        return centres_of(part.rows, X, self.matched.load(part.region, part.rows)[:, 0], self.count)

    def numbers(self, context: JobContext, options: Options, labels: str, k: int) -> np.ndarray:
        """Give the k clusters their previous numbers. The file `labels` has each row's cluster."""
        count = partial(_overlap, labels, (k, self.count))
        overlap = np.sum(context.runner.map(count, self.matched.paths), axis=0)
        numbers = matching_numbers(overlap)
        kept = overlap[numbers[:, None] == np.arange(self.count)].sum() / overlap.sum()
        self.change["kept"] = float(kept)
        add_findings(self.change, method.community_findings(kept))
        require_within_limit(self.change, options)
        return numbers


def _weight_in(manifest: CommunitiesManifest) -> float | None:
    """Derive the total edge weight from a manifest that does not record it.

    Returns None if so little weight lies between communities that rounding would spoil it.
    """
    between = sum(flow["forward"] + flow["back"] for flow in manifest["flows"])
    share = 1 - manifest["inside"]
    return between / share if share > 1e-9 else None


def _overlap(labels: str, shape: tuple[int, int], path: str) -> np.ndarray:
    """Count one file's nodes by their new cluster (row) and previous community (column)."""
    label = shared_arrays(labels)["label"]
    arrays = Arrays(path)
    row, previous = arrays["row"], arrays["values"][:, 0]
    both = (row < len(label)) & ~np.isnan(previous)
    cells = np.ravel_multi_index((label[row[both]], previous[both].astype(np.intp)), shape)
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
