"""The failures that a user can expect. Each message names the cause and the remedy."""

import re

# Each also matches a URL that has no secret, so that the search goes on from its end.
_USER_INFO = re.compile(r"://(?:[^/\s@:]*+(?::\S*)?@|([^/\s@:]*+:\S*))")
_QUERY = re.compile(r"(://[^\s?]*)(\?[\w-]+=[^\s'\"]*)?")


def redact(text: str) -> str:
    """Return the text without the passwords and signatures that URLs in it may carry."""
    return _QUERY.sub(r"\1", _USER_INFO.sub(r"://\1", text))


class DirembedError(Exception):
    """Base class of every expected failure."""

    exit_status = 1

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputError(DirembedError, ValueError):
    """The edges, an option or the output location cannot be used as given."""

    exit_status = 2


class ConvergenceError(DirembedError, RuntimeError):
    """The eigenvectors did not reach the tolerance."""

    exit_status = 3


class ClusterError(DirembedError, RuntimeError):
    """The cluster or the storage failed."""

    exit_status = 4


class EmbeddingWarning(UserWarning):
    """The result is correct, but may not be what was wanted."""
