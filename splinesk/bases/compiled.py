"""The compiled twin of `Locator`'s lookup."""

import numpy as np

from splinesk._arrays import Array
from splinesk._compiled import jit


def try_out() -> None:
    look_up(np.zeros(1), np.zeros(1, np.intp), 1.0, np.zeros(1))


@jit
def look_up(breaks: Array, table: Array, scale: float, x: Array) -> Array:
    index, last = np.empty(len(x), np.intp), float(len(table) - 1)
    for i in range(len(x)):
        position = (x[i] - breaks[0]) * scale  # a sum would be fused, and round unlike NumPy's
        found = table[np.uint32(min(position if position > 0 else 0.0, last))]
        if found < 0:
            found = ~found
            while found < len(breaks) and breaks[found] <= x[i]:
                step = 1
                while found + 2 * step < len(breaks) and breaks[found + 2 * step] <= x[i]:
                    step *= 2  # skewed data put many breaks in one cell
                found += step
        index[i] = found
    return index
