import pytest

from tests.helpers import dirembed


@pytest.fixture(scope="session")
def roads(tmp_path_factory):
    """A graph that LOBPCG solves in a moment, and that keeps Lanczos busy for a good while."""
    folder = tmp_path_factory.mktemp("roads")
    dirembed("generate", "roads", "--nodes", 60_000, "-o", folder)
    return folder / "edges"
