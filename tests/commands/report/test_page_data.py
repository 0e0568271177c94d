"""What goes into a page, tested without a browser."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from dask_dirembed import InputError, communities, fates, features, recommend
from dask_dirembed.commands.report.colours import table_colouring
from dask_dirembed.commands.report.page.discs import centres_of_discs
from dask_dirembed.commands.report.page.packing import rounded
from tests import graphs
from tests.commands.report.browser import write_page


def test_rounding_keeps_counts_tiny_values_and_small_differences():
    random = np.random.default_rng(0)
    counts = np.r_[random.integers(0, 10**12, 99), 21_837, 0].astype(float)
    assert np.array_equal(rounded(counts, 15), counts)
    spread = np.r_[10 ** random.uniform(-300, 300, 99), np.nan, -np.inf]
    assert rounded(spread, 15) == pytest.approx(spread, rel=2**-15, abs=0, nan_ok=True)
    close = 3 + 1e-9 * random.random(100)
    assert rounded(close, 15) == pytest.approx(close, rel=0, abs=1e-13)


@pytest.mark.parametrize(
    ("cells", "categories"),
    [
        (np.arange(1000) % 58, 58),
        (np.arange(1000) % 200, 65),  # the smallest share one colour
        (18 + np.arange(1000) % 60, 0),  # ages
        (np.arange(1000), 0),  # ranks
        (np.random.default_rng(0).zipf(1.5, 1000), 0),  # counts
    ],
)
def test_only_a_numbering_of_groups_is_categorical(cells, categories):
    assert len(table_colouring("x", cells.tolist()).categories) == categories


@pytest.mark.parametrize("density", [0, 0.05, 1])
@pytest.mark.parametrize("count", [2, 65])
def test_discs_do_not_overlap(count, density):
    random = np.random.default_rng(0)
    radii = np.sqrt(random.zipf(1.5, count).clip(max=10_000))
    weights = np.triu(
        random.lognormal(0, 3, (count, count)) * (random.random((count, count)) < density), 1
    )
    centres = centres_of_discs(radii, weights + weights.T)
    assert np.all(pdist(centres) > pdist(radii[:, None], lambda a, b: (a + b)[0]))


def test_the_smallest_results_have_a_page(tmp_path):
    A = np.pad(np.eye(3, k=1), (0, 1))
    for result in (features(A, 2), communities(A, 2), fates(A, pd.Series({2: "end"}))):
        assert write_page(result, tmp_path / "r.html").read_text("utf-8").endswith("</html>\n")


def test_what_cannot_be_drawn_is_refused(tmp_path):
    groups = communities(graphs.ring(), 3)
    with pytest.raises(InputError, match=r"Write a \.html page"):
        write_page(groups, tmp_path / "r.png")
    with pytest.raises(InputError, match="page has: layout_1, layout_2"):
        write_page(groups, tmp_path / "r.html", axes="1,2")
    with pytest.raises(InputError, match="an embedding or features or communities or fates"):
        write_page(recommend(graphs.ring()), tmp_path / "r.html")
