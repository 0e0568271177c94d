"""`features --follow`: rotate the vectors onto the previous ones, and report what has changed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...errors import InputError, shown
from ...graph.ids.matched_values import Matched, match
from ...manifest.change import ChangeRecord, GraphSize
from ...method.change_detection import feature_findings
from ...method.features.whitening import chunks
from ...method.procrustes import procrustes
from ...options import Options
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import (
    add_findings,
    change_of_input,
    require_the_same_cells,
    require_within_limit,
)
from ...results.stored_result import StoredResult
from ...results.vector_column import vector_splits
from .manifest import FeaturesManifest


@dataclass(frozen=True)
class PreviousFeatures:
    """Each node's vector in the previous result, joined with this graph's matrix rows."""

    matched: Matched
    change: ChangeRecord  # complete once `judge` has run

    @classmethod
    def match(
        cls,
        context: JobContext,
        options: Options,
        result: StoredResult[FeaturesManifest],
        size: GraphSize,
    ) -> Self:
        runner, graph, manifest = context.runner, context.graph, result.manifest
        require_the_same_cells(graph, result)
        runner.progress.stage("match")
        matched = match(runner, graph, vector_splits(result), context.work.new_folder("previous"))
        before = manifest["size"]["largest"], manifest["size"]["weight"]
        change = change_of_input(manifest, before, graph, size["weight"], matched.sums(runner)[0])
        require_within_limit(change, options)
        if not matched.in_largest:
            raise InputError(
                f"No node of the largest component has a vector in {shown(result.path)}. Check "
                "that it is a result for this graph, or leave out --follow."
            )
        return cls(matched, change)

    def align(self, part: LocalPart, X: np.ndarray) -> float:
        """Rotate X in place to lie closest to the previous vectors. Returns their mean cosine.

        A rotation changes no distance, so the features are as good as without --follow.
        """
        rows = part.rows
        before = self.matched.load(part.region, rows)
        in_both = ~np.isnan(before[:, 0]) & (part.S.row_lengths() > 0)

        def cross_products(s: slice) -> np.ndarray:
            cross = np.zeros((X.shape[1], X.shape[1]))
            for chunk in chunks(s, X.shape[1]):
                cross += np.dot(X[chunk][in_both[chunk]].T, before[chunk][in_both[chunk]])
            return cross

        cross = rows.sum(cross_products) / max(1, rows.comm.all_reduce(in_both.sum()))
        R = rows.comm.broadcast(procrustes, cross).astype(np.float32)

        def rotate(s: slice) -> None:
            for chunk in chunks(s, X.shape[1]):
                X[chunk] = np.dot(X[chunk], R)

        rows.each(rotate)
        return float(np.sum(cross * R))

    def judge(self, agreement: float, options: Options) -> ChangeRecord:
        """Complete the record of the change, and raise if it exceeds --max-change."""
        self.change["agreement"] = min(agreement, 1.0)
        add_findings(self.change, feature_findings(agreement))
        require_within_limit(self.change, options)
        return self.change
