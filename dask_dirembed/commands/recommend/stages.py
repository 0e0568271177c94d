"""The graph as every task of `recommend` maps it, and the model that is learnt from it."""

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
from .latent_features import Coordinates
from .link_model import Network, find_targets
from .training import Learnt, learn


@dataclass(frozen=True)
class StoredNetwork:
    """A handle on the files."""

    folder: str
    is_bipartite: bool
    all_sources: Sources
    has_coordinates: bool = False

    def load(self) -> Network:
        arrays = shared_arrays(f"{self.folder}/edges")
        coordinates = None
        if self.has_coordinates:
            coordinates = Coordinates(**shared_arrays(f"{self.folder}/coordinates"))
        return Network(
            Adjacency(arrays["starts"], arrays["ends"]), arrays["is_target"], coordinates
        )

    def popular(self) -> np.ndarray:
        return shared_arrays(f"{self.folder}/edges")["popular"]


def store_network(bipartite: bool | None, folder: str, graph: StoredGraph) -> StoredNetwork:
    edges = Adjacency.of_blocks(graph)
    network = Network(edges, find_targets(edges, graph.ids.first_target, bipartite))
    of_nodes = {"is_target": network.is_target, "popular": network.by_popularity()}
    save_arrays(f"{folder}/edges", starts=edges.starts, ends=edges.ends, **of_nodes)
    sources = Sources.saved(network.sources, f"{folder}/sources")
    return StoredNetwork(folder, network.is_bipartite, sources)


def learn_from(
    runner: Runner, stored: StoredNetwork, k: int, for_pairs: bool, seed: int
) -> tuple[StoredNetwork, Learnt]:
    """Learn the model. To score pairs, also find the whole graph's coordinates meanwhile."""
    steps: list[Callable[[Network], Any]] = [partial(learn, k=k, for_pairs=for_pairs, seed=seed)]
    if for_pairs:
        steps.append(partial(_store_coordinates, stored.folder, seed))
    learnt, *_ = runner.map(partial(_learn, stored), steps)
    return replace(stored, has_coordinates=for_pairs), learnt


def _learn(stored: StoredNetwork, step: Callable[[Network], Any]) -> Any:
    return step(stored.load())


def _store_coordinates(folder: str, seed: int, network: Network) -> None:
    save_arrays(f"{folder}/coordinates", **Coordinates.of(network.edges, seed)._asdict())
