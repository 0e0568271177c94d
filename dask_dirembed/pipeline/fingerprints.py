"""Hashes of the input and the options, which say whether checkpoints or a result can be reused."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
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

# This is hashed in place of the package's version, so that stored results stay current after an
# upgrade. Change it when a bug fix changes all results.
_REVISION = "0.1.0"
# When a fix changes only the results of one option, raise that option's number here instead.
_CORRECTED = {"direction": 1, "metric": 1, "tracks": 1, "auto": 1}
# Format 1 was released with these options hashed even at their defaults. Any other option is hashed
# only when it is not at its default, so that stored results stay current when one is added.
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
    warm_start: str | None  # a hash of the previous result's manifest, under --follow too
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
            # A job that follows its own output inherits no options on its first run, but does on a
            # rerun, which must still find the result current. So hash the options that were given,
            # and not those inherited. One that is given at its default value counts as given.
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
        """A hash of the job and of the result that it starts from, for the solver's checkpoints."""
        return fingerprint(self.result, self.warm_start)

    def current_manifest(self, out: str, kind: Kind[Any]) -> Manifest | None:
        """Return the manifest at `out`, if that result is intact and this run would repeat it."""
        with suppress(InputError):
            result = StoredResult.open(out, kind)
            manifest: Manifest = result.manifest
            if self._would_repeat(manifest, out) and not kind.lacking_keys(manifest):
                result.verify()
                return manifest
        return None

    def _would_repeat(self, manifest: Mapping[str, Any], out: str) -> bool:
        started_from = (manifest.get("warm_start") or manifest.get("change", {})).get("fingerprint")
        # A job that starts from its own output has replaced the result that it started from.
        same_start = self.warm_start == started_from or self.warm_start_path == out
        return same_start and manifest.get("fingerprint") == self.result
