"""Kernels give right results, and messages stay true, if Numba's private interfaces change."""

import ast
import builtins

import numba
import pytest
from numba.core import caching
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher

import dask_dirembed
from dask_dirembed.jit import ahead, cache, compiler
from tests.helpers import ROOT


@pytest.fixture
def notes(monkeypatch, tmp_path):
    """An empty cache and registry. Returns the list of what the user is told."""
    notes = []
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(cache, "writable_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "announce", notes.append)
    monkeypatch.setattr(cache, "_announce_compiling", lambda: notes.append("cache miss"))
    monkeypatch.setattr(cache, "_failures", [])
    monkeypatch.setattr(compiler, "DECLARED", {})
    return notes


def new_kernel():
    """The same kernel each time, declared afresh as in a new process."""

    @compiler.kernel("int")
    def triple(value):
        return 3 * value

    return triple


def modules_are_gone(patch):
    real_import = builtins.__import__

    def failing_import(name, globals=None, *args, **kwargs):
        if name.startswith("numba.core") and "dask_dirembed" in (globals or {}).get("__name__", ""):
            raise ModuleNotFoundError(name)
        return real_import(name, globals, *args, **kwargs)

    patch.setattr(builtins, "__import__", failing_import)


def cache_attribute_is_ignored(patch):
    ignored = property(lambda self: caching.NullCache(), lambda self, value: None)
    patch.setattr(CPUDispatcher, "_cache", ignored, raising=False)


def cache_attribute_is_read_only(patch):
    def refuse_ours(self, value):
        if isinstance(value, cache.KernelCache):
            raise AttributeError("_cache")

    read_only = property(lambda self: caching.NullCache(), refuse_ours)
    patch.setattr(CPUDispatcher, "_cache", read_only, raising=False)


def cache_needs_another_method(patch):
    real_compile = Dispatcher.compile

    def compile(self, signature):
        self._cache.prepare()
        return real_compile(self, signature)

    patch.setattr(caching.NullCache, "prepare", lambda self: None, raising=False)
    patch.setattr(Dispatcher, "compile", compile)


CHANGES = {
    "modules are gone": modules_are_gone,
    "_cache is ignored": cache_attribute_is_ignored,
    "_cache is read-only": cache_attribute_is_read_only,
    "_cache needs another method": cache_needs_another_method,
    "rtsys is gone": lambda patch: patch.setattr("numba.core.runtime.rtsys", None),
    "magic_tuple is gone": lambda patch: patch.delattr(CPUCodegen, "magic_tuple"),
    "_reduce is gone": lambda patch: patch.delattr(CompileResult, "_reduce"),
    "_rebuild takes other arguments": lambda patch: patch.setattr(
        CompileResult, "_rebuild", lambda context: None
    ),
    "_rebuild returns something else": lambda patch: patch.setattr(
        CompileResult, "_rebuild", lambda *arguments: arguments
    ),
}


def test_the_cache_works_with_the_installed_numba(notes):
    assert [new_kernel()(2), new_kernel()(5)] == [6, 15]
    assert notes == ["cache miss"]
    assert compiler.cache_failure() is None


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_numba_costs_only_the_cache(notes, monkeypatch, change):
    assert new_kernel()(1) == 3  # so that Numba has set itself up before the change
    next(cache.folders()[0].iterdir()).unlink()
    CHANGES[change](monkeypatch)
    assert [new_kernel()(2), new_kernel()(5)] == [6, 15]  # the first saves, and the second loads
    cause = f"the kernel cache does not work with Numba {numba.__version__}"
    assert cause in notes[-1]
    notes.clear()
    assert new_kernel()(3) == 9
    assert cause in notes[-1]  # a job that starts to listen later is told too

    monkeypatch.setattr(ahead.compileall, "compile_dir", lambda *_, **__: None)
    monkeypatch.setattr(ahead, "_import_kernels", lambda: None)
    monkeypatch.setattr(ahead, "_start", lambda *_: pytest.fail("it tried to compile ahead"))
    with pytest.raises(dask_dirembed.ClusterError, match=f"{cause}.*Jobs still run"):
        dask_dirembed.compile()


def test_the_hook_may_take_other_arguments(notes, monkeypatch):
    real_compile = Dispatcher.compile

    def compile(self, signature):
        self._compilation_chain_init_hook(signature, eager=True)
        return real_compile(self, signature)

    monkeypatch.setattr(Dispatcher, "compile", compile)
    assert new_kernel()(2) == 6
    assert not cache.has_failed()


def test_an_error_in_a_kernel_is_not_blamed_on_the_cache(notes):
    with pytest.raises(numba.TypingError):
        new_kernel()(None)
    assert not cache.has_failed()


def test_importing_the_package_needs_no_private_module_of_numba():
    imported = {
        name
        for path in (ROOT / "dask_dirembed").rglob("*.py")
        if "numba" in (text := path.read_text("utf-8"))
        for node in ast.parse(text).body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in [getattr(node, "module", None) or node.names[0].name]
        if name.startswith("numba")
    }
    assert imported == {"numba", "numba.extending"}
