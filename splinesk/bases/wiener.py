"""The (m - 1)-fold integrated Wiener process, which is the prior of the order-m spline.

Its state is f and the first m - 1 derivatives (Wahba 1990, section 1.5). Matrices have their own
two axes first, and the axes of `gap` after them.
"""

from functools import cache
from math import comb

import numpy as np

from splinesk._arrays import Array


def transition(gap: Array, order: int) -> Array:
    """Taylor's matrix, which carries the state across a gap."""
    matrix = np.zeros((order, order, *gap.shape))
    for lag, term in enumerate(taylor_terms(gap, order)):
        for row in range(order - lag):
            matrix[row, row + lag] = term
    return matrix


def disturbance(gap: Array, order: int) -> Array:
    """The covariance that the state gains across a gap."""
    terms = taylor_terms(gap, 2 * order)
    matrix = np.empty((order, order, *gap.shape))
    for i, j, power, factor in disturbance_entries(order):
        matrix[i, j] = matrix[j, i] = factor * terms[power]
    return matrix


def taylor_terms(gap: Array, count: int) -> Array:
    """gap**j / j! for j below `count`."""
    terms = np.empty((count, *gap.shape))
    terms[0] = 1.0
    for j in range(1, count):
        np.multiply(terms[j - 1], gap / j, out=terms[j])
    return terms


@cache
def disturbance_entries(order: int) -> list[tuple[int, int, int, float]]:
    """(i, j, power, factor) over the upper half: entry i, j is factor * gap**power / power!."""
    pairs = [(i, j, 2 * order - 1 - i - j) for i in range(order) for j in range(i, order)]
    return [(i, j, power, float(comb(power - 1, order - 1 - i))) for i, j, power in pairs]
