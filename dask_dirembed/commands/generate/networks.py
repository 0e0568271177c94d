"""Random graphs that imitate real networks: social, road, web, citation, payment and career data.

Each function takes a recipe and a block's number, and returns that block. None uses real data.
"""

import numpy as np

from ...errors import InputError
from .recipe import GeneratedBlock, Recipe

_COMMUNITIES = 12  # of the social graph

# `careers` has as many people and time steps as the survey that Perrault-Joncas and Meilă embed.
_PEOPLE = 7816
_QUARTERS = 64
_MAX_JOBS = 2000  # the simulation holds dense matrices with a row and a column for each job
_MOVE_PROBABILITY = 0.2  # that a person changes job in a given quarter
_DRIFT = np.array([0.0, 3.0])  # the vector field, as (sector, seniority)


def social(recipe: Recipe, block: int) -> GeneratedBlock:
    """Heavy-tailed degrees in a chain of 12 communities, with 16 edges for each node."""
    random = recipe.random(block)
    nodes = recipe.block_nodes(block)
    n = recipe.nodes
    starts = np.arange(_COMMUNITIES + 1) * n // _COMMUNITIES
    community = np.searchsorted(starts, nodes, side="right") - 1

    def draw_by_popularity(communities: np.ndarray) -> np.ndarray:
        """Draw a node from each of the communities.

        The k-th node's probability is proportional to (k + 20)^(-2/3), so degrees are heavy-tailed.
        """
        sizes = np.diff(starts)[communities]
        rank = random.uniform(np.cbrt(20), np.cbrt(sizes + 20)) ** 3 - 20
        return np.asarray(starts[communities] + np.clip(rank.astype(np.int64), 0, sizes - 1))

    # For each node, 4 edges start at the node itself, and 12 at nodes drawn from its community.
    home = np.r_[np.repeat(community, 4), np.repeat(community, 12)]
    source = np.r_[np.repeat(nodes, 4), draw_by_popularity(home[4 * len(nodes) :])]
    # 80% of the edges stay in their community, 15% go to the next, and 5% go to any.
    draw = random.random(len(home))
    target_community = np.minimum(home + (draw < 0.15), _COMMUNITIES - 1)
    target_community = np.where(
        draw > 0.95, random.integers(0, _COMMUNITIES, len(home)), target_community
    )
    return GeneratedBlock(
        source,
        draw_by_popularity(target_community),
        random.geometric(0.5, len(home)),
        {"community": community},
    )


