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
from .adjacency import Adjacency
from .latent_features import LatentFeatures
from .link_model import Network, target_side_mask
from .training import TrainedModel, learn


@dataclass(frozen=True)
class StoredNetwork:
    """The files of a `Network`, which each task memory-maps."""

    folder: str
    is_bipartite: bool
    all_sources: Sources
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
    return StoredNetwork(folder, network.is_bipartite, sources)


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
