"""`Embedding`, the result of `embed` and of `transform`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...manifest.embedding import EMBEDDING
from ...manifest.kinds import kind_name
from ...options import Compute
from ...options.keyword_messages import keyword_messages, raise_warnings
from ...results.columns import QUANTITIES
from ..report.options import Arrows, View
from ..similar.searchable import Searchable
from ..transform.manifest import PLACEMENT

# Every job imports this module, and these take a second to import.
if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd


class Embedding(Searchable):
    """The result of `embed` or of `transform`. Its rows are sorted by node id.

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
        """The leading eigenvalues of H_ss, one for each coordinate unless `follow` rotated them."""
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
        """The total flow, which is the field plus the drift toward high density, n by d."""
        return self._vectors("flow")

    @keyword_messages()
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
        label: int = 0,
    ) -> Any:
        """Draw the nodes and their field with Matplotlib.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, new ones.
        axes
            Two coordinates by number, or two known positions by name. By default, the positions
            if there are any, and otherwise the first two coordinates that are not localised.
        color
            The column to colour by: one of the result, or one of the table `nodes`.
        nodes, node_id
            A table or a file with attributes of the nodes, and its column of ids. By default that
            is `node`, or else the first column.
        field
            Which vectors to draw: "field", "flow" or "none".
        streamlines
            Whether to draw them as streamlines, and not as arrows.
        mark
            Ids of nodes to label. In a bipartite graph, "target:7" picks one side.
        label
            How many more nodes to name, up to 30: heavy ones, from all parts of the picture.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np
        >>> result = embed(np.roll(np.eye(12), 1, axis=1), 2)
        >>> result.plot(field="flow").figure.savefig("ring.png")
        """
        from ..report.figure import draw
        from ..report.write import build_scene

        view = View(
            nodes=nodes,
            node_id=node_id,
            color=color,
            axes=axes,
            field=field,
            streamlines=streamlines,
            mark=mark,
            label=label,
        )
        scene = build_scene(self._stored, view, Compute())
        raise_warnings(scene.nodes.warnings, depth=0)
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw(scene, ax)
        return ax

    @keyword_messages()
    def explain(self, nodes: Any, *, node_id: str | None = None) -> "pd.DataFrame":
        """Say which coordinates, and whether the potential, track each attribute of the nodes.

        [Reading the result](reading.md#what-the-axes-mean) describes the method.

        Parameters
        ----------
        nodes, node_id
            A table or a file with attributes of the nodes, and its column of ids, as for `plot`.

        Returns
        -------
        pandas.DataFrame
            A row for each attribute: the `coordinates` that track it; the R² on held-out nodes by
            those (`r2`), by all (`r2_all`) and by the potential (`r2_potential`); its `mean_step`
            along an edge; and whether the `flow` runs "up" or "down" it.

        Examples
        --------
        >>> import numpy as np
        >>> path = embed(np.eye(40, k=1), 2)
        >>> path.explain(np.arange(40.0)).loc["x1", "coordinates"]
        ['phi_1']
        """
        import pandas as pd

        from ..report.tracking import Tracking
        from ..report.write import build_scene

        if kind_name(self._manifest) != EMBEDDING.name:
            raise InputError("A result of `transform` holds only new nodes. Use the embedding.")
        scene = build_scene(self._stored, View(nodes=nodes, node_id=node_id), Compute())
        raise_warnings(scene.nodes.warnings, depth=0)
        return pd.DataFrame(scene.tracking, columns=Tracking._fields).set_index("attribute")

    def _vectors(self, quantity: str) -> "da.Array":
        columns = QUANTITIES[quantity].columns(self._stored.dimensions)
        return self._array(columns, len(columns), np.float64, _side_by_side)

    def __repr__(self) -> str:
        counts = self._manifest["counts"]
        return (
            f"<Embedding of {counts['nodes_embedded']:,} of {counts['nodes']:,} nodes "
            f"in {self._stored.dimensions} dimensions>"
        )


def _side_by_side(table: pa.Table) -> np.ndarray:
    return np.column_stack([column.to_numpy() for column in table.columns])
