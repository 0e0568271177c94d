"""A stored result, as lazy Dask collections."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from dask.base import tokenize

from .errors import InputError, shown
from .manifest.kinds import EMBEDDING, PLACEMENT, Kind
from .options import Arrows, Compute, View
from .options.asking import Searching
from .options.python_words import python_words, raise_warnings
from .report.markup import notebook_summary
from .runtime.failures import expected_failures
from .storage import fs
from .store.annotate import annotate
from .store.columns import QUANTITIES
from .store.publish import claimed, drafting
from .store.result import StoredResult

# Every job imports this module, and these take a second to import.
if TYPE_CHECKING:
    import dask.array as da
    import dask.dataframe as dd
    import pandas as pd

Part = tuple[str, str]
"""A Parquet file, and its stamp when the result was opened."""


class Result:
    """A stored table, which is read only when it is computed."""

    _KINDS: ClassVar[tuple[Kind[Any], ...]]

    @python_words()
    def __init__(self, path: fs.Location) -> None:
        with expected_failures():
            stored = StoredResult.open(path, *self._KINDS)
            self._parts = [(part, fs.stamp(part)) for part in stored.part_paths]
        self._path = stored.path
        self._manifest = stored.manifest

    @property
    def path(self) -> str:
        """Where it is stored."""
        return self._path

    @property
    def manifest(self) -> dict[str, Any]:
        """The parameters, counts, warnings and solver record."""
        return cast(dict[str, Any], self._manifest)

    @cached_property
    def _frame(self) -> "dd.DataFrame":
        import dask.dataframe as dd

        with expected_failures(), fs.reading(_unchanged(self._parts[0])) as file:
            meta = pq.read_schema(file).empty_table().to_pandas()
        # Dask would otherwise turn ids that are bytes into text.
        with dask.config.set({"dataframe.convert-string": False}):
            frame: dd.DataFrame = dd.from_map(_read_frame, self._parts, meta=meta)
        return frame

    def _repr_html_(self) -> str:
        return notebook_summary(self._manifest)

    @python_words()
    def save(self, path: fs.Location, *, overwrite: bool = False) -> None:
        """Copy the result to a folder or a URL, where it appears whole or not at all.

        Parameters
        ----------
        path
            Where to put it.
        overwrite
            Whether it may replace an earlier result.

        Examples
        --------
        >>> import numpy as np
        >>> embed(np.roll(np.eye(12), 1, axis=1), 2).save("copy")
        >>> len(load("copy").nodes)
        12
        """
        out = fs.normalized(path)
        if overwrite and out == self._path:
            return
        with (
            expected_failures(),
            claimed(out, overwrite) as lock,
            drafting(lock, overwrite) as draft,
        ):
            parts = [
                part | {"name": draft.part_name(k)}
                for k, part in enumerate(self._manifest["parts"])
            ]
            for source, part in zip(self._parts, parts, strict=True):
                fs.copy(_unchanged(source), f"{draft.folder}/{part['name']}")
            draft.publish(self._manifest | {"parts": parts})


class NodeResult(Result):
    """A result with a row for each node, sorted by id."""

    @property
    def nodes(self) -> "dd.DataFrame":
        """One row for each node of the input, with every column of the result."""
        return self._frame

    @python_words()
    def annotate(self, adata: Any) -> None:
        """Write the result into an AnnData, in the order of its `obs_names`.

        It replaces what an earlier result of its kind wrote there, and loses nothing else.
        [Single cells](cells.md#what-annotate-writes) lists the keys.

        Parameters
        ----------
        adata
            The object that was read, or one with some of its cells.

        Examples
        --------
        >>> import anndata, numpy as np
        >>> adata = anndata.AnnData(shape=(12, 0), obsp={"T": np.roll(np.eye(12), 1, axis=1)})
        >>> embed(adata, 2).annotate(adata)
        >>> adata.obsm["X_dirembed"].shape
        (12, 2)
        """
        nodes = pa.concat_tables(_read_table(part, None) for part in self._parts).to_pandas()
        annotate(adata, self.manifest, nodes)


class Embedding(NodeResult):
    """The result of `embed`, `transform` or `load`. Its rows are sorted by node id.

    Examples
    --------
    >>> import numpy as np
    >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
    >>> list(result.nodes.columns[:4])
    ['node', 'component', 'phi_1', 'phi_2']
    >>> result.field.compute().shape
    (12, 2)
    """

    _KINDS = (EMBEDDING, PLACEMENT)

    @property
    def eigenvalues(self) -> np.ndarray:
        """H_ss's leading eigenvalues: one for each coordinate, unless `follow` has mixed those."""
        return np.array(self._manifest["eigenvalues"])

    @property
    def coordinates(self) -> "da.Array":
        """Φ, n by d. A node that was left out has NaN."""
        return self._vectors("phi")

    @property
    def field(self) -> "da.Array":
        """The vector field in the embedding's coordinates, n by d."""
        return self._vectors("field")

    @property
    def flow(self) -> "da.Array":
        """The total flow, which adds the pull of the density to the field, n by d."""
        return self._vectors("flow")

    @python_words()
    def similar(self, node: Any, k: int = 10, *, side: str | None = None) -> "pd.DataFrame":
        """Return one node's nearest in the coordinates, within its component. They are exact.

        Parameters
        ----------
        node
            Its id.
        k
            How many to list, up to 1,000.
        side
            In a bipartite graph, "source" or "target", if the id is on both.

        Returns
        -------
        pandas.DataFrame
            `source`, `target`, `distance` and `rank`, as the function `similar` writes them.

        Examples
        --------
        >>> import numpy as np
        >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
        >>> sorted(result.similar(5, 2)["target"])
        [4, 6]
        """
        from .neighbours.parts import nearest_to

        k = Searching(k).k
        for part in self._parts:
            _unchanged(part)
        with expected_failures():
            table, warnings = nearest_to(StoredResult.open(self._path, EMBEDDING), node, side, k)
        raise_warnings(warnings, depth=0)
        return table.to_pandas()

    @python_words()
    def plot(
        self,
        ax: Any = None,
        *,
        axes: tuple[int | str, int | str] | None = None,
        color: str | None = None,
        nodes: Any = None,
        node_id: str | None = None,
        field: Arrows = "field",
        streamlines: bool = False,
        mark: Sequence[Any] = (),
    ) -> Any:
        """Draw the nodes and their field with Matplotlib.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, new ones.
        axes
            Two coordinates by number, or two known positions by name. By default, the positions
            if there are any, and otherwise the first two coordinates that are not localised.
        color, nodes, node_id
            A column of the result, or of the table `nodes`. Its ids are in the column `node_id`,
            or else in `node` or the first.
        field, streamlines
            "field", "flow" or "none"; as arrows, or as streamlines.
        mark
            Ids of nodes to label. In a bipartite graph, "target:7" picks one side.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np
        >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
        >>> result.plot(field="flow").figure.savefig("ring.png")
        """
        from .report.figure import draw
        from .report.write import compose

        view = View(
            nodes=nodes,
            node_id=node_id,
            color=color,
            axes=axes,
            field=field,
            streamlines=streamlines,
            mark=mark,
        )
        for part in self._parts:
            _unchanged(part)
        scene = compose(StoredResult(self._path, self._manifest), view, Compute())
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw(scene, ax)
        return ax

    def _vectors(self, quantity: str) -> "da.Array":
        import dask.array as da

        columns = QUANTITIES[quantity].columns(len(self.eigenvalues))
        name = f"{quantity}-{tokenize(self._parts)}"
        tasks = {
            (name, k, 0): (partial(_read_array, part, columns),)
            for k, part in enumerate(self._parts)
        }
        rows = tuple(part["rows"] for part in self._manifest["parts"])
        return da.Array(tasks, name, (rows, (len(columns),)), meta=np.empty((0, 0)))

    def __repr__(self) -> str:
        counts = self._manifest["counts"]
        return (
            f"<Embedding of {counts['nodes_embedded']:,} of {counts['nodes']:,} nodes "
            f"in {len(self.eigenvalues)} dimensions>"
        )


def path_of(result: Result | fs.Location) -> fs.Location:
    """Return where a result is stored, for a function that takes it or its path."""
    return result.path if isinstance(result, Result) else result


def _unchanged(part: Part) -> str:
    path, stamp = part
    with suppress(FileNotFoundError):
        if fs.stamp(path) == stamp:
            return path
    raise InputError(f"{shown(path)} has changed since its result was loaded. Load it again.")


@expected_failures()
def _read_table(part: Part, columns: list[str] | None) -> pa.Table:
    with fs.reading(_unchanged(part)) as file:
        return pq.ParquetFile(file).read(columns)


def _read_frame(part: Part, columns: list[str] | None = None) -> "pd.DataFrame":
    return _read_table(part, columns).to_pandas()


def _read_array(part: Part, columns: list[str]) -> np.ndarray:
    return np.column_stack([column.to_numpy() for column in _read_table(part, columns).columns])
