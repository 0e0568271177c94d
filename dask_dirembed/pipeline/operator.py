"""Work out one operator's scales in an SPMD run, so that plain tasks can then apply it."""

import uuid
from functools import partial
from posixpath import dirname

from ..graph.products import LazyProduct, save_scales
from ..graph.stored import StoredGraph
from ..method.operators import OperatorName, Operators
from ..options import Compute, Method
from ..runtime.checkpoints import Checkpoints
from ..runtime.failures import expected_failures
from ..runtime.progress import Progress
from ..storage.workdir import WorkDir
from .budget import Footprint
from .context import JobContext, LocalPart
from .job import cluster


def prepare_operator(graph: StoredGraph, name: OperatorName, method: Method) -> LazyProduct:
    """Store the scales of an operator of a graph from `read_graph`, and return its lazy product."""
    work = WorkDir(dirname(graph.folder))
    prepare = partial(_prepare, name, method, f"{work.path}/{uuid.uuid4().hex}")
    with expected_failures(), cluster(Compute(), Progress(), [], work.path) as runner:
        context = JobContext(runner, graph, work, Checkpoints(work.path, ""))
        return context.run_spmd(prepare, graph.largest, Footprint("An operator on"))


def _prepare(name: OperatorName, method: Method, folder: str, part: LocalPart) -> LazyProduct:
    H = Operators(part.A, part.S, method.regularization).named(name, method.alpha)
    references = save_scales(H.moves, H.stays, folder)
    directed = H.moves.blocks is part.A.blocks
    return LazyProduct(
        part.region.graph, "A" if directed else "S", folder, H.moves.constant, references
    )
