"""The failures that a user can expect. Each message names the cause and the remedy."""

import re

# These match a URL's user:password@ and its ?query. Each also matches a URL that has no secret, so
# that the search continues from that URL's end and does not scan it again.
_USER_INFO = re.compile(r"://(?:[^/\s@:]*+(?::\S*)?@|([^/\s@:]*+:\S*))")
_QUERY = re.compile(r"(://[^\s?]*)(\?[\w-]+=[^\s'\"]*)?")


# The characters by which a terminal moves its cursor, runs commands or reorders text.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    r"""Return the text with its control characters written out, such as \x1b for an escape."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def redact(text: str) -> str:
    """Return the text without the passwords and signatures that URLs in it may carry."""
    return _QUERY.sub(r"\1", _USER_INFO.sub(r"://\1", text))


def shown(value: object) -> str:
    """Format a user's path or value for a message: redacted, and quoted if it looks like flags.

    For Python callers, flags in a message are rewritten as keywords, except inside quotes.
    """
    text = redact(str(value))
    return f"“{text}”" if re.search(r"(?<![^\s(])--?[a-z]", text) else text


class DirembedError(Exception):
    """Base class of every expected failure."""

    exit_status = 1

    def __init__(self, message: str) -> None:
        super().__init__(printable(redact(message)))


class InputError(DirembedError, ValueError):
    """The edges, an option or the output location cannot be used as given."""

    exit_status = 2


class NoRowsError(InputError):
    """A table of edges or pairs is empty."""


class ConvergenceError(DirembedError, RuntimeError):
    """A solver did not converge to the tolerance."""

    exit_status = 3


class ClusterError(DirembedError, RuntimeError):
    """The cluster or the storage failed."""

    exit_status = 4


class TooFewWorkersError(ClusterError, InputError):
    """The cluster has too few workers to hold the job. This is also an `InputError`."""

    exit_status = ClusterError.exit_status


class ChangeError(DirembedError, RuntimeError):
    """The graph has changed by more than `max_change` allows, so nothing was written."""

    exit_status = 5


class EmbeddingWarning(UserWarning):
    """The result is correct, but may not be what was wanted."""


def degree_range_error() -> InputError:
    """Return the error for a graph whose diffusion operators overflow."""
    return InputError(
        "The nodes' degrees span more than 290 orders of magnitude or lie below 1e-308, which "
        "float64 cannot represent. Drop the edges of negligible weight, multiply all weights by a "
        "constant, or add --regularization."
    )
