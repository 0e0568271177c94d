"""The argument types that a kernel declares, so that it can be compiled before its first use.

A signature lists Numba's types, such as `u4[:], f8[:, :], int, (float, bool), None`. Arrays are
contiguous. The following are type variables. A signature stands for every combination of their
values, and each variable has one value throughout a combination:

    V, X, Y     f4 or f8
    W           u1, f4 or f8, as stored weights are
    halo(T)     T, or None for a rank that has no halo

`const(T)` is a read-only array. A named tuple of the kernel's module is written as a call of its
class with the types of its fields, such as `Name(i4[:], f8[:])`.
"""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from numba import types

_FLOATS = types.f4, types.f8
_CHOICES: dict[str, tuple[Any, ...]] = {
    "V": _FLOATS,
    "X": _FLOATS,
    "Y": _FLOATS,
    "W": (types.u1, *_FLOATS),
    "halo": (lambda _: None, lambda array: array),
}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


def expand(signature: str, names: dict[str, Any], halos: bool) -> Iterator[tuple[Any, ...]]:
    """Yield each tuple of argument types that a signature stands for.

    `names` are the globals of the kernel's module. Unless `halos`, the variants that only a run on
    several ranks needs are left out.
    """
    variables = [name for name in _CHOICES if re.search(rf"\b{name}\b", signature)]
    namespace = vars(types) | names | {"const": lambda array: array.copy(readonly=True)}
    choices = _CHOICES if halos else _CHOICES | {"halo": _CHOICES["halo"][:1]}
    for choice in product(*(choices[name] for name in variables)):
        chosen = dict(zip(variables, choice, strict=True))
        scalars = {"int": int, "float": float, "bool": bool}
        yield tuple(map(_numba_type, eval(f"{signature},", namespace | chosen | scalars)))


def _numba_type(value: Any) -> Any:
    if isinstance(value, types.Array):
        return value.copy(layout="C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types(list(map(_numba_type, value)), type(value))
    return _SCALARS[value]
