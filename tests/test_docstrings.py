import doctest
import inspect
import runpy

import pytest

import dask_dirembed
from tests.helpers import ROOT

WRITER = runpy.run_path(str(ROOT / "docs/write_api.py"))
PUBLIC = dict(WRITER["public_objects"]())
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in value.__doc__]


@pytest.mark.parametrize("script", ["write_api.py", "write_commands.py"])
def test_a_reference_is_current(script):
    writer = runpy.run_path(str(ROOT / "docs" / script))
    assert writer["PAGE"].read_text("utf-8") == writer["page"](), "Run `make docs`."


def test_public_docstrings_have_their_sections():
    for name, value in PUBLIC.items():
        if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
            assert "Returns\n" in value.__doc__, name
        if "." not in name and not (inspect.isclass(value) and issubclass(value, Exception)):
            assert name in WITH_EXAMPLES


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    names = {public: getattr(dask_dirembed, public) for public in dask_dirembed.__all__}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
