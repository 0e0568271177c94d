from pathlib import Path

import pytest

from tests.system.example_graphs import generate_edges


def pytest_collection_modifyitems(items):
    """Start with this folder's long files, so that the two xdist workers finish together."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


@pytest.fixture(scope="session")
def roads(tmp_path_factory):
    """A graph that LOBPCG solves in a moment, and on which Lanczos takes several seconds."""
    return generate_edges(tmp_path_factory.mktemp("roads"), "roads", 60_000)


@pytest.fixture(scope="session")
def smaller_roads(tmp_path_factory):
    """Lanczos takes about half as long on this one, for tests that wait for the whole solve."""
    return generate_edges(tmp_path_factory.mktemp("smaller-roads"), "roads", 40_000)
