"""The workflow of `similar`: from a stored result to each query node's nearest neighbours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import redact
from ...graph.ids.node_ids import NodeIds, save_ids
from ...graph.sorting import slices_of
from ...io.nodes.node_table import SIDE
from ...io.values import plain
from ...manifest.common import SIDES, Counts, InputRecord
from ...manifest.kinds import kind_name
from ...pipeline.budget import Footprint
from ...pipeline.protocol import Computed, Job, Workflow
from ...pipeline.query_nodes import Sources, SourceTable, ranked_rows, save_ranked
from ...pipeline.running_job import RunningJob
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner, balanced_groups
from ...storage.arrays import save_arrays
from ...storage.fs import Location
from ...wording import counted
from ..features.manifest import FEATURES
from .manifest import NEIGHBOURS, CoincidentCounts, NeighboursRecord, SearchRecord, warn_of_crowding
from .nearest_points import SAMPLE, Nearest, Points, Search
from .options import Searching
from .placed_nodes import is_placement, open_search
from .stored_points import PointReader, search_parts

# Up to this many query nodes are compared with each file of the result in turn, so that no index of
# all nodes is needed.
FEW_SOURCES = 2000
_PAIRS_IN_A_PART = 1 << 19
# The peak memory of an index: four copies of each coordinate, and a fixed amount for each node.
_COPIES, _NODE_BYTES = 4, 80


class _SavedPart(NamedTuple):
    """A work file of neighbours, which becomes one part of the result, and its counts."""

    path: str
    pairs: int
    sources: int
    crowding: CoincidentCounts
    recall: float | None = None


class FindSimilar(Workflow):
    """The workflow of `similar`."""

    kind = NEIGHBOURS

    def __init__(self, result: Location, search_options: Searching, job: Job) -> None:
        super().__init__(job)
        # The queries are rows of the result that is searched, unless they are new nodes.
        self._result, self._queries, sources = open_search(result, search_options.sources)
        self._result.refuse_as_output(job.out)
        self._queries.refuse_as_output(job.out)
        self.input_result = self._result
        self._search_options = replace(search_options, sources=sources)
        self._sources = None if sources is None else SourceTable(sources)
        self.other_inputs = [sources]
        self._reader = PointReader.of(self._result)

    def depends_on(self) -> list[Any]:
        sources = self._sources and self._sources.table.contents()
        placed = [] if self._queries is self._result else [self._queries.manifest]
        options = self._search_options.hashed()
        return [self.kind.name, options, sources, self._result.manifest, *placed]

    def compute(self, run: RunningJob) -> Computed:
        runner, result, k = run.runner, self._result, self._search_options.k
        runner.progress.stage("read")
        ids = targets = _store_ids(runner, result, run.work.new_folder("ids"))
        if self._queries is not result:
            ids = _store_ids(runner, self._queries, run.work.new_folder("new-ids"))
        folder = run.work.new_folder("nearest")
        if self._sources:
            scratch = run.work.new_folder("sources")
            sources = self._sources.match(
                runner, ids, result.manifest["input"], result.sides, scratch
            )
        else:
            sources = Sources.saved(np.arange(len(ids), dtype=np.uint32), f"{folder}/sources")

        runner.progress.stage("search")
        if sources.count <= FEW_SOURCES:
            found = [_search_each_part(runner, result, self._queries, sources.load(), k, folder)]
        else:
            found = self._search_an_index(run, sources, folder)

        answered = sum(x.sources for x in found)
        crowding = CoincidentCounts(
            nearest=sum(x.crowding["nearest"] for x in found),
            all=sum(x.crowding["all"] for x in found),
        )
        recall = min((x.recall for x in found if x.recall is not None), default=None)
        search = SearchRecord(exact=True, recall=1.0, sampled=0)
        if recall is not None:
            search = SearchRecord(exact=False, recall=recall, sampled=SAMPLE)
        are_features = kind_name(result.manifest) == FEATURES.name
        warnings = [*sources.warnings, *warn_of_crowding(crowding, answered, are_features)]
        if answered < sources.count:
            warnings.append(
                f"There are no rows for {counted(sources.count - answered, 'source')} that the "
                f"result leaves out{', or has alone on its side' * bool(ids.first_target)}."
            )
        return Computed(
            [partial(_table, ids, targets, x.path) for x in found],
            NeighboursRecord(search=search, same_point=crowding),
            {
                "result": redact(self._result.path),
                "k": k,
                "sources": self._sources and self._sources.table.schema.label,
                "exact": self._search_options.exact,
            },
            warnings,
            counts=Counts(
                rows_read=len(targets),
                pairs=sum(x.pairs for x in found),
                sources=answered,
                sources_unknown=sources.unknown,
            ),
            input=InputRecord(
                files=[redact(self._result.path)],
                file_count=len(self._result.parts),
                columns={"id": "node"},
            ),
        )

    def _search_an_index(self, run: RunningJob, sources: Sources, folder: str) -> list[_SavedPart]:
        """Search in at most one task for each thread, since every task builds its own index."""
        nodes, k = self._result.manifest["counts"]["nodes"], self._search_options.k
        number_bytes = 4 if kind_name(self._result.manifest) == FEATURES.name else 8
        node_bytes = _NODE_BYTES + _COPIES * number_bytes * self._result.dimensions
        needs = Footprint(
            "Searching",
            node_bytes=node_bytes,
            shrink_advice=f"give at most {FEW_SOURCES:,} --sources",
        )
        run.limits.check_footprint(nodes, needs)
        spans = slices_of(sources.count, _PAIRS_IN_A_PART // k)
        tasks = balanced_groups(spans, [1] * len(spans), run.runner.slots(nodes * node_bytes))
        search = partial(
            _search_all,
            self._reader,
            self._result.parts,
            None if self._queries is self._result else self._queries,
            sources,
            k,
            self._search_options.exact,
            folder,
        )
        return [x for found in run.runner.map(search, tasks) for x in found]


def _store_ids(runner: Runner, result: StoredResult[Any], folder: str) -> NodeIds:
    """Store the ids, numbering the nodes by their rows. No file mixes a graph's two sides."""
    counts = result.manifest["counts"]
    first_target = counts.get("source_nodes")
    if is_placement(result.manifest) and result.is_bipartite:
        first_target = sum(runner.map(_count_sources, result.parts))
    starts = sorted({first_target or 0, *(x.first_row for x in result.parts), counts["nodes"]})
    work = [
        (k, next(x for x in result.parts if x.holds(np.array(first))), first, end)
        for k, (first, end) in enumerate(pairwise(starts))
    ]
    id_type, *_ = runner.starmap(partial(_save_ids, folder), work)
    return NodeIds(folder, starts, id_type == pa.uuid(), first_target, result.has_merged_ids)


