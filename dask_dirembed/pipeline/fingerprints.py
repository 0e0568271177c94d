"""What makes two runs the same, so that one may use the other's checkpoints or its result."""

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

# A result stays current through upgrades. Change this when a correction changes all results.
_REVISION = "0.1.0"
# Or raise one of these, when it changes only the results of that option.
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
    """Hashes of what each part of a run depends on. Where it runs is no part of them."""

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
        """`options` apply, and the user gave those `asked`. Input from memory has no `files`."""
        contents = describe_contents(files) if files else uuid.uuid4().hex
        graph = fingerprint(_REVISION, contents, _reading(options))
        if asked and asked.following.follow:
            # What is kept differs between a first night and its rerun, which finds it current.
            # An option that is given at its default differs from one that is left to be kept.
            given = asked.settled & {*asked.reading.declarations(), *CHOSEN_BY_AUTO}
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
        """Return the manifest at `out`, if that result is whole and is what this run writes."""
        try:
            manifest = StoredResult.open(out, kind).manifest
        except InputError:
            return None
        started_from = (manifest.get("warm_start") or manifest.get("change", {})).get("fingerprint")
        # A nightly job starts from its own output, which then no longer is what it started from.
        same_start = self.warm_start == started_from or self.warm_start_path == out
        return manifest if same_start and manifest.get("fingerprint") == self.result else None
