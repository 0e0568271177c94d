"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be regrouped and fused, but NaN and infinity keep their meaning.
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
        dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher._cache = KernelCache(name)
        # That hook imports other packages' extensions of Numba, which no kernel needs.
        dispatcher._compilation_chain_init_hook = lambda: None
        DECLARED[name] = dispatcher, signatures
        return cast(Function, dispatcher)

    return declare


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def warm_up() -> None:
    """Run a trivial kernel, to pay now for what Numba sets up before its first one."""
    _identity(0)


@kernel("int")
def _identity(value: int) -> int:
    return value