def _count_sources(part: StoredPart) -> int:
    return int(part.read([SIDE])[SIDE].to_pylist().count(SIDES[0]))


def _save_ids(folder: str, k: int, part: StoredPart, first: int, end: int) -> pa.DataType:
    ids = part.read(["node"])["node"].combine_chunks()
    save_ids(folder, k, plain(ids[first - part.first_row : end - part.first_row]))
    return ids.type


def _search_each_part(
    runner: Runner,
    result: StoredResult[Any],
    queried: StoredResult[Any],
    rows: np.ndarray,
    k: int,
    folder: str,
) -> _SavedPart:
    reader = PointReader.of(queried)
    parts = [part for part in queried.parts if part.holds(rows).any()]
    queries = Points.joined(runner.map(partial(reader.points_at, rows), parts))
    save_arrays(path := f"{folder}/queries", **reader.as_queries(queries)._asdict())
    return search_parts(runner, result, path, k, partial(_save, f"{folder}/pairs", queries.row))


def _search_all(
    reader: PointReader,
    parts: list[StoredPart],
    placed: StoredResult[Any] | None,
    sources: Sources,
    k: int,
    exact: bool,
    folder: str,
    spans: list[slice],
) -> list[_SavedPart]:
    """Build an index of all nodes, and save the neighbours of each span of the query nodes."""
    points = Points.joined(map(reader.points, parts))
    search = Search(points, k, exact)
    if placed:
        reader = PointReader.of(placed)
        points = Points.joined(map(reader.points, placed.parts))
    found = []
    for span in spans:
        queries = points.take(np.isin(points.row, sources.load(span)))
        nearest = search.nearest(reader.as_queries(queries))
        saved = _save(f"{folder}/pairs-{span.start}", queries.row, nearest)
        found.append(saved._replace(recall=search.recall))
    return found


def _save(path: str, sources: np.ndarray, nearest: Nearest) -> _SavedPart:
    exists = np.isfinite(nearest.distance)
    pairs = save_ranked(path, sources, *nearest, exists)
    return _SavedPart(path, pairs, int(exists[:, 0].sum()), nearest.crowding())


def _table(ids: NodeIds, targets: NodeIds, path: str) -> Iterator[pa.Table]:
    return ranked_rows(ids, "distance", path, targets, with_side=bool(targets.first_target))
