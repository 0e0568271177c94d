"""The stages of `recommend` before scoring: store the graph for all tasks, and train the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...graph.stored_graph import StoredGraph
from ...pipeline.query_nodes import Sources
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from ...wording import counted
from .adjacency import IN, OUT, Adjacency
from .latent_features import LatentFeatures
from .link_model import Network, target_side_mask
from .training import TrainedModel, learn

# Guess: a graph is nearly bipartite if removing this share of its edges would make it so.
_MAX_EXCEPTIONS = 0.01


@dataclass(frozen=True)
class StoredNetwork:
    """The files of a `Network`, which each task memory-maps."""

    folder: str
    is_bipartite: bool
    all_sources: Sources
    warnings: list[str]
    has_latent_features: bool = False

    def load(self) -> Network:
        arrays = shared_arrays(f"{self.folder}/edges")
        latent = None
        if self.has_latent_features:
            latent = LatentFeatures(**shared_arrays(f"{self.folder}/coordinates"))
        return Network(Adjacency(arrays["starts"], arrays["ends"]), arrays["is_target"], latent)

    def popular(self) -> np.ndarray:
        return shared_arrays(f"{self.folder}/edges")["popular"]


def store_network(bipartite: bool | None, folder: str, graph: StoredGraph) -> StoredNetwork:
    """Build the adjacency lists, and save them in `folder`."""
    edges = Adjacency.of_blocks(graph)
    network = Network(edges, target_side_mask(edges, graph.ids.first_target, bipartite))
    node_arrays = {"is_target": network.is_target, "popular": network.by_popularity()}
    save_arrays(f"{folder}/edges", starts=edges.starts, ends=edges.ends, **node_arrays)
    sources = Sources.saved(network.sources, f"{folder}/sources")
    warnings = _warn_if_nearly_bipartite(edges) if bipartite is None else []
    return StoredNetwork(folder, network.is_bipartite, sources, warnings)


def _warn_if_nearly_bipartite(edges: Adjacency) -> list[str]:
    """Warn if only a few edges keep every node from being either a source or a target."""
    exceptions = int(np.minimum(edges.degrees(IN), edges.degrees(OUT)).sum())
    if not 0 < exceptions <= _MAX_EXCEPTIONS * edges.degrees(OUT).sum():
        return []
    return [
        f"But for {counted(exceptions, 'edge')}, each node is only a source or only a target, as "
        "with two kinds of node. They were taken as one kind, so any node may be recommended to "
        "any other. Keep the two sides apart with --bipartite, or say --no-bipartite."
    ]


def learn_from(
    runner: Runner, stored: StoredNetwork, k: int, for_pairs: bool, seed: int
) -> tuple[StoredNetwork, TrainedModel]:
    """Train the model. With `for_pairs`, a second task stores the whole graph's latent features."""
    steps: list[Callable[[Network], Any]] = [partial(learn, k=k, for_pairs=for_pairs, seed=seed)]
    if for_pairs:
        steps.append(partial(_store_latent_features, stored.folder, seed))
    trained, *_ = runner.map(partial(_run_on_network, stored), steps)
    return replace(stored, has_latent_features=for_pairs), trained


def _run_on_network(stored: StoredNetwork, step: Callable[[Network], Any]) -> Any:
    return step(stored.load())


def _store_latent_features(folder: str, seed: int, network: Network) -> None:
    save_arrays(f"{folder}/coordinates", **LatentFeatures.of(network.edges, seed)._asdict())
