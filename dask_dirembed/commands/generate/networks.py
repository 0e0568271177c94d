"""Simulated careers, in the shape of the paper's survey. None of it is real data.

Graphs that come from no manifold model, but look like those that people have.
"""

import numpy as np

from ...errors import InputError
from .recipe import Part, Recipe

_COMMUNITIES = 12

_WALKS = 7816
_QUARTERS = 64
_MAX_JOBS = 2000
_CHANCE_TO_MOVE = 0.2
_DRIFT = np.array([0.0, 3.0])  # toward seniority


def social(recipe: Recipe, block: int) -> Part:
    """Heavy-tailed degrees in a chain of 12 communities, with 16 edges for each node."""
    random = recipe.random(block)
    nodes = recipe.span(block)
    n = recipe.nodes
    starts = np.arange(_COMMUNITIES + 1) * n // _COMMUNITIES
    community = np.searchsorted(starts, nodes, side="right") - 1

    def popular(communities: np.ndarray) -> np.ndarray:
        """Draw a node from each of the communities.

        The chance of the k-th falls as (k + 20)^(-2/3), which gives degrees a Pareto tail.
        """
        sizes = np.diff(starts)[communities]
        rank = random.uniform(np.cbrt(20), np.cbrt(sizes + 20)) ** 3 - 20
        return np.asarray(starts[communities] + np.clip(rank.astype(np.int64), 0, sizes - 1))

    home = np.r_[np.repeat(community, 4), np.repeat(community, 12)]
    source = np.r_[np.repeat(nodes, 4), popular(home[4 * len(nodes) :])]
    draw = random.random(len(home))
    visited = np.minimum(home + (draw < 0.15), _COMMUNITIES - 1)
    visited = np.where(draw > 0.95, random.integers(0, _COMMUNITIES, len(home)), visited)
    return Part(
        source, popular(visited), random.geometric(0.5, len(home)), {"community": community}
    )


def roads(recipe: Recipe, block: int, unevenness: float = 0.7) -> Part:
    """A square grid with streets missing, one-way streets, and uneven traffic."""
    random = recipe.random(block)
    nodes = recipe.span(block)
    side = int(np.ceil(np.sqrt(recipe.nodes)))
    start, end = np.r_[nodes, nodes], np.r_[nodes + 1, nodes + side]
    on_grid = np.r_[(nodes + 1) % side > 0, np.ones(len(nodes), bool)] & (end < recipe.nodes)
    built = on_grid & (random.random(len(start)) < 0.85)
    start, end = start[built], end[built]
    traffic = random.lognormal(0, unevenness, len(start))
    one_way = random.random(len(start))
    forth, back = one_way > 0.1, one_way < 0.9
    return Part(
        np.r_[start[forth], end[back]],
        np.r_[end[forth], start[back]],
        np.r_[traffic[forth], traffic[back]],
        {"x": nodes % side, "y": nodes // side},
    )


def web(recipe: Recipe, block: int) -> Part:
    """Sites of very different sizes, with trees and chains of pages, menus and cliques."""
    random = recipe.random(block)
    nodes = recipe.span(block)
    sizes = np.minimum(3 + 8 * random.pareto(0.9, len(nodes)), 20_000).astype(np.int64)
    homes = nodes[0] + np.cumsum(sizes) - sizes
    site = np.searchsorted(homes, nodes, side="right") - 1
    home = homes[site]
    page = nodes - home

    def by_site(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[site])

    chained = random.random(len(nodes)) < by_site(random.random(len(sizes)) ** 2)
    parent = np.where(chained, nodes - 1, home + (page * random.random(len(nodes)) ** 3))
    # A home page hangs from a page of an earlier site, most often an old one.
    parent = np.where(page > 0, parent, nodes * random.random(len(nodes)) ** 4).astype(np.int64)
    links = [(parent, nodes)]
    menu = by_site(random.geometric(0.2, len(sizes)) - 1)
    clique = by_site(
        np.where(random.random(len(sizes)) < 0.15, random.integers(5, 80, len(sizes)), 1)
    )
    for first, count in ((home, np.minimum(menu, page)), (nodes - page % clique, page % clique)):
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        links.append((np.repeat(nodes, count), np.repeat(first, count) + within))
    outward = nodes[random.random(len(nodes)) < 0.005]
    links.append((outward, (recipe.nodes * random.random(len(outward)) ** 4).astype(np.int64)))
    source, target = map(np.concatenate, zip(*links, strict=True))
    apart = source != target
    return Part(source[apart], target[apart], np.ones(apart.sum(), np.int32), {"site": home})


def citations(recipe: Recipe, block: int) -> Part:
    """An acyclic graph: each paper cites about ten earlier ones, mostly recent, a few classics."""
    random = recipe.random(block)
    nodes = recipe.span(block)
    citing = np.repeat(nodes, np.where(nodes > 0, 1 + random.poisson(9, len(nodes)), 0))
    age = random.exponential(recipe.nodes / 20, len(citing)).astype(np.int64) % citing
    classic = (citing * random.random(len(citing)) ** 3).astype(np.int64)
    cited = np.where(random.random(len(citing)) < 0.8, citing - 1 - age, classic)
    return Part(citing, cited, np.ones(len(cited), np.int32), {"time": nodes / recipe.nodes})


def hubs(recipe: Recipe, block: int) -> Part:
    """Payments: all nodes pay one hub, and pay others whose popularity follows Zipf's law."""
    random = recipe.random(block)
    nodes = recipe.span(block)
    source = np.repeat(nodes, 8)
    target = (recipe.nodes ** random.random(len(source))).astype(np.int64)
    target[::8] = 0
    return Part(source, target, random.lognormal(0, 1, len(source)), {"rank": nodes})


def careers(recipe: Recipe, block: int) -> Part:
    """Counts of moves between jobs that lie on a square of sector and seniority.

    People start where they would settle without the drift, so all net movement is due to it.
    """
    n = recipe.nodes
    random = recipe.random(block)
    if n > _MAX_JOBS:
        raise InputError(f"Careers are simulated among at most {_MAX_JOBS:,} jobs. Lower --nodes.")
    X = random.random((n, 2))
    step = X - X[:, None]
    nearness = np.exp(-np.sum(step**2, axis=2) * n / 4) * (1 - np.eye(n))
    chances = np.cumsum(nearness * np.maximum(1 + step @ _DRIFT / 2, 0), axis=1)
    job = random.choice(n, _WALKS, p=nearness.sum(axis=1) / nearness.sum())
    counts = np.zeros((n, n), np.int64)
    for _ in range(_QUARTERS - 1):
        offered = np.sum(chances[job] < random.random((_WALKS, 1)) * chances[job, -1:], axis=1)
        following = np.where(random.random(_WALKS) < _CHANCE_TO_MOVE, offered, job)
        np.add.at(counts, (job, following), 1)
        job = following
    source, target = np.nonzero(counts)
    truth = {"sector": X[:, 0], "seniority": X[:, 1]}
    drift = {f"field_{name}": np.full(n, r) for name, r in zip(truth, _DRIFT, strict=True)}
    return Part(source, target, counts[source, target], truth | drift)
