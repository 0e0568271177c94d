"""Read edges, and number their nodes, without building or embedding the graph."""

from collections import Counter
from functools import partial

import numpy as np

from dask_dirembed.graph.build import read_edges
from dask_dirembed.graph.misreadings import EdgeUse
from dask_dirembed.io.edges.edge_input import files_of, open_files, open_source
from dask_dirembed.options import Options
from dask_dirembed.pipeline.budget import Footprint, JobLimits
from dask_dirembed.pipeline.graph_only import read_graph
from dask_dirembed.pipeline.job import cluster
from dask_dirembed.runtime.failures import expected_failures
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.storage.workdir import WorkDir, temporary_folder


class Read:
    """The `nodes`, `edges`, `counts` and `warnings` of some input. Self-loops are kept.

    Only the read stage runs, unless the answer has to come from the stages that build the graph.
    """

    def __init__(self, edges, use=EdgeUse.WEIGHTS, **options):
        options = Options.of(self_loops="keep", **options)
        build = partial(read_graph, edges, options, Progress())
        read = _run_read_stage(edges, options, use)
        self.counts = _Counts(read.rows, build)
        self.warnings = " ".join(read.warnings)
        self.nodes = read.ids.take(np.arange(len(read.ids))).to_pylist()
        self.edges = Counter()
        for piece in read.pieces:
            for i, j, weight in zip(*(column.tolist() for column in piece.load()), strict=True):
                if weight:  # a row of weight 0 only declares its nodes
                    self.edges[self.nodes[i], self.nodes[j]] += float(weight)
        only_loops = all(source == target for source, target in self.edges)
        if only_loops or options.reading.components == "error":
            build()  # which may refuse the graph


class _Counts(dict):
    """The counts of rows. Asking for a count of the graph, such as "sinks", builds the graph."""

    def __init__(self, rows, build):
        super().__init__(rows)
        self._build = build

    def __missing__(self, key):
        counts = self._build().counts
        self.update(counts)
        return counts[key]


def _run_read_stage(edges, options, use):
    with expected_failures():
        files = open_files(edges, options.reading)
        work = WorkDir(temporary_folder(options.compute.work_dir))
        with cluster(options.compute, Progress(), files_of(files), work.path) as runner:
            source = open_source(runner, edges, files, options.reading, work)
            limits = JobLimits(runner, work.path, work.path, lambda _: Footprint("Reading"))
            return read_edges(runner, source, work, limits, use)


def saved(folder, content, name="edges.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name
