"""Read edges without embedding them."""

from collections import Counter

import numpy as np

from dask_dirembed.options import Options
from dask_dirembed.pipeline.graph_only import read_graph
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.storage.arrays import Arrays


class Read:
    """The graph that some input gives, with its self-loops."""

    def __init__(self, edges, **options):
        graph = read_graph(edges, Options.of(self_loops="keep", **options), Progress())
        self.counts, self.warnings = graph.counts, " ".join(graph.warnings)
        self.nodes = graph.ids.take(np.arange(len(graph.ids))).to_pylist()
        ids = [self.nodes[node] for node in Arrays(graph.layout.path)["node"]]
        self.edges = Counter()
        for block, first in enumerate(graph.layout.bounds[:-1]):
            A = graph.scipy_block("A", block).tocoo()
            for i, j, weight in zip(A.row, A.col, A.data, strict=True):
                self.edges[ids[first + i], ids[j]] = weight


def saved(folder, content, name="edges.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name
