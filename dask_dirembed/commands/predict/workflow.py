"""The workflow of `predict`: evaluate a stored model of direction on given pairs of nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, redact, shown
from ...graph.edge_pieces import Piece
from ...graph.ids.matched_values import known_rows
from ...graph.ids.node_ids import NodeIds
from ...graph.ids.spellings import warn_of_other_spellings
from ...io.nodes.node_table import NodeSplit
from ...manifest.common import Counts
from ...manifest.embedding import EMBEDDING
from ...method.direction.model import DirectionModel, bounded
from ...pipeline.inherited_options import BY_PREDICT, inherit_reading, warn_of_the_filter
from ...pipeline.pair_rows import pair_rows
from ...pipeline.protocol import Computed, Job, Workflow
from ...pipeline.running_job import RunningJob
from ...results.columns import by_quantity, column_names
from ...results.stored_result import StoredResult
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ...storage.fs import Location
from .manifest import PREDICTIONS, PredictionsRecord

_MODEL_QUANTITIES = ("component", "potential", "circulation_offset", "circulation", "phi")
_PAIRS_AT_ONCE = 1 << 18


class Predict(Workflow):
    """The workflow of `predict`. It reads its pairs as edges, but builds no graph."""

    kind = PREDICTIONS

    def __init__(self, result: Location, job: Job) -> None:
        self._result = StoredResult.open(result, EMBEDDING)
        manifest = self._result.manifest
        self._result.refuse_as_output(job.out)
        if "direction" not in manifest:
            raise InputError(
                f"{shown(self._result.path)} has no model of direction. Embed again with "
                "--direction."
            )
        reading = replace(job.options.reading, weight=None, unweighted=True)
        options = replace(job.options, reading=reading)
        self.options = inherit_reading(options, self._result, BY_PREDICT, job.edges)
        self._warnings = warn_of_the_filter(self.options.reading, manifest, job.edges)

    def depends_on(self) -> list[Any]:
        return [self.kind.name, self._result.manifest]

    def compute(self, run: RunningJob) -> Computed:
        read = run.read_rows()
        runner = run.runner
        runner.progress.stage("predict")
        d = self._result.dimensions
        folder = run.work.new_folder("model")
        splits = self._result.node_splits(column_names(_MODEL_QUANTITIES, d))
        warnings = warn_of_other_spellings(
            runner, read.ids, splits, run.work.new_folder("spellings")
        )
        warnings += self._warnings
        found = runner.starmap(partial(_save_model_values, read.ids, folder), enumerate(splits))
        model = _StoredModel([path for paths in found for path in paths], d)
        if not model.paths:
            raise InputError(
                f"None of the pairs' nodes is in {shown(self._result.path)}. Check that it is a "
                "result for this graph, and check --source and --target."
            )
        pairs, unknown = np.sum(runner.map(model.predict, read.pieces), axis=0).tolist()
        if unknown:
            warnings.append(
                f"{unknown:,} of {pairs:,} pairs have a null lean: one of their nodes was not "
                "embedded, or the two lie in different components."
            )
        counts = Counts(pairs=pairs, pairs_predicted=pairs - unknown)
        tables = [partial(_table, read.ids, piece) for piece in read.pieces]
        record = PredictionsRecord(direction=self._result.manifest["direction"])
        parameters = {"result": redact(self._result.path)}
        return Computed(tables, record, parameters, warnings, counts=counts)


def _save_model_values(ids: NodeIds, folder: str, task: int, split: NodeSplit) -> list[str]:
    """Store the model's values for the nodes in both `split` and the pairs. Returns the paths."""
    paths = list[str]()
    for nodes, cells in known_rows(ids, split):
        if len(nodes):
            order = np.argsort(nodes)
            paths.append(f"{folder}/{task}-{len(paths)}")
            save_arrays(paths[-1], nodes=nodes[order], values=split.numbers(cells)[order])
    return paths


@dataclass(frozen=True)
class _StoredModel:
    """Files of the model's values, each sorted by node."""

    paths: list[str]
    d: int

    def predict(self, piece: Piece) -> tuple[int, int]:
        """Store the leans of one file of pairs. Counts the pairs, and those with a null lean."""
        source, target = piece.pairs()
        lean = np.empty(len(source))
        for first in range(0, len(source), _PAIRS_AT_ONCE):
            s = slice(first, first + _PAIRS_AT_ONCE)
            nodes, places = np.unique(np.r_[source[s], target[s]], return_inverse=True)
            values = by_quantity(self._load(nodes), _MODEL_QUANTITIES, self.d)
            i, j = np.split(places, 2)
            model = DirectionModel(
                values["potential"],
                values["circulation_offset"],
                values["circulation"],
                bounded(values["phi"], self.d),
            )
            same_component = values["component"][i] == values["component"][j]
            lean[s] = np.where(same_component, model.lean(i, j), np.nan)
        save_arrays(f"{piece.path}-leans", lean=lean)
        return len(lean), int(np.isnan(lean).sum())

    def _load(self, nodes: np.ndarray) -> np.ndarray:
        """Return the values of some sorted nodes, with NaN for one that the result lacks."""
        X = np.full((len(nodes), len(column_names(_MODEL_QUANTITIES, self.d))), np.nan)
        for arrays in map(shared_arrays, self.paths):
            stored = arrays["nodes"]
            low, high = np.searchsorted(nodes, [stored[0], stored[-1] + 1])
            places = np.searchsorted(stored, nodes[low:high])
            present = np.flatnonzero(stored[places] == nodes[low:high])
            if len(present):
                X[low + present] = arrays["values"][places[present]]
        return X


def _table(ids: NodeIds, piece: Piece) -> Iterator[pa.Table]:
    return pair_rows((ids, ids), piece.pairs(), lean=Arrays(f"{piece.path}-leans")["lean"])