def roads(recipe: Recipe, block: int, unevenness: float = 0.7) -> GeneratedBlock:
    """A square grid in which 15% of the streets are missing, and a fifth of the rest are one-way.

    The weights are log-normal, and `unevenness` is the standard deviation of their logarithm.
    """
    random = recipe.random(block)
    nodes = recipe.block_nodes(block)
    side = int(np.ceil(np.sqrt(recipe.nodes)))
    start, end = np.r_[nodes, nodes], np.r_[nodes + 1, nodes + side]
    on_grid = np.r_[(nodes + 1) % side > 0, np.ones(len(nodes), bool)] & (end < recipe.nodes)
    present = on_grid & (random.random(len(start)) < 0.85)
    start, end = start[present], end[present]
    traffic = random.lognormal(0, unevenness, len(start))
    one_way = random.random(len(start))
    forward, backward = one_way > 0.1, one_way < 0.9
    return GeneratedBlock(
        np.r_[start[forward], end[backward]],
        np.r_[end[forward], start[backward]],
        np.r_[traffic[forward], traffic[backward]],
        {"x": nodes % side, "y": nodes // side},
    )


def web(recipe: Recipe, block: int) -> GeneratedBlock:
    """Sites of very different sizes, with trees and chains of pages, menus and cliques."""
    random = recipe.random(block)
    nodes = recipe.block_nodes(block)
    sizes = np.minimum(3 + 8 * random.pareto(0.9, len(nodes)), 20_000).astype(np.int64)
    homes = nodes[0] + np.cumsum(sizes) - sizes
    site = np.searchsorted(homes, nodes, side="right") - 1
    home = homes[site]
    page = nodes - home

    def for_each_page(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[site])

    chained = random.random(len(nodes)) < for_each_page(random.random(len(sizes)) ** 2)
    parent = np.where(chained, nodes - 1, home + (page * random.random(len(nodes)) ** 3))
    # A home page's parent is a page of an earlier site, most often one of the first.
    parent = np.where(page > 0, parent, nodes * random.random(len(nodes)) ** 4).astype(np.int64)
    links = [(parent, nodes)]
    # Each page links to the first `menu` pages of its site, and to the earlier pages of its clique.
    menu = for_each_page(random.geometric(0.2, len(sizes)) - 1)
    clique = for_each_page(
        np.where(random.random(len(sizes)) < 0.15, random.integers(5, 80, len(sizes)), 1)
    )
    for first, count in ((home, np.minimum(menu, page)), (nodes - page % clique, page % clique)):
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        links.append((np.repeat(nodes, count), np.repeat(first, count) + within))
    outward = nodes[random.random(len(nodes)) < 0.005]
    links.append((outward, (recipe.nodes * random.random(len(outward)) ** 4).astype(np.int64)))
    source, target = map(np.concatenate, zip(*links, strict=True))
    not_a_loop = source != target
    return GeneratedBlock(
        source[not_a_loop], target[not_a_loop], np.ones(not_a_loop.sum(), np.int32), {"site": home}
    )


def citations(recipe: Recipe, block: int) -> GeneratedBlock:
    """An acyclic graph: each paper cites about ten earlier ones, mostly recent, a few classics."""
    random = recipe.random(block)
    nodes = recipe.block_nodes(block)
    citing = np.repeat(nodes, np.where(nodes > 0, 1 + random.poisson(9, len(nodes)), 0))
    age = random.exponential(recipe.nodes / 20, len(citing)).astype(np.int64) % citing
    classic = (citing * random.random(len(citing)) ** 3).astype(np.int64)
    cited = np.where(random.random(len(citing)) < 0.8, citing - 1 - age, classic)
    return GeneratedBlock(
        citing, cited, np.ones(len(cited), np.int32), {"time": nodes / recipe.nodes}
    )


def hubs(recipe: Recipe, block: int) -> GeneratedBlock:
    """Payments: all nodes pay one hub, and pay others whose popularity follows Zipf's law."""
    random = recipe.random(block)
    nodes = recipe.block_nodes(block)
    source = np.repeat(nodes, 8)
    target = (recipe.nodes ** random.random(len(source))).astype(np.int64)
    target[::8] = 0
    return GeneratedBlock(source, target, random.lognormal(0, 1, len(source)), {"rank": nodes})


def careers(recipe: Recipe, block: int) -> GeneratedBlock:
    """Count people's moves between jobs, which are points in a square of sector and seniority.

    Each career is a random walk. It starts from the stationary distribution of the walk without
    drift, so all net movement is due to the drift.
    """
    n = recipe.nodes
    random = recipe.random(block)
    if n > _MAX_JOBS:
        raise InputError(f"The careers graph can have at most {_MAX_JOBS:,} nodes. Lower --nodes.")
    X = random.random((n, 2))
    step = X - X[:, None]
    affinity = np.exp(-np.sum(step**2, axis=2) * n / 4) * (1 - np.eye(n))
    cumulative = np.cumsum(affinity * np.maximum(1 + step @ _DRIFT / 2, 0), axis=1)
    job = random.choice(n, _PEOPLE, p=affinity.sum(axis=1) / affinity.sum())
    counts = np.zeros((n, n), np.int64)
    for _ in range(_QUARTERS - 1):
        proposed = np.sum(
            cumulative[job] < random.random((_PEOPLE, 1)) * cumulative[job, -1:], axis=1
        )
        next_job = np.where(random.random(_PEOPLE) < _MOVE_PROBABILITY, proposed, job)
        np.add.at(counts, (job, next_job), 1)
        job = next_job
    source, target = np.nonzero(counts)
    truth = {"sector": X[:, 0], "seniority": X[:, 1]}
    drift = {f"field_{name}": np.full(n, r) for name, r in zip(truth, _DRIFT, strict=True)}
    return GeneratedBlock(source, target, counts[source, target], truth | drift)
