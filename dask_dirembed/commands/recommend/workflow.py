"""The missing edges: from the stored graph, through a model, to offers or to scores for pairs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...graph.sorting import slices_of
from ...manifest.common import Counts
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext
from ...pipeline.job_edges import Edges
from ...pipeline.protocol import Computed, Job, Workflow
from ...pipeline.query_nodes import Answer, Sources, SourceTable, ranked_table, save_ranked
from ...wording import counted
from .given_pairs import PairTable, match_pairs
from .latent_features import WIDTH
from .link_model import LinkModel
from .manifest import RECOMMENDATIONS, RecommendationsRecord, warn_of_the_model
from .options import Recommending
from .stages import StoredNetwork, learn_from, store_network
from .walk_features import NO_NODE

# The task that learns holds the lists of neighbours twice, and its examples.
_EDGE_BYTES, _NODE_BYTES, _EXAMPLE_BYTES = 20, 120, 300e6
# Two tasks each hold four tables while they find coordinates.
_COORDINATE_BYTES = 2 * 4 * 4 * WIDTH
_OFFER_BYTES = 16
# A task's offers are one part of the result. There are enough tasks to even out their costs.
_TASKS_PER_SLOT, _LEAST_SOURCES, _MOST_OFFERS = 8, 2000, 1 << 20


class Recommend(Workflow):
    """The workflow of `recommend`."""

    kind = RECOMMENDATIONS

    def __init__(self, wanted: Recommending, job: Job) -> None:
        super().__init__(job)
        self._k, self._seed, self._hashed = wanted.k, wanted.seed, wanted.hashed()
        self._sources = None if wanted.sources is None else SourceTable(wanted.sources)
        reading = job.options.reading
        self._pairs = None if wanted.pairs is None else PairTable(wanted.pairs, reading)

    def depends_on(self) -> list[Any]:
        sources = self._sources and self._sources.table.contents()
        return [self.kind.name, self._hashed, sources, self._pairs and self._pairs.contents()]

    def footprint(self, nodes: int) -> Footprint:
        offers = 0 if self._sources or self._pairs else _OFFER_BYTES * self._k
        return Footprint(
            "Recommending for",
            node_bytes=_NODE_BYTES + _COORDINATE_BYTES * bool(self._pairs),
            saved_bytes=offers,
            result_bytes=offers,
        )

    def compute(self, edges: Edges) -> Computed:
        runner, reading = edges.runner, self.options.reading
        read = self._pairs and self._pairs.read(edges)
        context = edges.build_graph()
        graph = context.graph
        graph.require_edges()
        self._require_memory(context)
        folder = context.work.new_folder("links")
        runner.progress.stage("learn")
        # What was asked is matched first, so that a slip in it costs no learning.
        sources = pairs = None
        if read:
            match = partial(match_pairs, graph.ids, f"{folder}/pairs")
            (pairs,) = runner.map(match, [read])
        elif self._sources:
            side = 0 if reading.bipartite else None
            asked = context.work.new_folder("sources")
            sources = self._sources.match(runner, graph.ids, edges.source.record, side, asked)
        (network,) = runner.map(partial(store_network, reading.bipartite, folder), [graph])
        network, learnt = learn_from(runner, network, self._k, bool(pairs), self._seed)

        runner.progress.stage("score")
        if pairs:
            answer = pairs.score(runner, network, learnt.model)
        else:
            answer = _offer(context, network, learnt.model, sources or network.all_sources, self._k)
        return Computed(
            answer.tables,
            RecommendationsRecord(held_out=learnt.held_out, two_sided=network.is_bipartite),
            {
                "k": self._k,
                "seed": self._seed,
                "sources": self._sources and self._sources.table.schema.label,
                "pairs": self._pairs and self._pairs.label,
            },
            warn_of_the_model(learnt.held_out) + answer.warnings,
            counts=Counts(nodes_embedded=len(graph.ids), nodes_left_out=0) | answer.counts,
        )

    def _require_memory(self, context: JobContext) -> None:
        graph = context.graph
        nodes = len(graph.ids)
        needs = self.footprint(nodes)
        more = (_EDGE_BYTES * graph.counts["edges"] + _EXAMPLE_BYTES) / nodes
        context.require(graph.whole, replace(needs, node_bytes=needs.node_bytes + more))


def _offer(
    context: JobContext, network: StoredNetwork, model: LinkModel, sources: Sources, k: int
) -> Answer:
    runner = context.runner
    size = max(sources.count // (_TASKS_PER_SLOT * runner.slots()) + 1, _LEAST_SOURCES)
    spans = slices_of(sources.count, min(size, _MOST_OFFERS // k))
    work = [(span, f"{network.folder}/offers-{span.start}") for span in spans]
    found = runner.starmap(partial(_save_offers, network, model, sources, k), work)
    pairs, served = np.sum(found, axis=0).tolist()
    warnings = list(sources.warnings)
    if unserved := sources.count - served:
        reason = ", or on the targets' side" * network.is_bipartite
        warnings.append(
            f"There are no rows for {counted(unserved, 'source')} with every possible edge "
            f"already{reason}."
        )
    return Answer(
        [partial(ranked_table, context.graph.ids, "score", path) for _, path in work],
        Counts(pairs=pairs, sources=served, sources_unknown=sources.unknown),
        warnings,
    )


def _save_offers(
    stored: StoredNetwork, model: LinkModel, sources: Sources, k: int, span: slice, path: str
) -> tuple[int, int]:
    """Store some sources' offers. Counts them, and the sources that have any."""
    network, nodes = stored.load(), sources.load(span)
    nodes = nodes[~network.is_target[nodes]]
    target, score = network.recommend(model, nodes, k, stored.popular())
    found = target != NO_NODE
    return save_ranked(path, nodes, target, score, found), int(found[:, 0].sum())
