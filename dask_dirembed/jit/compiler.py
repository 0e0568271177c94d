"""The decorators that compile kernels with Numba, and the registry of all kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from .cache import KernelCache, TrialCache, attach

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reassociated and fused with products, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


DECLARED: dict[str, tuple[Any, tuple[str, ...]]] = {}
"""Each imported kernel's dispatcher and signatures, by name."""


def kernel(*signatures: str) -> Callable[[Function], Function]:
    """Compile a function of NumPy arrays on first use, to run without the GIL.

    `dirembed compile` compiles it for the `signatures`, and the tests allow it no other types.
    """

    def declare(function: Function) -> Function:
        name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        dispatcher = _dispatcher(function, KernelCache(name))
        DECLARED[name] = dispatcher, signatures
        return cast(Function, dispatcher)

    return declare


def _dispatcher(function: Callable[..., Any], cache: KernelCache) -> Any:
    dispatcher = numba.njit(**_OPTIONS)(function)
    attach(dispatcher, cache)
    # This private hook imports other packages' extensions of Numba, which no kernel needs.
    with suppress(AttributeError):
        dispatcher._compilation_chain_init_hook = lambda *_, **__: None
    return dispatcher


def cache_failure() -> str | None:
    """Save a trivial kernel and load it again. Return why that fails, or None if it works."""
    trial = TrialCache()
    for _ in range(2):
        _dispatcher(lambda value: value, trial)(0)
    if trial.misses != 1:
        trial.report_failure("Numba does not reuse a saved kernel")
    return trial.failure


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def warm_up() -> None:
    """Run a trivial kernel, so that Numba's one-time set-up does not delay the first real one."""
    _identity(0)


@kernel("int")
def _identity(value: int) -> int:
    return value
