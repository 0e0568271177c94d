"""The graphs of `dirembed generate`, made without the cost of starting a process."""

from dask_dirembed.commands.generate.generate import generate
from dask_dirembed.commands.generate.options import Generating
from dask_dirembed.options import Compute
from dask_dirembed.runtime.progress import Progress


def generate_edges(folder, kind, nodes=0):
    """Write `folder/edges` and `folder/truth`, and return the path of the edges."""
    generate(Generating(kind, nodes), folder, False, Compute(), Progress())
    return folder / "edges"
