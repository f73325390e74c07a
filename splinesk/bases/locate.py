"""Finding the interval of each of many values, faster than a binary search."""

from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk._compiled import compiled, plain

_FEW = 2000  # values, for which a binary search is quicker than making the table
_SAVING = 8e-9  # seconds for each value, by the compiled loop


class Locator:
    """`searchsorted(breaks, x, "right")`, from a table over an even grid.

    Only values in a grid cell that holds a break are searched for.
    """

    def __init__(self, breaks: Array) -> None:
        self.breaks = breaks
        self.cells = min(128 * len(breaks), 2**17)
        self.scale = (self.cells - 2) / (breaks[-1] - breaks[0]) if len(breaks) > 1 else 0.0

    def __call__(self, x: Array) -> Array:
        if len(x) < _FEW:
            return self.breaks.searchsorted(x, "right")
        if loops := compiled("bases.compiled", saving=_SAVING * len(x)):
            return loops.look_up(plain(self.breaks), self._table, self.scale, plain(x))
        index = self._table.take(self._cell(x))
        unsure = np.flatnonzero(index < 0)
        index[unsure] = self.breaks.searchsorted(x.take(unsure), "right")
        return index

    @cached_property
    def _table(self) -> Array:
        """The number of breaks before each cell; its complement if there are any within."""
        cells = self._cell(self.breaks)
        counts = np.diff(cells, prepend=-1, append=self.cells)
        table = np.repeat(np.arange(len(counts)), counts)
        table[cells] = ~table[cells]
        return table

    def _cell(self, x: Array) -> Array:
        """Monotone in x, so a cell without a break lies between the same two breaks."""
        position = (x - self.breaks[0]) * self.scale
        return position.clip(0, self.cells, out=position).astype(np.intp)
