"""The Python function `predict`, and its result."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from ...options import Options, ReadingKeywords
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import Result, path_of
from ...storage.fs import Location
from ..embed.result import Embedding
from .manifest import PREDICTIONS
from .workflow import Predict

if TYPE_CHECKING:
    import dask.dataframe as dd


class Predictions(Result):
    """The result of `predict`. `Predictions(path)` opens a stored one.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> result = embed(np.triu(np.ones((30, 30)), 1), direction=True)
    >>> predict(result, pd.DataFrame({"src": [0, 5], "dst": [1, 99]}), out="leans")
    <Predictions for 1 of 2 pairs>
    >>> list(Predictions("leans").pairs.columns)
    ['source', 'target', 'lean']
    """

    _KINDS = (PREDICTIONS,)

    @property
    def pairs(self) -> "dd.DataFrame":
        """`source`, `target` and `lean`, with a row for each row of the input, in its order."""
        return self._frame

    def __repr__(self) -> str:
        counts = self._manifest["counts"]
        return f"<Predictions for {counts['pairs_predicted']:,} of {counts['pairs']:,} pairs>"


@keyword_messages()
def predict(
    result: Embedding | Location,
    pairs: Any,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Predictions:
    """Predict which way the weight between two nodes runs, whether or not they were linked.

    The parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    result
        An embedding that was made with `direction` or `auto`, or where one is stored.
    pairs
        Anything that `embed` takes as edges. Weights are ignored.

    Returns
    -------
    Predictions
        Each pair's `lean`, the expected (A_ij - A_ji) / (A_ij + A_ji). It is null if a node was
        not embedded, or if the two lie in different components.

    Examples
    --------
    Every node points at all higher ones:

    >>> import numpy as np, pandas as pd
    >>> result = embed(np.triu(np.ones((30, 30)), 1), direction=True)
    >>> pairs = pd.DataFrame({"src": [3, 25], "dst": [25, 3]})
    >>> predict(result, pairs).pairs["lean"].compute().round(1).tolist()
    [1.0, -1.0]
    """
    options = Options.of(work_dir=work_dir, **checked_reading(reading))
    path = path_of(result)
    return Predictions(call(partial(Predict, path), pairs, out, overwrite, options))
