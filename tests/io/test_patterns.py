"""Python's `re` backtracks, so a careless pattern can hang on a user's file. Arrow's cannot."""

import ast
import random
import re
import time
from importlib import import_module

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dask_dirembed.io.formats import discovery, registry
from dask_dirembed.io.formats.text import graph_dialects, stream, text_layout
from tests.helpers import ROOT

ANCHORED = ("match", "fullmatch")
SCANNING = ("search", "sub", "split", "findall", "finditer")
COMMON = " \t\r\n01a.,#%"

# Patterns that a function is handed or puts together, by the modules that do so.
INDIRECT = {
    "io.formats.registry": [
        *((re.compile(x.magic), "match") for x in registry.FORMATS if x.magic),
        *((re.compile(x.opening, re.I), "match") for x in registry.FORMATS if x.opening),
    ],
    "io.formats.discovery": [(discovery._ANY_FORMAT_NAMES, "fullmatch")],
    "io.formats.text.text_layout": [
        (text_layout._whole_cell_pattern("a b", x), "search") for x in (",", " \t")
    ],
    "io.formats.text.graph_dialects": [
        (re.compile(x), "match") for x in graph_dialects._BY_OPENING
    ],
    "io.formats.text.stream": [(re.compile(x), "match") for x, _ in stream._DECOMPRESSORS.values()],
    "runtime.job_script": [],  # sees only the header that dask-jobqueue writes
    "jit.signatures": [],  # sees only our own declarations
}


def uses():
    """Yield every pattern of the package, with its module and the way in which it is applied."""
    for path in sorted((ROOT / "dask_dirembed").rglob("*.py")):
        text = path.read_text("utf-8")
        if not re.search("(?m)^import re$", text):
            continue
        name = ".".join(path.relative_to(ROOT / "dask_dirembed").with_suffix("").parts)
        names = vars(import_module(f"dask_dirembed.{name}"))
        yield from ((name, *use) for use in INDIRECT.get(name, ()))
        for node in ast.walk(ast.parse(text)):
            match node:
                case ast.Call(ast.Attribute(ast.Name("re"), how), [written, *_]):
                    if how in ANCHORED + SCANNING:
                        try:
                            yield name, re.compile(eval(ast.unparse(written), names)), how
                        except NameError:
                            assert name in INDIRECT, f"list {path}, line {node.lineno} in INDIRECT"
                case ast.Attribute(ast.Name(constant), how) if how in ANCHORED + SCANNING:
                    if isinstance(names.get(constant), re.Pattern):
                        yield name, names[constant], how


def seconds(pattern, how, text, clock=time.thread_time):
    started = clock()
    getattr(pattern, how if how in ANCHORED else "findall")(text)
    return clock() - started


def grows_faster_than_linearly(pattern, how, before, unit, after):
    """Repeat the unit ever more often, in steps small enough to stop an exponential in time."""
    for count in (4, 6, 8, 10, 13, 16, 20, 24, 32, 64, 128, 512, 2048):
        # Linear work on so short a text takes far less, and leaves the clock nothing to measure.
        # The wall clock is never behind the processor's, and is far cheaper to read.
        text = before + unit * count + after
        if (
            seconds(pattern, how, text, time.perf_counter) > 0.01
            and seconds(pattern, how, text) > 0.01
        ):
            short, long = (
                min(seconds(pattern, how, before + unit * k + after) for _ in range(3))
                for k in (count // 4, count)
            )
            return long > max(10 * short, 0.01)
    return False


def check(pattern, how):
    written = pattern.pattern
    is_text = isinstance(written, str)
    letters = "".join(sorted({*(written if is_text else written.decode("latin-1")), *COMMON}))
    # Hypothesis finds examples of a lookaround only by luck.
    lookarounds = r"\(\?<?[=!](\(\?:[^()]*\)|[^()])*\)"
    plain = re.sub(lookarounds if is_text else lookarounds.encode(), written[:0], written)
    examples = st.from_regex(plain, fullmatch=True, **({"alphabet": letters} if is_text else {}))

    slow = []  # asserted afterwards: Hypothesis would replay a failure, and times do not repeat

    @settings(max_examples=20, phases=[Phase.generate])
    @given(examples)
    def try_near_misses(example):
        draw = random.Random(example)

        def noise():
            text = "".join(draw.choices(draw.choice([COMMON, letters]), k=draw.randrange(3)))
            return text if is_text else text.encode("latin-1")

        for _ in range(25):
            first, end = sorted(draw.choices(range(len(example) + 1), k=2))
            cut = draw.randint(first, end)
            unit = example[first:cut] + noise() + example[cut:end]
            parts = example[:first] * draw.randrange(2), unit[:24], noise()
            if not slow and grows_faster_than_linearly(pattern, how, *parts):
                slow.append(parts)

    try_near_misses()
    assert not slow


@pytest.mark.system
@pytest.mark.parametrize(("module", "pattern", "how"), dict.fromkeys(uses()))
def test_a_pattern_takes_linear_time(module, pattern, how):
    check(pattern, how)


@pytest.mark.parametrize(
    ("pattern", "how"),
    [(rb"([#%][^\r\n]*\s+)*graph", "match"), (r"\d+\.?\d*", "fullmatch"), (r" +x", "search")],
)
def test_careless_patterns_are_noticed(pattern, how):
    with pytest.raises(AssertionError):
        check(re.compile(pattern), how)
