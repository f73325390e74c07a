"""The data of one draw."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Table:
    """The first `n` rows are fitted, and the others held out."""

    X: pd.DataFrame
    y: np.ndarray
    n: int
    response: str  # "real", "counts", "positive", "amounts", "shares" or "classes"
    traits: tuple[str, ...]  # what is awkward about it
    weight: np.ndarray | None = None

    @property
    def training(self):
        return self._rows(slice(self.n))

    @property
    def held_out(self):
        return self._rows(slice(self.n, None))

    def _rows(self, rows):
        return self.X.iloc[rows], self.y[rows], None if self.weight is None else self.weight[rows]

    def _taken(self, rows):
        X, y, weight = self._rows(rows)
        return replace(self, X=X, y=y, weight=weight)

    def reordered(self, order):
        """The same table with its training rows in another order."""
        return self._taken(np.r_[order, np.arange(self.n, len(self.y))])

    def shortened(self, count):
        """The same table with at most so many held-out rows."""
        return self._taken(slice(self.n + count))

    @property
    def numbers(self):
        """The names of the numeric columns."""
        return [name for name in self.X if self.X[name].dtype.kind in "fi"]

    @property
    def labels(self):
        """The names of the columns of text or categories."""
        return [name for name in self.X if self.X[name].dtype.kind == "O"]
