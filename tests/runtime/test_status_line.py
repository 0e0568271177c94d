import io
import re
import sys

import dask
import pytest

from dask_dirembed import embed
from dask_dirembed.runtime import status_line
from dask_dirembed.runtime.comm import transport
from tests import graphs

pytestmark = pytest.mark.usefixtures("on_threads")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(monkeypatch, stream, graph, **options):
    monkeypatch.setattr(status_line, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(status_line, "_SECONDS_BETWEEN_UPDATES", 0.005)
    monkeypatch.setattr(transport, "CHECK_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", stream)
    embed(graph, **options)
    return stream.getvalue()


@pytest.mark.system
def test_a_terminal_sees_the_trials_of_the_direction_and_then_a_clean_line(monkeypatch):
    text = printed(monkeypatch, Terminal(), graphs.eddies()[0], direction=True)
    assert re.search(r"direction  trial \d+ of the model, best R² 0\.\d\d", text)
    assert "\n" not in text
    assert not text.split("\r")[-2].strip()


def test_a_log_sees_nothing_and_neither_does_a_user_who_says_so(monkeypatch):
    assert printed(monkeypatch, Terminal(), graphs.tangle())
    assert not printed(monkeypatch, io.StringIO(), graphs.tangle())
    with dask.config.set({"dirembed.progress": False}):
        assert not printed(monkeypatch, Terminal(), graphs.tangle())
