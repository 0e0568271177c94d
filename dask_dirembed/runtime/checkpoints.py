"""Checkpoints, from which a rerun resumes after the last stage that finished.

A checkpoint is a small JSON record of a stage's state, and of the files in the work directory that
the state refers to. Its first line is a checksum of the rest.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, is_dataclass, replace
from enum import Enum
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from xxhash import xxh3_128_hexdigest

from ..storage import fs
from ..storage.arrays import is_intact
from ..storage.lock import Lock
from ..storage.workdir import CHECKPOINT_ENDING, files_in
from .runner import Runner

State = TypeVar("State")

# Stands for the work directory at the start of a JSON string.
_FOLDER_PLACEHOLDER = '"<work>/'


def fingerprint(*values: Any) -> str:
    """A hash of anything that JSON can hold."""
    return xxh3_128_hexdigest(json.dumps(values, sort_keys=True).encode())


class DamagedError(Exception):
    """A checkpoint, or a file that it refers to, does not match its checksum."""


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints in a folder. Any that was saved under another `key` is ignored."""

    folder: str
    key: str
    lock: Lock | None = None  # if other runs may use the same folder

    def also_keyed_on(self, *values: Any) -> "Checkpoints":
        """The same folder, under a key that also depends on these values."""
        return replace(self, key=fingerprint(self.key, *values))

    def save(self, name: str, state: Any, *folders: str, files: Sequence[str] = ()) -> None:
        """Save the dataclass `state`, which depends on `files` and on all files in `folders`."""
        files = [*files_in(*folders), *files]
        # Paths are saved relative to the folder, since its URL may hold a password.
        text = json.dumps({"key": self.key, "state": asdict(state), "files": files})
        text = text.replace(self._quoted_folder, _FOLDER_PLACEHOLDER)
        self._check_lock()
        fs.write_bytes(self._path(name), f"{fingerprint(text)}\n{text}\n".encode())

    def read(self, name: str, kind: type[State]) -> tuple[State, list[str]] | None:
        """Return the state and the paths of its files, or None. The files are not verified."""
        try:
            checksum, _, text = fs.read_bytes(self._path(name)).decode("latin-1").partition("\n")
        except FileNotFoundError:
            return None
        if checksum != fingerprint(text.removesuffix("\n")):
            raise DamagedError
        record = json.loads(text.replace(_FOLDER_PLACEHOLDER, self._quoted_folder))
        if record["key"] != self.key:
            return None
        return _from_json(kind, record["state"]), record["files"]

    def resume(self, name: str, kind: type[State], runner: Runner) -> State | None:
        """Return the state if it and all its files are intact, and tell the user either way."""
        try:
            record = self.read(name, kind)
            if record and not all(runner.map(is_intact, record[1])):
                raise DamagedError
        except DamagedError:
            runner.progress.note(f"the {name} checkpoint is damaged, so that work is done again")
            self.forget(name)
            return None
        if record is None:
            return None
        runner.progress.resumed(name)
        return record[0]

    def forget(self, *names: str) -> None:
        self._check_lock()
        for name in names:
            fs.remove(self._path(name))

    def _check_lock(self) -> None:
        if self.lock:
            self.lock.check()

    def _path(self, name: str) -> str:
        return f"{self.folder}/{name}{CHECKPOINT_ENDING}"

    @property
    def _quoted_folder(self) -> str:
        return json.dumps(f"{self.folder}/")[:-1]


def _from_json(kind: Any, value: Any) -> Any:
    """Rebuild a value of the type `kind` from its JSON form: the reverse of `asdict`."""
    if is_dataclass(kind) and isinstance(kind, type):
        hints = get_type_hints(kind)
        return kind(**{name: _from_json(hints[name], field) for name, field in value.items()})
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind(value)
    if get_origin(kind) is list:
        return [_from_json(get_args(kind)[0], item) for item in value]
    return value
