"""The workflow of `recommend`: train a model of links, then list the best edges or score pairs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...graph.misreadings import EdgeUse
from ...graph.sorting import slices_of
from ...manifest.common import Counts
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext
from ...pipeline.protocol import Computed, Job, Workflow
from ...pipeline.query_nodes import Answer, Sources, SourceTable, ranked_rows, save_ranked
from ...pipeline.running_job import RunningJob
from ...wording import counted
from .given_pairs import PairTable, match_pairs
from .latent_features import WIDTH
from .link_model import LinkModel
from .manifest import RECOMMENDATIONS, RecommendationsRecord, warn_of_the_model
from .options import Recommending
from .stages import StoredNetwork, learn_from, store_network
from .walk_features import NO_NODE

# The task that trains the model holds the adjacency lists twice, and the training examples.
_EDGE_BYTES, _NODE_BYTES, _EXAMPLE_BYTES = 20, 120, 300e6
# For each node: two tasks each hold four float32 blocks of vectors while they compute the latent
# features.
_LATENT_FEATURE_BYTES = 2 * 4 * 4 * WIDTH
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
        self.other_inputs = [recommending.sources, recommending.pairs]
        reading = job.options.reading
        self._pairs = None if recommending.pairs is None else PairTable(recommending.pairs, reading)

    def depends_on(self) -> list[Any]:
        sources = self._sources and self._sources.table.contents()
        return [self.kind.name, self._hashed, sources, self._pairs and self._pairs.contents()]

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
        context = run.build_graph(EdgeUse.LINKS)
        graph = context.graph
        graph.require_edges()
        self._require_memory(context)
        folder = context.work.new_folder("links")
        runner.progress.stage("learn")
        # Match the query nodes or pairs first, so that a mistake in them is found before training.
        sources = pairs = None
        if read:
            match = partial(match_pairs, graph.ids, f"{folder}/pairs")
            (pairs,) = runner.map(match, [read])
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
            answer = _recommend(
                context, network, trained.model, sources or network.all_sources, self._k
            )
        return Computed(
            answer.tables,
            RecommendationsRecord(held_out=trained.held_out, two_sided=network.is_bipartite),
            {
                "k": self._k,
                "seed": self._seed,
                "sources": self._sources and self._sources.table.schema.label,
                "pairs": self._pairs and self._pairs.label,
            },
            [*network.warnings, *warn_of_the_model(trained.held_out), *answer.warnings],
            counts=Counts(nodes_embedded=len(graph.ids), nodes_left_out=0) | answer.counts,
        )

    def _require_memory(self, context: JobContext) -> None:
        graph = context.graph
        nodes = len(graph.ids)
        needs = self.footprint(nodes)
        training_bytes = (_EDGE_BYTES * graph.counts["edges"] + _EXAMPLE_BYTES) / nodes
        context.require(graph.whole, replace(needs, node_bytes=needs.node_bytes + training_bytes))


def _recommend(
    context: JobContext, network: StoredNetwork, model: LinkModel, sources: Sources, k: int
) -> Answer:
    runner, ids = context.runner, context.graph.ids
    size = max(sources.count // (_TASKS_PER_SLOT * runner.slots()) + 1, _MIN_SOURCES_PER_PART)
    spans = slices_of(sources.count, min(size, _MAX_ROWS_PER_PART // k))
    work = [(span, f"{network.folder}/recommended-{span.start}") for span in spans]
    found = runner.starmap(partial(_save_recommendations, network, model, sources, k), work)
    pairs, answered = np.sum(found, axis=0).tolist()
    warnings = list(sources.warnings)
    if unanswered := sources.count - answered:
        reason = ", or on the targets' side" * network.is_bipartite
        warnings.append(
            f"There are no rows for {counted(unanswered, 'source')} with every possible edge "
            f"already{reason}."
        )
    return Answer(
        [partial(ranked_rows, ids, "score", path, ids) for _, path in work],
        Counts(pairs=pairs, sources=answered, sources_unknown=sources.unknown),
        warnings,
    )


def _save_recommendations(
    stored: StoredNetwork, model: LinkModel, sources: Sources, k: int, span: slice, path: str
) -> tuple[int, int]:
    """Store the recommendations for some sources. Counts them, and the sources that have any."""
    network, nodes = stored.load(), sources.load(span)
    nodes = nodes[~network.is_target[nodes]]
    target, score = network.recommend(model, nodes, k, stored.popular())
    found = target != NO_NODE
    return save_ranked(path, nodes, target, score, found), int(found[:, 0].sum())
