"""`--among` and `--exclude`: which targets, and which pairs, may be recommended."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import NoRowsError
from ...graph.build import ReadEdges
from ...graph.ids.node_ids import NodeIds
from ...io.arrow import labels
from ...options import Reading
from ...pipeline.query_nodes import Sources, SourceTable, quoted
from ...pipeline.running_job import RunningJob
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from .adjacency import pair_keys
from .given_pairs import PairTable, nodes_of
from .options import Recommending
from .stages import StoredNetwork
from .walk_features import Targets


@dataclass(frozen=True)
class Restrictions:
    """The two tables, joined with the graph's nodes."""

    among: Sources | None
    excluded: str | None  # the file of the pairs' sorted keys
    warnings: list[str]

    def targets(self, network: StoredNetwork) -> Targets:
        targets = Targets(network.popular())
        if self.among:
            is_among = np.zeros(len(network.load().edges), bool)
            is_among[self.among.load()] = True
            targets = Targets(targets.popular[is_among[targets.popular]], is_among)
        if self.excluded:
            targets = targets._replace(excluded=shared_arrays(self.excluded)["keys"])
        return targets


class RestrictionTables:
    """The two tables as they were given. Either may be absent."""

    def __init__(self, recommending: Recommending, reading: Reading) -> None:
        among, exclude = recommending.among, recommending.exclude
        self._among = None if among is None else SourceTable(among, "target")
        self._exclude = None if exclude is None else PairTable(exclude, reading, "--exclude")
        self._side = 1 if reading.bipartite else None

    def contents(self) -> list[Any]:
        """Return values for the fingerprint, or none, so that older results stay current."""
        contents = [
            self._among and self._among.table.contents(),
            self._exclude and self._exclude.contents(),
        ]
        return contents if any(contents) else []

    @property
    def labels(self) -> dict[str, str | None]:
        return {
            "among": self._among.table.schema.label if self._among else None,
            "exclude": self._exclude.label if self._exclude else None,
        }

    def match(self, run: RunningJob, ids: NodeIds) -> Restrictions:
        folder = run.work.new_folder("restrictions")
        among = excluded = None
        warnings: list[str] = []
        if self._among:
            among = self._among.match(run.runner, ids, run.source.record, self._side, folder)
            warnings += among.warnings
        if self._exclude:
            try:
                read = self._exclude.read(run)
            except NoRowsError:
                warnings.append("--exclude has no rows, so nothing was excluded.")
            else:
                excluded = f"{folder}/excluded"
                warnings += run.runner.map(partial(_save_excluded, ids, excluded), [read])[0]
        return Restrictions(among, excluded, warnings)


def _save_excluded(ids: NodeIds, path: str, read: ReadEdges) -> list[str]:
    """Save the sorted keys of the pairs that are not to be recommended. Returns any warnings."""
    node = nodes_of(ids, read)
    pairs = node[np.hstack([piece.pairs() for piece in read.pieces])]
    known = (pairs >= 0).all(axis=0)
    save_arrays(path, keys=np.unique(pair_keys(*pairs[:, known].astype(np.uint32))))
    if known.all():
        return read.warnings
    named = quoted(labels(read.ids.take(np.flatnonzero(node < 0)[:100])))
    return [
        *read.warnings,
        f"{np.sum(~known):,} of the {len(known):,} pairs in --exclude have no effect, as the graph "
        f"lacks their ids{' on that side' * bool(ids.first_target)}: {named}. If it spells them in "
        "another way, they may still be recommended.",
    ]
