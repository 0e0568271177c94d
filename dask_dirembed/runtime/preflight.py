"""Check that a worker has the driver's version of the package, and can reach the job's files."""

import pkgutil
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from distributed import Client

from .. import __version__
from ..errors import ClusterError
from ..storage import fs
from .comm.openssl import isolate_tls_failures

AccessCheck = Callable[[], object]
"""Raises if a file cannot be reached from the process that calls it."""

# How many of the first input files are checked, besides the last. There may be thousands.
_INPUTS_CHECKED = 3
# The `name` of each `Requirements` that this process has already been found to meet.
_passed: set[str] = set()


def check_scheduler(client: Client) -> None:
    """Raise unless the scheduler has the package, which it needs to unpack the tasks."""
    try:
        client.run_on_scheduler(
            pkgutil.resolve_name, f"{__package__.partition('.')[0]}:__version__"
        )
    except ImportError as error:
        raise ClusterError(
            f"The scheduler cannot run this job ({error}). "
            f"Install dask-dirembed {__version__} in its environment, and in the workers'."
        ) from None


@dataclass(frozen=True)
class Requirements:
    """What each worker needs: the driver's version, and access to some files and folders."""

    locations: Mapping[str, AccessCheck] = field(default_factory=dict)
    version: str = field(default_factory=lambda: __version__)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, folders: Sequence[str], inputs: Mapping[str, AccessCheck]) -> Self:
        """Require access to some folders, and to a few of the inputs.

        A marker file is written to each folder, so that a worker cannot pass the check with a
        folder of the same name on its own disk.
        """
        names = list(inputs)
        locations = {name: inputs[name] for name in names[:_INPUTS_CHECKED] + names[-1:]}
        for folder in folders:
            marker = f"{folder}/.shared-{uuid.uuid4().hex}"
            fs.write_bytes(marker, b"")
            locations[folder] = partial(fs.stamp, marker)
        return cls(locations)

    def check(self) -> None:
        """Raise unless this worker meets the requirements.

        Every task calls this, since a worker may join at any time.
        """
        if self.name in _passed:
            return
        isolate_tls_failures()
        if self.version != __version__:
            raise ClusterError(
                f"A worker has dask-dirembed {__version__}, but the driver has {self.version}. "
                "Install the same version on both."
            )
        for location, check_access in self.locations.items():
            try:
                check_access()
            except Exception as error:  # an object store's client has errors of its own
                raise ClusterError(
                    f"A worker cannot see {location} ({type(error).__name__}). The input, the "
                    "output and --work-dir must be where the driver and all workers can reach them."
                ) from None
        _passed.add(self.name)

    def check_all(self, client: Client) -> None:
        """Check all workers that are connected."""
        for address, outcome in client.run(self.check, on_error="return").items():
            if isinstance(outcome, ClusterError):
                raise ClusterError(f"{outcome} The worker is {address}.")
            if isinstance(outcome, ImportError | AttributeError):
                raise ClusterError(
                    f"The worker at {address} cannot run this job ({outcome}). "
                    f"Install dask-dirembed {__version__} in its environment."
                )
