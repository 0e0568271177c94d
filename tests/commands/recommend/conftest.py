import pytest

from dask_dirembed.commands.recommend import training


@pytest.fixture
def quick_fit(monkeypatch):
    """Fit the regression to a tenth as many negative examples, since they take most of the time."""
    monkeypatch.setattr(training, "_NON_EDGES_FITTED", 6000)
