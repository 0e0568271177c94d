"""Real manifests, their declared types and docs/result.md must all agree."""

import json
import re
import shutil
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import (
    InputError,
    communities,
    embed,
    fates,
    features,
    load,
    predict,
    recommend,
    similar,
    transform,
)
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.manifest.kinds import KINDS, details, headline
from tests import graphs
from tests.helpers import ROOT

RELEASED = ROOT / "tests/results/format-1"
TABLE = (ROOT / "docs/result.md").read_text("utf-8").partition("## The manifest")[2]
ROWS = {
    key: text
    for keys, text in re.findall(r"(?m)^\| (`.*?) \| (.*) \|$", TABLE)
    for key in re.findall(r"`(\w+)`", keys)
}


def conforms(value, kind):
    origin, inner = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        hints = get_type_hints(kind)
        assert kind.__required_keys__ <= value.keys() <= hints.keys(), kind
        for key, item in value.items():
            assert conforms(item, hints[key]), (kind, key)
        return True
    if origin is Literal:
        return value in inner
    if origin is UnionType or type(None) in inner:
        return (value is None and type(None) in inner) or conforms(value, inner[0])
    if origin in (list, dict):
        items = value.values() if origin is dict else value
        return isinstance(value, origin) and all(conforms(x, inner[-1]) for x in items)
    return kind is Any or isinstance(value, int | float if kind is float else kind)


def keys_within(kind):
    if is_typeddict(kind):
        hints = get_type_hints(kind)
        return set(hints).union(*map(keys_within, hints.values()))
    return set().union(*map(keys_within, get_args(kind)))


def test_the_manual_has_a_row_for_every_key_and_for_no_other():
    declared = [item for x in KINDS.values() for item in get_type_hints(x.manifest).items()]
    assert ROWS.keys() == dict(declared).keys()
    for key, kind in declared:
        assert not keys_within(kind) - set(re.findall(r"`(\w+)`", ROWS[key])), key
    assert all(f"`{name}`" in ROWS["kind"] for name in KINDS)


def test_results_have_the_declared_keys_and_types():
    A = graphs.ranked(60, 0.3)[0]
    first = embed(A)
    places = np.random.default_rng(0).random((60, 2))
    everything = {"auto": True, "metric": True, "positions": places, "components": "each"}
    fitted = embed(A, "auto", warm_start=first.path, **everything)
    pairs = pd.DataFrame({"src": [0, 99], "dst": [1, 2]})
    followed = embed(A, follow=fitted, positions=places)
    for result in (
        first,
        fitted,
        followed,
        communities(A, 2),
        communities(A),
        fates(A, pd.Series({3: "a", 4: "b"}, name="label").rename_axis("node")),
        transform(first, pairs),
        predict(fitted, pairs),
        recommend(A),
        recommend(A, pairs=pairs),
        similar(first),
        vectors := features(A, 8),
        features(A, follow=vectors),
        transform(vectors, pairs),
    ):
        manifest = result.manifest
        loaded = load(result.path)
        assert (type(loaded), loaded.manifest) == (type(result), manifest)
        assert conforms(manifest, KINDS[manifest["kind"]].manifest)
        assert re.match(r"[A-Z]\w+ .*\d", headline(manifest))
        assert dict(details(manifest))["rows"].endswith(" read")
    assert (fitted.manifest | followed.manifest).keys() == get_type_hints(EMBEDDING.manifest).keys()
    assert conforms(load(RELEASED).manifest, EMBEDDING.manifest)


def test_a_kind_from_a_later_version_is_named(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "result")
    manifest = json.loads((folder / "_manifest.json").read_text())
    (folder / "_manifest.json").write_text(json.dumps(manifest | {"kind": "horoscope"}))
    with pytest.raises(InputError, match=r"kind 'horoscope', which this version.*Upgrade"):
        load(folder)
