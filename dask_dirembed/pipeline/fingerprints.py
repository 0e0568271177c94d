"""Hashes of the input and the options, which say whether checkpoints or a result can be reused."""

import uuid
from dataclasses import dataclass
from typing import Any, Self

from ..errors import InputError
from ..io.files import File, describe_contents
from ..manifest.common import Manifest
from ..manifest.kinds import Kind
from ..options import Group, Options
from ..options.method_options import CHOSEN_BY_AUTO
from ..results.stored_result import StoredResult
from ..runtime.checkpoints import fingerprint

# An upgrade does not outdate a result. Change this when a correction changes all results.
_REVISION = "0.1.0"
# When a correction changes only the results of one option, raise that option's number instead.
_CORRECTED = {"direction": 1, "metric": 1, "tracks": 1}
# Format 1 was released with these hashed even at their defaults. Any other option is hashed only
# when it is used, so that adding one outdates no result.
_READING = ("source", "target", "weight", "unweighted", "self_loops", "components")
_METHOD = ("dimensions", "alpha", "regularization", "smooth")
_SOLVING = ("solver", "tol", "seed")


def _values(group: Group, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(group, name) for name in names}


def _reading(options: Options) -> dict[str, Any]:
    return _values(options.reading, _READING) | options.reading.hashed()


@dataclass(frozen=True)
class Fingerprints:
    """Hashes of what the graph and the result depend on. The choice of cluster is not included."""

    graph: str
    result: str
    warm_start: str | None
    warm_start_path: str | None

    @classmethod
    def of(
        cls,
        files: list[File],
        options: Options,
        previous: StoredResult[Manifest] | None,
        more: list[Any],
        asked: Options | None = None,
    ) -> Self:
        """Hash a job. Input from memory has no `files`, and never matches an earlier run.

        `options` include what is inherited from the `previous` result, and `asked` are only those
        that the user gave. `more` is whatever else the workflow depends on.
        """
        contents = describe_contents(files) if files else uuid.uuid4().hex
        graph = fingerprint(_REVISION, contents, _reading(options))
        if asked and asked.following.follow:
            # The first run of a job that follows its own output inherits nothing, but its rerun
            # does, and must find the result current. So hash what was given, and not what was
            # inherited. An option that is given at its default value still counts as given.
            given = asked.explicit & {*asked.reading.declarations(), *CHOSEN_BY_AUTO}
            options, more = asked, [*more, "follow", sorted(given)]
        reading = _reading(options)
        others = _values(options.method, _METHOD) | {
            name: value
            for group in options.groups
            for name, value in group.hashed().items()
            if name not in reading and name not in _SOLVING
        }
        more = more + [x for x in _CORRECTED.items() if x[0] in reading | others]
        read = fingerprint(_REVISION, contents, reading)
        result = fingerprint(read, others, *_values(options.solving, _SOLVING).values(), *more)
        if previous is None:
            return cls(graph, result, None, None)
        return cls(graph, result, fingerprint(previous.manifest), previous.path)

    @property
    def run(self) -> str:
        return fingerprint(self.result, self.warm_start)

    def current_manifest(self, out: str, kind: Kind[Any]) -> Manifest | None:
        """Return the manifest at `out`, if that result is complete and this run would repeat it."""
        try:
            manifest = StoredResult.open(out, kind).manifest
        except InputError:
            return None
        started_from = (manifest.get("warm_start") or manifest.get("change", {})).get("fingerprint")
        # A job that starts from its own output has replaced the result that it started from.
        same_start = self.warm_start == started_from or self.warm_start_path == out
        return manifest if same_start and manifest.get("fingerprint") == self.result else None
