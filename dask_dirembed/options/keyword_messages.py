"""Rewrite the flags in errors and warnings as keyword arguments, for callers of the Python API.

Each message is written once, with flags. A Python caller reads `alpha=0` in place of --alpha 0.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, get_args

from ..errors import DirembedError, EmbeddingWarning, printable
from .group import Group, flag_of

# Quoted text is the user's own, and stays as it is.
_QUOTED = r"“[^“”]*”|'[^']*'"
# Matches quoted text, the one command that `_PHRASES` rewords, or a flag. The two groups are the
# flag and the word after it, which may be its value.
_FLAG = re.compile(
    rf"(?<![^\s(\[])(?:{_QUOTED}|`dirembed embed -o`"
    r"|(--[a-z][a-z-]*[a-z]|-[a-z]\b)(?: (\d+(?:\.\d+)?\b|[a-zA-Z]+|[.,]))?)"
)
# The wording for what cannot be looked up as a keyword: it belongs to no group of options, or it
# configures the cluster, which a Python caller creates.
_PHRASES = {
    "--overwrite": "`overwrite=True`",
    "--memory-limit": "the workers' memory limit",
    "--threads": "threads",
    "--workers": "workers",
    "`dirembed embed -o`": "`embed`",
}
_renamed: ContextVar[Mapping[str, str] | None] = ContextVar("renamed", default=None)


@contextmanager
def keyword_messages(**renamed: str) -> Iterator[None]:
    """Reword the errors raised inside. `renamed` gives the caller's own names for some options."""
    token = _renamed.set({**(_renamed.get() or {}), **renamed})
    try:
        yield
    except DirembedError as error:
        error.args = (flags_to_keywords(str(error)),)
        raise
    finally:
        _renamed.reset(token)


def raise_warnings(texts: Iterable[str], depth: int) -> None:
    """Issue warnings that point at the line where the user called a public function.

    `depth` is the number of calls between that function and the caller of this one.
    """
    for text in texts:
        # At depth 0, level 1 is this function, 2 the public one, 3 its decorator and 4 the user.
        warnings.warn(printable(flags_to_keywords(text)), EmbeddingWarning, stacklevel=depth + 4)


def flags_to_keywords(text: str) -> str:
    """Return the text with `regularization=0.25` for --regularization 0.25, and so on."""
    return _FLAG.sub(_as_keyword, text)


def _as_keyword(match: re.Match[str]) -> str:
    flag, word = match.groups()
    flag = flag or match[0]
    rest = match[0].removeprefix(flag)
    if flag in _PHRASES:
        return _PHRASES[flag] + rest
    option = _options_by_flag().get(flag.replace("--no-", "--"))
    if option is None:
        return match[0]
    name, kind = option
    name = (_renamed.get() or {}).get(name, name)
    if kind in (bool, bool | None):
        return f"`{name}={not flag.startswith('--no-')}`{rest}"
    if word and word[0].isdigit():
        return f"`{name}={word}`"
    if word and (word.isupper() or word in _choices(kind)):
        return f"`{name}={word!r}`"
    return f"`{name}`{rest}"


def _options_by_flag() -> dict[str, tuple[str, Any]]:
    """Return the name and the type of the option behind each flag."""
    return {
        flag: (name, group.__annotations__[name])
        for group in Group.__subclasses__()
        for name, declaration in group.declarations().items()
        for flag in (flag_of(name), declaration.short)
        if flag
    }


def _choices(kind: Any) -> list[str]:
    """Return the strings of a type's Literals, at any depth of a union."""
    return [kind] if isinstance(kind, str) else [x for k in get_args(kind) for x in _choices(k)]
