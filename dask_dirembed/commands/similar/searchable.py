"""The base class of the results whose nodes are points, and so have nearest neighbours."""

from typing import TYPE_CHECKING, Any

from ...options.keyword_messages import keyword_messages, raise_warnings
from ...results.base_classes import NodeResult
from ...runtime.failures import expected_failures
from .options import Searching

if TYPE_CHECKING:
    import pandas as pd


class Searchable(NodeResult):
    """An embedding, or features."""

    @keyword_messages()
    def similar(self, node: Any, k: int = 10, *, side: str | None = None) -> "pd.DataFrame":
        """Return one node's exact nearest neighbours. An embedding keeps within its component.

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
        from .stored_points import neighbours_of_one

        k = Searching(k).k
        with expected_failures():
            table, warnings = neighbours_of_one(self._stored, node, side, k)
        raise_warnings(warnings, depth=0)
        return table.to_pandas()
