"""The stages of `recommend` before scoring: store the graph for all tasks, and train the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from ...graph.stored_graph import StoredGraph
from ...pipeline.query_nodes import Sources
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from ...wording import counted
from .adjacency import IN, OUT, Adjacency
from .history import History
from .latent_features import LatentFeatures
from .link_model import Network, target_side_mask
from .preferences import Preferences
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
    history: str | None  # the file of a `History`
    has_latent_features: bool = False
    has_preferences: bool = False

    def load(self) -> Network:
        arrays = shared_arrays(f"{self.folder}/edges")
        latent = preferences = None
        if self.has_latent_features:
            latent = LatentFeatures(**shared_arrays(f"{self.folder}/coordinates"))
        if self.has_preferences:
            preferences = Preferences(**shared_arrays(f"{self.folder}/preferences"))
        edges = Adjacency(arrays["starts"], arrays["ends"])
        return Network(edges, arrays["is_target"], latent, preferences)

    def load_history(self) -> History | None:
        return History(**shared_arrays(self.history)) if self.history else None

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
    return StoredNetwork(folder, network.is_bipartite, sources, warnings, graph.editor_file)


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
    """Train the model. Other tasks meanwhile store any further features of the whole graph."""
    steps: list[Callable[[], Any]] = [partial(_learn, stored, k, for_pairs, seed)]
    if for_pairs:
        steps.append(partial(_store_latent_features, stored, seed))
    if stored.history:
        steps.append(partial(_store_preferences, stored, seed))
    trained, *_ = runner.map(call, steps)
    stored = replace(stored, has_latent_features=for_pairs, has_preferences=bool(stored.history))
    return stored, trained


def _learn(stored: StoredNetwork, k: int, for_pairs: bool, seed: int) -> TrainedModel:
    return learn(stored.load(), k, for_pairs, seed, stored.load_history())


def _store_latent_features(stored: StoredNetwork, seed: int) -> None:
    latent = LatentFeatures.of(stored.load().edges, seed)
    save_arrays(f"{stored.folder}/coordinates", **latent._asdict())


def _store_preferences(stored: StoredNetwork, seed: int) -> None:
    if history := stored.load_history():
        preferences = Preferences.of(history, stored.load().edges, seed)
        save_arrays(f"{stored.folder}/preferences", **preferences._asdict())
