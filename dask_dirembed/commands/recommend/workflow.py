"""The workflow of `recommend`: train a model of links, then list the best edges or score pairs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...graph.build import ReadEdges
from ...graph.misreadings import EdgeUse
from ...graph.sorting import slices_of
from ...linalg.partition import Locality
from ...manifest.common import Counts
from ...pipeline.budget import Budget, Demand, Footprint
from ...pipeline.context import JobContext
from ...pipeline.protocol import Computed, Job, Workflow
from ...pipeline.query_nodes import Answer, Sources, SourceTable, ranked_rows, save_ranked
from ...pipeline.running_job import RunningJob
from ...runtime.runner import Runner
from ...wording import counted
from .given_pairs import PairTable, match_pairs
from .history import with_history
from .latent_features import WIDTH
from .link_model import LinkModel
from .manifest import RECOMMENDATIONS, RecommendationsRecord, warn_of_the_model
from .options import Recommending
from .restrictions import Restrictions, RestrictionTables
from .stages import StoredNetwork, learn_from, store_network
from .walk_features import NO_NODE

# The task that trains the model holds the adjacency lists twice, and the training examples.
_EDGE_BYTES, _NODE_BYTES, _EXAMPLE_BYTES = 20, 120, 300e6
# For each node: two tasks each hold four float32 blocks of vectors while they compute the latent
# features.
_LATENT_FEATURE_BYTES = 2 * 4 * 4 * WIDTH
# With weights or times: for each row, two tasks sort the history, and for each node they compute
# the preferences.
_HISTORY_BYTES, _PREFERENCE_BYTES = 150, 2 * 5 * 4 * WIDTH
_RECOMMENDATION_BYTES = 16  # for each row of the result
# Each task writes one part of the result. Several tasks for each thread balance the load.
_TASKS_PER_SLOT, _MIN_SOURCES_PER_PART, _MAX_ROWS_PER_PART = 8, 2000, 1 << 20


class Recommend(Workflow):
    """The workflow of `recommend`."""

    kind = RECOMMENDATIONS

    def __init__(self, recommending: Recommending, job: Job) -> None:
        super().__init__(job)
        self._k, self._seed, self._hashed = recommending.k, recommending.seed, recommending.hashed()
        self._sources = None if recommending.sources is None else SourceTable(recommending.sources)
        pairs, among, exclude = recommending.pairs, recommending.among, recommending.exclude
        self.other_inputs = [recommending.sources, pairs, among, exclude]
        reading = job.options.reading
        self._pairs = None if pairs is None else PairTable(pairs, reading, "--pairs")
        self._restrictions = RestrictionTables(recommending, reading)

    def depends_on(self) -> list[Any]:
        sources = self._sources and self._sources.table.contents()
        pairs = self._pairs and self._pairs.contents()
        model = ["with weights"] * bool(self.options.reading.bipartite)  # older results lack them
        return [
            self.kind.name,
            self._hashed,
            sources,
            pairs,
            *self._restrictions.contents(),
            *model,
        ]

    def footprint(self, nodes: int) -> Footprint:
        output_bytes = 0 if self._sources or self._pairs else _RECOMMENDATION_BYTES * self._k
        return Footprint(
            "Recommending for",
            node_bytes=_NODE_BYTES + _LATENT_FEATURE_BYTES * bool(self._pairs),
            saved_bytes=output_bytes,
            result_bytes=output_bytes,
        )

    def compute(self, run: RunningJob) -> Computed:
        runner, reading = run.runner, self.options.reading
        read = self._pairs and self._pairs.read(run)
        if reading.time is None and not reading.bipartite:
            context = run.build_graph(EdgeUse.LINKS)
        else:
            context = run.build_graph(EdgeUse.WEIGHTED_LINKS, partial(self._keep_history, run))
        graph = context.graph
        graph.require_edges()
        self._require_memory(runner, len(graph.ids), _EDGE_BYTES * graph.counts["edges"])
        folder = context.work.new_folder("links")
        # Match the other tables first, so that a mistake in them is found before training.
        restrictions = self._restrictions.match(run, graph.ids)
        runner.progress.stage("learn")
        sources = pairs = None
        if read:
            (pairs,) = runner.map(partial(match_pairs, graph.ids, f"{folder}/pairs"), [read])
        elif self._sources:
            side = 0 if reading.bipartite else None
            scratch = context.work.new_folder("sources")
            sources = self._sources.match(runner, graph.ids, run.source.record, side, scratch)
        (network,) = runner.map(partial(store_network, reading.bipartite, folder), [graph])
        network, trained = learn_from(runner, network, self._k, bool(pairs), self._seed)

        runner.progress.stage("score")
        if pairs:
            answer = pairs.score(runner, network, trained.model)
        else:
            sources = sources or network.all_sources
            answer = _recommend(context, network, trained.model, sources, restrictions, self._k)
        warnings = network.warnings + restrictions.warnings + warn_of_the_model(trained.held_out)
        return Computed(
            answer.tables,
            RecommendationsRecord(held_out=trained.held_out, two_sided=network.is_bipartite),
            {
                "k": self._k,
                "seed": self._seed,
                "sources": self._sources and self._sources.table.schema.label,
                "pairs": self._pairs and self._pairs.label,
                **self._restrictions.labels,
            },
            warnings + answer.warnings,
            counts=Counts(nodes_embedded=len(graph.ids), nodes_left_out=0) | answer.counts,
        )

    def _keep_history(self, run: RunningJob, read: ReadEdges) -> ReadEdges:
        nodes, rows = len(read.ids), sum(piece.rows for piece in read.pieces)
        try:
            extra_bytes = (_EDGE_BYTES + _HISTORY_BYTES) * rows + _PREFERENCE_BYTES * nodes
            self._require_memory(run.runner, nodes, extra_bytes)
        except InputError as error:
            if self.options.reading.time is not None:
                raise
            warning = f"A simpler model was used, which ignores weights. For the full one: {error}"
            return replace(read, warnings=[*read.warnings, warning])
        return with_history(run.runner, f"{run.work.new_folder('history')}/rows", self._seed, read)

    def _require_memory(self, runner: Runner, nodes: int, extra_bytes: float) -> None:
        """Raise unless one worker can hold all that training needs."""
        needs = self.footprint(nodes)
        needs = replace(needs, node_bytes=needs.node_bytes + (extra_bytes + _EXAMPLE_BYTES) / nodes)
        Budget.of(runner).require(Demand(nodes, needs, Locality.SCATTERED, 0), 1)


def _recommend(
    context: JobContext,
    network: StoredNetwork,
    model: LinkModel,
    sources: Sources,
    restrictions: Restrictions,
    k: int,
) -> Answer:
    runner, ids = context.runner, context.graph.ids
    size = max(sources.count // (_TASKS_PER_SLOT * runner.slots()) + 1, _MIN_SOURCES_PER_PART)
    spans = slices_of(sources.count, min(size, _MAX_ROWS_PER_PART // k))
    work = [(span, f"{network.folder}/recommended-{span.start}") for span in spans]
    found = runner.starmap(
        partial(_save_recommendations, network, model, sources, restrictions, k), work
    )
    pairs, answered = np.sum(found, axis=0).tolist()
    warnings = list(sources.warnings)
    if unanswered := sources.count - answered:
        restricted = " that is allowed" * bool(restrictions.among or restrictions.excluded)
        other_side = ", or on the targets' side" * network.is_bipartite
        warnings.append(
            f"There are no rows for {counted(unanswered, 'source')} with no new target"
            f"{restricted}{other_side}."
        )
    return Answer(
        [partial(ranked_rows, ids, "score", path, ids) for _, path in work],
        Counts(pairs=pairs, sources=answered, sources_unknown=sources.unknown),
        warnings,
    )


def _save_recommendations(
    stored: StoredNetwork,
    model: LinkModel,
    sources: Sources,
    restrictions: Restrictions,
    k: int,
    span: slice,
    path: str,
) -> tuple[int, int]:
    """Store the recommendations for some sources. Counts them, and the sources that have any."""
    network, nodes = stored.load(), sources.load(span)
    nodes = nodes[~network.is_target[nodes]]
    target, score = network.recommend(model, nodes, k, restrictions.targets(stored))
    found = target != NO_NODE
    return save_ranked(path, nodes, target, score, found), int(found[:, 0].sum())
