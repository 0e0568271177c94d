"""The Python function `fates`, and its result."""

from functools import partial
from typing import Any, Unpack

from ...options import Options, ReadingKeywords
from ...options.keyword_messages import keyword_messages
from ...options.reading import checked_reading
from ...pipeline.job import call
from ...results.base_classes import NodeResult
from ...storage.fs import Location
from .manifest import FATES
from .options import Absorbing, Ends
from .workflow import FindFates


class Fates(NodeResult):
    """The result of `fates`. `Fates(path)` opens a stored one.

    Examples
    --------
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"src": ["a", "a"], "dst": ["b", "c"]})
    >>> Fates(fates(edges, pd.Series({"b": "left", "c": "right"})).path).labels
    ['left', 'right']
    """

    _KINDS = (FATES,)

    @property
    def labels(self) -> list[str]:
        """The targets' labels, each of which has a column `fate_LABEL`."""
        return [fate["label"] for fate in self._manifest["fates"][:-1]]

    def __repr__(self) -> str:
        return f"<Fates of {self._manifest['counts']['nodes']:,} nodes, among {self.labels}>"


@keyword_messages()
def fates(
    edges: Any,
    targets: Any,
    *,
    lifetime: float | None = None,
    ends: Ends | None = None,
    starts: Any = None,
    out: Location | None = None,
    overwrite: bool = False,
    partitions: int | None = None,
    work_dir: Location | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Fates:
    """Find the absorption probabilities, hitting times and visits of a random walk on the graph.

    The walk is a Markov chain that follows edges in proportion to their weights. The targets are
    its absorbing states. All components are used, and self-loops are kept by default. The
    parameters that are not listed here are those of `embed`.

    Parameters
    ----------
    targets
        Where walks end: a table or a file with the columns `node` and `label`, or a series of
        labels by node. With `tracks`, the coordinates of a place can stand for its node. For an
        AnnData, also a key of `obs`. A node with an empty label is not a target.
    lifetime
        Also end a walk before each step, with probability 1 / lifetime.
    ends
        "exit" if the end of a walk in the input is an outcome, which is the default for `walks` and
        `wide_walks`. "censored" if only the record ends.
    starts
        Where walkers start: a list of ids, a series of weights by node, or a table or a file of
        nodes with any column of weights. By default, where the walks start if `ends` is "exit", and
        otherwise at a uniformly random node.

    Returns
    -------
    Fates
        For each start node, the probability of ending at each label, and the expected `steps`. For
        each node, the expected `visits`. All have a proved error of at most 10⁻⁶.

    Examples
    --------
    A gambler bets 1 at even odds, until he has nothing or 4:

    >>> import pandas as pd
    >>> bets = pd.DataFrame({"src": [1, 1, 2, 2, 3, 3], "dst": [0, 2, 1, 3, 2, 4]})
    >>> result = fates(bets, pd.DataFrame({"node": [0, 4], "label": ["ruin", "win"]}))
    >>> result.nodes.compute()[["node", "fate_win", "steps"]].round(2)
       node  fate_win  steps
    0     0      0.00    0.0
    1     1      0.25    3.0
    2     2      0.50    4.0
    3     3      0.75    3.0
    4     4      1.00    0.0
    """
    options = Options.of(partitions=partitions, work_dir=work_dir, **checked_reading(reading))
    workflow = partial(FindFates, Absorbing(targets, lifetime, ends, starts))
    return Fates(call(workflow, edges, out, overwrite, options))
