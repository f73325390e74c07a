"""The spline in 80-digit arithmetic, from the banded normal equations in B-splines.

It shares nothing with the state-space solver. With D the divided differences of order m and G the
Gram matrix of the B-splines of degree m - 1, the penalty is f'D'G^{-1}Df (Reinsch's form).
"""

from decimal import Decimal, localcontext
from math import factorial, prod

import numpy as np


def precise_spline(x, y, w, lam, order):
    """Fitted values and df at distinct, sorted x."""
    with localcontext(prec=80 if order <= 2 else 200):
        x, y, w = ([Decimal(float(value)) for value in array] for array in (x, y, w))
        m, size, penalty = order, len(x) - order, Decimal(float(lam)) * sum(w)
        D = [_divided_difference(x[i : i + m + 1]) for i in range(size)]
        noise, total = {}, {}
        for i in range(size):
            for j in range(i, min(i + m + 1, size)):
                shared = range(j, i + m + 1)
                noise[i, j] = penalty * sum(D[i][k - i] * D[j][k - j] / w[k] for k in shared)
                total[i, j] = noise[i, j] + _kernel_product(x, D, i, j, m)
        pivots, upper = _factor(total, size, m)
        g = _solve(pivots, upper, [sum(map(prod, zip(D[i], y[i:]))) for i in range(size)], m)
        rows = [range(max(k - m, 0), min(k + 1, size)) for k in range(len(x))]
        pull = [sum(D[i][k - i] * g[i] for i in rows[k]) for k in range(len(x))]
        fitted = [y[k] - penalty * pull[k] / w[k] for k in range(len(x))]
        inverse = _band_of_inverse(pivots, upper, m)
        df = len(x) - sum((2 - (i == j)) * inverse[i, j] * noise[i, j] for i, j in noise)
        return np.array(fitted, float), float(df)


def _divided_difference(x):
    return [1 / prod(a - b for j, b in enumerate(x) if j != i) for i, a in enumerate(x)]


def _kernel_product(x, D, i, j, m):
    """Two divided differences applied to the kernel (-1)^m (s - t)_+^(2m-1) / (2m-1)!."""
    pairs = ((a, b) for a in range(i, i + m + 1) for b in range(j, a))
    total = sum(D[i][a - i] * D[j][b - j] * (x[a] - x[b]) ** (2 * m - 1) for a, b in pairs)
    return Decimal(total) * (-1) ** m / factorial(2 * m - 1)


def _factor(matrix, size, m):
    rest, pivots, upper = dict(matrix), [], {}
    for i in range(size):
        pivots.append(rest[i, i])
        band = range(i + 1, min(i + m + 1, size))
        for j in band:
            upper[i, j] = rest[i, j] / pivots[i]
            for k in range(j, band.stop):
                rest[j, k] -= upper[i, j] * rest[i, k]
    return pivots, upper


def _solve(pivots, upper, b, m):
    size = len(b)
    for j in range(size):
        b[j] -= sum(upper[i, j] * b[i] for i in range(max(j - m, 0), j))
    for i in reversed(range(size)):
        band = range(i + 1, min(i + m + 1, size))
        b[i] = b[i] / pivots[i] - sum(upper[i, j] * b[j] for j in band)
    return b


def _band_of_inverse(pivots, upper, m):
    inverse = {}
    for i in reversed(range(len(pivots))):
        band = range(i + 1, min(i + m + 1, len(pivots)))
        for j in reversed([i, *band]):
            later = sum(upper[i, k] * inverse[min(k, j), max(k, j)] for k in band)
            inverse[i, j] = (i == j) / pivots[i] - later
    return inverse
