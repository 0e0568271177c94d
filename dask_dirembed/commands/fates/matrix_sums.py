"""Weights that look like transition probabilities, but whose rows do not sum to 1."""

from typing import NamedTuple, Self

import numpy as np

from ...errors import InputError
from ...pipeline.context import LocalPart

# Published probabilities are rounded, so a sum within this distance of 1 counts as 1.
_ROUNDING = 0.02
# If no row sums to this much, the weights are probably shares of a total, and not of each row.
_LEAST_ROW_SUM = 0.5


class MatrixSums(NamedTuple):
    """The least and the greatest positive sums: of the rows without targets, and of the columns."""

    rows: tuple[float, float]
    columns: tuple[float, float]

    @classmethod
    def of(cls, part: LocalPart, row_sums: np.ndarray, is_target: np.ndarray) -> Self:
        def extremes(x: np.ndarray) -> tuple[float, float]:
            own = x.min(initial=np.inf), x.max(initial=0)
            least, greatest = zip(*part.rows.comm.all_gather(own), strict=True)
            return float(min(least)), float(max(greatest))

        column_sums = 2 * part.S.row_sums() - row_sums
        column_sums = column_sums[column_sums > 1e-9 * row_sums]
        # In a tree, each column has one entry, and sums to 1 without being a distribution.
        is_a_tree = part.A.entries <= part.rows.comm.all_reduce(len(column_sums))
        rows = extremes(row_sums[(row_sums > 0) & ~is_target])
        return cls(rows, (0, 0) if is_a_tree else extremes(column_sums))

    def require_probabilities(self) -> None:
        """Raise unless --ends exit can take what each row lacks of 1 for the chance to exit."""
        if self.rows[1] > 1 + _ROUNDING:
            raise InputError(
                "--ends exit needs walks, tracks, or probabilities whose rows sum to at most 1, "
                f"but a row sums to {self.rows[1]:.3g}. Leave it out, and give the walkers that "
                "leave an edge to a node of their own."
            )

    def warnings(self, exits: bool) -> list[str]:
        """Say how the weights were taken, if they could well mean something else."""
        least, greatest = self.rows
        for total in (1, 100):
            if _are_near(self.columns, total) and greatest and not _are_near(self.rows, total):
                return [
                    f"Each column of the weights sums to {total}, and the rows do not. Walkers "
                    "were taken to move from a row to a column. If the matrix means the opposite, "
                    "transpose it, or swap --source and --target."
                ]
        if not exits and least < 1 - _ROUNDING and _LEAST_ROW_SUM <= greatest <= 1 + _ROUNDING:
            return [
                f"The rows of the weights sum to between {least:.2f} and {greatest:.2f}, and each "
                "was scaled up to 1, so no walker leaves. If the rest is the probability of "
                "leaving, add --ends exit."
            ]
        return []


def _are_near(extremes: tuple[float, float], total: float) -> bool:
    return all(abs(x / total - 1) <= _ROUNDING for x in extremes)
