"""Fitted functions of one column, as piecewise polynomials."""

from math import factorial
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from splinesk.bases import shapes
from splinesk.bases.functionals import Functionals
from splinesk.bases.wiener import taylor_terms


def to_ppoly(function: Any, order: int, period: float | None) -> PPoly:
    """One more piece at each end carries the continuation beyond the data."""
    knots = function.knots()
    if period is None:
        breaks = np.r_[knots[0] - np.ptp(knots), knots, knots[-1] + np.ptp(knots)]
    else:
        breaks = np.r_[knots, knots[0] + period]
    # Expanding about the middle of each piece keeps rounding from picking its neighbour.
    middles = breaks[:-1] + np.diff(breaks) / 2
    taylor = [function.mean(Functionals(middles[:, None], j)) for j in range(2 * order)]
    back = taylor_terms(breaks[:-1] - middles, len(taylor))
    pieces = [sum(map(np.multiply, taylor[j:], back)) / factorial(j) for j in range(len(taylor))]
    coef = np.moveaxis(np.array(pieces[::-1]), -1, 1)  # any axis over curves goes last
    return PPoly(coef, breaks, True if period is None else "periodic")


def has_shapes(
    function: Any, wanted: tuple[shapes.Shape, ...], order: int, period: float | None
) -> bool:
    """Over the range of the knots. A look at a few of them settles most cases."""
    knots = function.knots()
    some = knots[:: max(len(knots) // 1000, 1), None]
    for shape in wanted:
        if (
            shape.sign * (function.mean(Functionals(some, shape.derivative)) - shape.bound) < 0
        ).any():
            return False
    curve = to_ppoly(function, order, period)
    high = knots[-1] if period is None else knots[0] + period
    return all(shapes.holds(curve, shape, knots[0], high) for shape in wanted)
