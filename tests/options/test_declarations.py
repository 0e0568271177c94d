"""An option is declared once. These tests hold the other places that name it to that."""

import inspect
import re
from dataclasses import MISSING, fields
from typing import Literal, get_args, get_origin

import pytest
import typer

import dask_dirembed
from dask_dirembed import DirectedEmbedding, estimator
from dask_dirembed.cli.command_line import app
from dask_dirembed.commands.communities.options import Clustering
from dask_dirembed.commands.fates.options import Absorbing
from dask_dirembed.commands.features.options import FeatureOptions
from dask_dirembed.commands.recommend.options import Recommending
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.similar.options import Searching
from dask_dirembed.options import Options, ReadingKeywords
from dask_dirembed.pipeline.fingerprints import Fingerprints

GROUPS = Options().groups
DECLARED = {field.name: field for group in GROUPS for field in fields(group)}
COMMANDS = typer.main.get_command(app).commands
WORKFLOWS = [name for name, x in COMMANDS.items() if "dry_run" in {y.name for y in x.params}]

# In Python the caller makes the cluster, and gets objects in place of printed text.
ONLY_FLAGS = {"workers", "threads", "memory_limit", "scheduler", "cluster", "dashboard"}
ONLY_FLAGS |= {"config", "json", "quiet", "dry_run"}
OF_EMBED = DECLARED.keys() - ONLY_FLAGS - {"time"}  # which only `recommend` takes
# Of the options of `embed`, those that the estimator leaves out on purpose.
NOT_IN_THE_ESTIMATOR = {
    "metric",
    "positions",
    "position_columns",
    "warm_start",
    "follow",
    "max_change",
}
NOT_IN_THE_ESTIMATOR |= ReadingKeywords.__annotations__.keys() - {"self_loops", "bipartite"}
ESTIMATOR_NAMES = {"n_components": "dimensions", "random_state": "seed"}


def keywords(function):
    names = set(inspect.signature(function).parameters)
    return names - {"reading"} | (
        set(ReadingKeywords.__annotations__) if "reading" in names else set()
    )


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {x.name: x.default for x in parameters if x.default is not x.empty}


def other_value(field):
    """A value that is not the default. It need not be valid."""
    if get_origin(field.type) is Literal:
        return next(choice for choice in get_args(field.type) if choice != field.default)
    return not field.default if isinstance(field.default, bool) else 12345


class Spied(Exception):
    pass


@pytest.mark.parametrize("name", WORKFLOWS)
def test_a_command_and_its_function_take_the_same_options(name):
    flags = {parameter.name for parameter in COMMANDS[name].params}
    assert flags - ONLY_FLAGS == keywords(getattr(dask_dirembed, name))


def test_the_report_and_the_plot_take_the_same_options():
    assert keywords(dask_dirembed.Embedding.plot) - {"self", "ax"} == View.declarations().keys()


def test_embed_takes_every_option():
    assert keywords(dask_dirembed.embed) >= OF_EMBED


def test_the_estimator_takes_the_options_of_embed():
    own = {ESTIMATOR_NAMES.get(name, name) for name in keywords(DirectedEmbedding)}
    assert own == OF_EMBED - NOT_IN_THE_ESTIMATOR


@pytest.mark.parametrize(
    ("function", "own"),
    [
        (dask_dirembed.embed, []),
        (dask_dirembed.communities, fields(Clustering)),
        (dask_dirembed.fates, fields(Absorbing)),
        (dask_dirembed.features, fields(FeatureOptions)),
        (dask_dirembed.recommend, fields(Recommending)),
        (dask_dirembed.similar, fields(Searching)),
        (dask_dirembed.transform, []),
        (dask_dirembed.predict, []),
        (dask_dirembed.read_graph, []),
        (dask_dirembed.Embedding.plot, fields(View)),
        (DirectedEmbedding, []),
    ],
)
def test_defaults_are_the_declared_ones(function, own):
    declared = DECLARED | {field.name: field for field in own if field.default is not MISSING}
    found = {ESTIMATOR_NAMES.get(name, name): x for name, x in defaults(function).items()}
    for name in found.keys() - {"out", "overwrite", "ax"}:
        assert found[name] == declared[name].default, name


@pytest.mark.parametrize("function", [dask_dirembed.embed, DirectedEmbedding])
def test_the_docstring_lists_every_keyword(function):
    listed = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.getdoc(function), re.DOTALL)[1]
    names = {name for line in re.findall(r"(?m)^\w.*", listed) for name in line.split(", ")}
    assert names == keywords(function)


@pytest.mark.parametrize("name", [*WORKFLOWS, "read_graph"])
def test_every_keyword_is_passed_on(monkeypatch, name):
    def spy(**values):
        raise Spied(values)

    function = getattr(dask_dirembed, name)
    groups = {"communities": Clustering, "features": FeatureOptions, "recommend": Recommending}
    own = groups[name].declarations().keys() if name in groups else set()
    given = {x: object() for x in keywords(function) & DECLARED.keys() - own}
    required = inspect.signature(function).parameters.keys() - defaults(function).keys()
    monkeypatch.setattr(Options, "of", spy)
    with pytest.raises(Spied) as passed:
        function(**dict.fromkeys(required - {"reading"}), **given)
    assert passed.value.args[0] == given


def test_the_estimator_passes_every_parameter_on(monkeypatch):
    def spy(X, dimensions, out, **values):
        raise Spied(values | {"dimensions": dimensions})

    given = {name: k for k, name in enumerate(keywords(DirectedEmbedding))} | {"work_dir": None}
    monkeypatch.setattr(estimator, "embed", spy)
    with pytest.raises(Spied) as passed:
        DirectedEmbedding(**given).fit(None)
    assert passed.value.args[0] == {ESTIMATOR_NAMES.get(name, name): x for name, x in given.items()}


def test_an_estimator_that_was_pickled_without_a_parameter_has_its_default():
    first_released = {"alpha", "regularization", "smooth", "self_loops", "solver", "tol"}
    first_released |= {"n_components", "max_iterations", "random_state", "partitions", "work_dir"}
    for name in keywords(DirectedEmbedding) - first_released:
        assert getattr(DirectedEmbedding, name) == DECLARED[name].default


@pytest.mark.parametrize("name", DECLARED)
def test_an_option_changes_the_fingerprint_unless_it_says_otherwise(monkeypatch, name):
    monkeypatch.setattr("uuid.uuid4", lambda: type("Same", (), {"hex": ""}))
    options = Options()
    group = next(group for group in options.groups if name in group.declarations())
    before = Fingerprints.of([], options, None, []).result
    object.__setattr__(group, name, other_value(DECLARED[name]))
    changed = Fingerprints.of([], options, None, []).result != before
    assert changed == group.declarations()[name].hashed


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="alpah"):
        Options.of(alpah=0)
    with pytest.raises(TypeError, match="workers"):
        dask_dirembed.embed("edges.csv", workers=2)
