"""Name what the edges' direction is, from how well each part of the model predicts it."""

from typing import NamedTuple

from ...manifest.direction import DirectionKind

# Guess: less than this is no structure worth a name.
_LEAST_R2 = 0.03
# Guess: the share of the whole's R² with which one part tells the story alone.
_NEARLY_ALL = 0.8
# Guess: the share of the whole's R² by which a circulation must beat a ranking.
_CLEARLY_MORE = 0.03


class Explained(NamedTuple):
    """The held-out R² of the whole model, and of each part alone."""

    whole: float
    potential: float
    circulation: float

    @property
    def kind(self) -> DirectionKind:
        """Name the part that does nearly as well as the whole, if one does."""
        if self.whole < _LEAST_R2:
            return "neither"
        if max(self.potential, self.circulation) < _NEARLY_ALL * self.whole:
            return "both"
        # A smooth gradient is both, and then the ranking is the simpler story.
        clearly = self.circulation - self.potential > _CLEARLY_MORE * self.whole
        return "circulation" if clearly else "ranking"
