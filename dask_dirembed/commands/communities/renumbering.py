"""`communities --follow`: give each community its previous number, and report what has changed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ...graph.ids.matched_values import Matched
from ...graph.stored_graph import Region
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
from ...storage.arrays import Arrays
from .manifest import CommunitiesManifest
from .options import Clustering
from .spectral_points import centres_of


def inherit_regularization(clustering: Clustering, previous: CommunitiesManifest) -> Clustering:
    """Use the previous regularization, unless one was given or the method has changed."""
    if (
        clustering.regularization is not None
        or clustering.method != previous["parameters"]["method"]
        or not (clustering.k and "regularization" in previous)
    ):
        return clustering
    return replace(clustering, regularization=previous["regularization"])


@dataclass(frozen=True)
class PreviousCommunities:
    """Each node's community in the previous result, joined with this graph's matrix rows."""

    matched: Matched
    count: int  # the previous numbers are less than this
    change: ChangeRecord  # complete once `renumbered` has run

    @classmethod
    def match(
        cls,
        context: JobContext,
        region: Region,
        options: Options,
        result: StoredResult[CommunitiesManifest],
    ) -> Self:
        """Join the previous result with the graph, whose `region` is to be split."""
        runner, graph, manifest = context.runner, context.graph, result.manifest
        require_the_same_cells(graph, result)
        runner.progress.stage("match")
        matched = match_previous(context, result, ["community"], "previous")
        weight, common = graph.total_weight(runner, region), matched.sums(runner)[0]
        largest = manifest.get("largest_component") or sum(manifest["sizes"])
        before = largest, manifest.get("weight") or _weight_in(manifest) or weight
        change = change_of_input(manifest, before, graph, weight, common)
        require_within_limit(change, options)
        if region.size == graph.size or not common:
            require_common_nodes(context, matched, options, result)
        return cls(matched, len(manifest["sizes"]), change)

    def centres(self, part: LocalPart, X: np.ndarray) -> np.ndarray:
        """Return the centroid of each previous community's points."""
        return centres_of(part.rows, X, self.matched.load(part.region, part.rows)[:, 0], self.count)

    def of_rows(self, count: int) -> np.ndarray:
        """Return the previous community of each of the first rows, or -1 if it had none."""
        community = np.full(count, -1, np.int32)
        for arrays in map(Arrays, self.matched.paths):
            row, values = arrays["row"], arrays["values"][:, 0]
            community[row[row < count]] = np.nan_to_num(values[row < count], nan=-1)
        return community

    def renumbered(self, label: np.ndarray, options: Options) -> np.ndarray:
        """Give each row's cluster its previous number, and complete the record of the change."""
        before = self.of_rows(len(label))
        cells = label[before >= 0], before[before >= 0]
        overlap = sp.csr_array((np.ones(len(cells[0])), cells), (label.max() + 1, self.count))
        label = matching_numbers(overlap)[label]
        self.change["kept"] = kept = float(np.mean((label == before)[before >= 0]))
        add_findings(self.change, method.community_findings(kept))
        require_within_limit(self.change, options)
        return label


def _weight_in(manifest: CommunitiesManifest) -> float | None:
    """Derive the total edge weight from a manifest that does not record it.

    Returns None if so little weight lies between communities that rounding would spoil it.
    """
    between = sum(flow["forward"] + flow["back"] for flow in manifest["flows"])
    share = 1 - manifest["inside"]
    return between / share if share > 1e-9 else None


def matching_numbers(overlap: sp.csr_array) -> np.ndarray:
    """Number the communities so that the most nodes keep their numbers.

    `overlap` counts the nodes by community and by previous number. A community that matches no
    previous one takes the lowest free number.
    """
    numbers = np.full(overlap.shape[0], -1, np.int32)
    # An overlap that exceeds the rest of its row and its column together belongs to the best
    # matching. That settles most communities, for which SciPy would take quadratic time.
    cells = overlap.tocoo()
    is_dominant = 3 * cells.data > overlap.sum(axis=1)[cells.row] + overlap.sum(axis=0)[cells.col]
    numbers[cells.row[is_dominant]] = cells.col[is_dominant]
    free = np.setdiff1d(cells.col, numbers)
    rows = np.unique(cells.row[(numbers[cells.row] < 0) & np.isin(cells.col, free)])
    if len(rows):
        rest = overlap[rows][:, free]
        # Each community has a column of its own, so that a full matching exists.
        gains = sp.hstack([rest + rest.sign(), sp.eye_array(len(rows))], "csr")
        columns = min_weight_full_bipartite_matching(gains, maximize=True)[1]
        numbers[rows] = np.r_[free, np.full(len(rows), -1)][columns]
    is_new = numbers < 0
    numbers[is_new] = np.setdiff1d(np.arange(len(numbers)), numbers)[: is_new.sum()]
    return numbers
