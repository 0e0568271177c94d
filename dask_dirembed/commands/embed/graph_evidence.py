"""Gather, from the stored graph, the data on which predictions of direction are cross-validated."""

from ...graph.stored_graph import StoredGraph
from ...linalg.matrix import Matrix
from ...method.validation.evidence import Evidence
from ...method.validation.walk_pairs import Steps
from ...pipeline.context import LocalPart
from ...storage.arrays import Arrays


def evidence_of_part(part: LocalPart, seed: int) -> Evidence:
    """Return the data for one rank's rows."""
    first = part.region.first_row + part.rows.start
    return evidence_of(part.region.graph, first, part.A, part.S, seed)


def evidence_of(graph: StoredGraph, first: int, A: Matrix, S: Matrix, seed: int) -> Evidence:
    """Return the data for the rows that A and S hold, which begin at the graph's row `first`."""
    end = first + S.rows.count
    nodes = Arrays(graph.layout.path).part("node", first, end)
    steps = (
        (lambda: Steps(*graph.steps.load(graph.layout, first, end))) if graph.steps.paths else None
    )
    return Evidence(A, S, nodes, steps, seed)
