"""Broken lines that are constant beyond their knots, with one more function for a missing value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.locate import Locator


@saved("broken_line_basis")
@dataclass(frozen=True)
class BrokenLineBasis:
    """A hat function at each knot, and last the indicator of NaN."""

    knots: Array

    degree = 1

    @property
    def size(self) -> int:
        return len(self.knots) + 1

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        cell, share = self.locate(points[:, 0])
        rows = np.arange(len(cell))
        if derivative:  # that of the line to the right of a knot, but to the left of the last
            x, cell = points[:, 0], np.minimum(np.maximum(cell, 1), len(self.knots) - 1)
            is_inside = (self.knots[0] <= x) & (x <= self.knots[-1]) & (cell > 0)
            out[cell, rows] = slope = (derivative == 1) * is_inside / self._widths[cell - 1]
            out[cell - 1, rows] = -slope
            return
        out[cell, rows] = share
        out[cell - 1, rows] = 1 - share  # cell 0 wraps round to the last function

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Each x's cell, and how far through it x lies.

        Cell 0 holds NaN, cell i runs up to knot i, and the last cell lies beyond the knots.
        """
        is_missing = np.isnan(x)
        x = np.fmin(np.fmax(x, self.knots[0]), self.knots[-1])
        cell = self._locator(x)
        share = (x - self.knots.take(cell - 1)) / self._widths.take(cell - 1)
        return cell * ~is_missing, share

    def combine(self, combinations: Array, x: Array) -> Array:
        """Some combinations of the functions at x, without forming the functions themselves."""
        cell, share = self.locate(x)
        below = combinations.T.take(cell - 1, axis=1)
        return below + share * (combinations.T.take(cell, axis=1) - below)

    def shares(self, x: Array, weight: Array) -> Array:
        """The weighted mean of each function."""
        cell, share = self.locate(x)
        above = np.bincount(cell, weight * share, self.size)
        below = np.bincount(cell, weight * (1 - share), self.size)
        return (above + np.roll(below, -1)) / weight.sum()

    @property
    def first(self) -> Array:
        """The first of the two functions that are not zero in each cell."""
        return np.arange(-1, self.size - 1)

    @property
    def pieces(self) -> Array:
        """Shape (function, power, cell), for those two."""
        pieces = np.zeros((2, 2, self.size))
        pieces[0, 0], pieces[0, 1, 1:-1], pieces[1, 1, 1:-1] = 1.0, -1.0, 1.0
        return pieces

    @cached_property
    def all_pieces(self) -> Array:
        """Shape (function, power, cell): each cell's polynomials in the share of its width."""
        below = np.roll(np.eye(self.size), -1, axis=0)
        slopes = np.eye(self.size) - below
        slopes[:, [0, -1]] = 0.0
        return np.stack([below, slopes], axis=1)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.knots)

    @cached_property
    def _widths(self) -> Array:
        return np.append(np.diff(self.knots), 1.0)
