import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from dask_dirembed import embed
from tests import graphs

HOSTILE = ["</script><b>x", r"$\frac", "$a$ & <img src=x>", "_hidden"]


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A small result, and a table of labels, whose names are all markup of some kind."""
    folder, names = tmp_path_factory.mktemp("hostile"), np.array([*HOSTILE, *"abcdefgh"])
    edges = graphs.edge_table(graphs.tangle(12, density=0.3))
    edges = edges.assign(src=names[edges["src"]], dst=names[edges["dst"]])
    edges = edges.rename(columns={"weight": HOSTILE[0]})
    labels = {"node": names, HOSTILE[2]: HOSTILE * 3, "age": np.arange(12) / 2}
    pd.DataFrame(labels).to_csv(folder / "labels.csv", index=False)
    positions = pd.DataFrame({"node": names, "lat": np.arange(12), "lon": np.arange(12) % 4})
    embed(edges, out=folder / "result", weight=HOSTILE[0], metric=True, positions=positions)
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield launched
        launched.close()
