"""Find out before any work is done whether every worker can take part."""

import uuid
from collections.abc import Sequence

from distributed import Client

from .. import __version__
from ..errors import ClusterError
from . import storage

_INPUTS_CHECKED = 3


def check_workers(client: Client, folders: Sequence[str], inputs: Sequence[str] = ()) -> None:
    """Workers must have this version, share the folders with the driver, and see the input."""
    markers = [f"{folder}/.shared-{uuid.uuid4().hex}" for folder in folders]
    for marker in markers:
        storage.write_bytes(marker, b"")
    some_inputs = [*inputs[:_INPUTS_CHECKED], *inputs[_INPUTS_CHECKED:][-1:]]
    try:
        answers = client.run(_check, __version__, markers, some_inputs, on_error="return")
    finally:
        for marker in markers:
            storage.remove(marker)
    for address, answer in answers.items():
        if isinstance(answer, ClusterError):
            raise ClusterError(f"On the worker at {address}: {answer}")
        if isinstance(answer, ImportError | AttributeError):
            raise ClusterError(
                f"The worker at {address} cannot run this job ({answer}). "
                f"Install dask-dirembed {__version__} in its environment."
            )


def check_version(drivers: str) -> None:
    if drivers != __version__:
        raise ClusterError(
            f"A worker has dask-dirembed {__version__}, but the driver has {drivers}. "
            "Install the same version on both."
        )


def _check(version: str, markers: list[str], inputs: list[str]) -> None:
    check_version(version)
    for path in (*markers, *inputs):
        try:
            storage.stamp(path)
        except Exception as error:  # an object store's client has errors of its own
            place = path.rpartition("/")[0] if path in markers else path
            raise ClusterError(
                f"{place} cannot be seen ({type(error).__name__}). The input, the output and "
                "--work-dir must be where the driver and all workers can reach them."
            ) from None
