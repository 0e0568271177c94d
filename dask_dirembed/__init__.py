"""Embed directed graphs on Dask: coordinates, density, and the field that skews the edges."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ClusterError, ConvergenceError, DirembedError, EmbeddingWarning, InputError

if TYPE_CHECKING:
    from .api import communities, embed, load, predict, read_graph, transform
    from .api import compile as compile
    from .estimator import DirectedEmbedding
    from .operators import Graph, Operator
    from .result import Communities, Embedding, Predictions

__version__ = "0.4.0"
# `compile` is public too, but `import *` must not hide the built-in.
__all__ = [
    "ClusterError",
    "Communities",
    "ConvergenceError",
    "DirectedEmbedding",
    "DirembedError",
    "Embedding",
    "EmbeddingWarning",
    "Graph",
    "InputError",
    "Operator",
    "Predictions",
    "communities",
    "embed",
    "load",
    "predict",
    "read_graph",
    "transform",
]

# Imported on first use, so that `dirembed --help` and worker processes start quickly.
_HOMES = {
    "embed": "api",
    "compile": "api",
    "load": "api",
    "read_graph": "api",
    "communities": "api",
    "transform": "api",
    "predict": "api",
    "Predictions": "result",
    "Graph": "operators",
    "Operator": "operators",
    "Communities": "result",
    "DirectedEmbedding": "estimator",
    "Embedding": "result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "compile", "__version__"]
