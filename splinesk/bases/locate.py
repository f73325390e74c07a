"""Finding the interval of each of many values, faster than a binary search."""

import numpy as np

from splinesk._arrays import Array


class Locator:
    """`searchsorted(breaks, x, "right")`, from a table over an even grid.

    Only values in a grid cell that holds a break, or touches one, are searched for.
    """

    def __init__(self, breaks: Array) -> None:
        self.breaks = breaks
        self.cells = min(128 * len(breaks), 2**17)
        self.scale = (self.cells - 2) / (breaks[-1] - breaks[0]) if len(breaks) > 1 else 0.0
        counts = np.bincount(self._cell(breaks), minlength=self.cells + 1)
        self.table = np.where(counts > 0, -1, np.cumsum(counts))

    def __call__(self, x: Array) -> Array:
        index = self.table.take(self._cell(x))
        unsure = np.flatnonzero(index < 0)
        index[unsure] = self.breaks.searchsorted(x.take(unsure), "right")
        return index

    def _cell(self, x: Array) -> Array:
        """Monotone in x, so a cell without a break lies between the same two breaks."""
        position = (x - self.breaks[0]) * self.scale
        position += 1.5
        return position.clip(0, self.cells, out=position).astype(np.intp)
