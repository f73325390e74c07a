"""The loops along the lanes, where nearly all the time goes.

Matrices are lists of lists whose entries run across the lanes. Entry by entry, the loops can skip
zeros and mirrored halves, and every NumPy call is on plain contiguous arrays of one shape.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from splinesk._arrays import Array
from splinesk.bases import wiener
from splinesk.solvers.state_space import algebra
from splinesk.solvers.state_space.algebra import Step, Stretch

Matrix = list[list[Array]]

_FACTORS_PER_LOG = 4  # logarithms are slow, and longer products could underflow


def filter_down(
    gaps: Array,
    variances: Array,
    values: Array,
    intensities: Array | None,
    m: int,
    penalties: Array,
) -> Stretch:
    """Kalman's filter down each lane, given its starting state, for each penalty."""
    width = m + values.shape[1]
    stack = len(penalties), gaps.shape[1]
    whole = Stretch(
        *(np.zeros((*shape, *stack), penalties.dtype) for shape in _stretch_shapes(m, width))
    )
    whole.map[range(m), range(m)] = 1.0
    state, noise, cost = map(_entries, whole[:3])
    head, product = state[0], np.ones_like(whole.logdet)
    gap, variance, *observed = np.empty((2 + width - m, *stack), penalties.dtype)
    penalty = penalties[:, None] * product
    for t in range(len(gaps)):
        gap[:] = gaps[t]
        variance[:] = variances[t]
        variance *= penalty
        terms = _taylor_terms(gap, 2 * m)
        _shift(state, terms)
        _shift_symmetric(noise, terms)
        for i, j, entry in _disturbance(terms, None if intensities is None else intensities[t]):
            noise[i][j] += entry
        for c, value in enumerate(observed):
            value[:] = values[t, c]
            head[m + c] -= value  # the head is now the innovation, as a map of the lane's start

        precision = np.reciprocal(noise[0][0] + variance)
        for i in range(1, m):
            gain = noise[0][i] * precision
            for entry, source in zip(state[i] + noise[i][i:], head + noise[0][i:]):
                entry -= gain * source
        for i in range(width):
            weighted = head[i] * precision
            for j in range(i, width):
                cost[i][j] += weighted * head[j]
        shrink = precision * variance
        for entry in (*head, *noise[0], product):
            entry *= shrink  # a product, where the usual difference would cancel
        for c, value in enumerate(observed):
            head[m + c] += value
        if (len(gaps) - 1 - t) % _FACTORS_PER_LOG == 0:
            whole.logdet[...] -= algebra.log(product)
            product[:] = 1.0
    for matrix in whole.noise, whole.cost:
        for i in range(1, len(matrix)):
            matrix[i, :i] = matrix[:i, i]
    return whole


def smooth_along(
    gaps: Array,
    variances: Array,
    values: Array,
    intensities: Array | None,
    penalty: float,
    start: Step,
    later: Array,
    out: list[Array],
) -> None:
    """Gather evidence backwards along each lane, then carry the posterior forwards.

    Fills `out` with the arrays of `Marginals`, ending in the axes (steps, lanes).
    """
    m, (taylor, covariance, information) = len(start.map), out
    history, evidence = [], _entries(later)
    for t in reversed(range(len(gaps))):
        precision = np.reciprocal(penalty * variances[t])
        here = [list(row) for row in evidence]
        here[0][0] = here[0][0] + precision
        here[0][m:] = [pull - precision * value for pull, value in zip(here[0][m:], values[t])]
        _store_upper(information[:, t], here)
        intensity = None if intensities is None else intensities[t]
        earlier, step = _step_back(here, _taylor_terms(gaps[t], 2 * m), intensity)
        history.append((evidence, step))
        evidence = earlier

    means = _transpose(_entries(start.map))
    variance = _entries(start.noise)
    for t, (evidence, (slope, pulls, noise)) in enumerate(reversed(history)):
        means = [
            [_dot(row, mean) - shift for row, shift in zip(slope, pull)]
            for mean, pull in zip(means, pulls)
        ]
        variance = _symmetric(_product(slope, variance), slope, plus=noise)
        _store_upper(covariance[:, t], variance)
        for c, mean in enumerate(means):
            for i, row in enumerate(evidence):
                taylor[i, c, t] = mean[i]
                # The gradient of the later cost holds the derivatives 2m - 1 down to m,
                # over the intensity.
                gradient = _dot(row, mean) + row[m + c]
                np.multiply(gradient, (-1.0) ** (m - i), out=taylor[2 * m - 1 - i, c, t])


def _step_back(
    evidence: Matrix, terms: list[Array], intensity: Array | None
) -> tuple[Matrix, tuple[Matrix, ...]]:
    """`algebra.condition` for a step of the prior: the earlier evidence, and the step's parts."""
    m = len(evidence)
    prior = [[terms[1]] * m for _ in range(m)]
    for i, j, entry in _disturbance(terms, intensity):
        prior[i][j] = prior[j][i] = entry
    shrink = _product(prior, evidence)  # J is symmetric, and `_dot` stops after its m columns
    for i in range(m):
        shrink[i][i] += 1.0
    _invert(shrink)
    noise = _symmetric(shrink, prior)
    columns = _transpose(shrink)
    information = _symmetric(columns, evidence)
    gradient = _product(columns, _transpose(evidence)[m:])
    pulls = _product(_transpose(gradient), prior)
    # Reversing the order of the rows turns Taylor's matrix into its transpose.
    _shift(columns[::-1], terms)
    _shift(gradient[::-1], terms)
    _shift_symmetric([row[::-1] for row in information[::-1]], terms)
    return [left + right for left, right in zip(information, gradient)], (shrink, pulls, noise)


def _disturbance(terms: list[Array], intensity: Array | None) -> Iterator[tuple[int, int, Array]]:
    """The upper half of the covariance that the state gains across a gap, entry by entry."""
    for i, j, power, factor in wiener.disturbance_entries(len(terms) // 2):
        if intensity is None:
            yield i, j, terms[power] if factor == 1 else factor * terms[power]
        else:
            yield i, j, factor * intensity * terms[power]


def _stretch_shapes(m: int, width: int) -> tuple[tuple[int, ...], ...]:
    return (m, width), (m, m), (width, width), ()


def _entries(matrix: Array) -> Matrix:
    return [list(row) for row in matrix]


def _store_upper(target: Array, matrix: Matrix) -> None:
    upper = (entry for i, row in enumerate(matrix) for entry in row[i : len(matrix)])
    for k, entry in enumerate(upper):
        target[k] = entry


def _transpose(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix)]


def _dot(a: Sequence[Array], b: Sequence[Array]) -> Array:
    total = a[0] * b[0]
    for x, y in zip(a[1:], b[1:]):
        total += x * y
    return total


def _product(a: Matrix, b: Matrix) -> Matrix:
    """a b'"""
    return [[_dot(row, column) for column in b] for row in a]


def _symmetric(a: Matrix, b: Matrix, plus: Matrix | None = None) -> Matrix:
    """a b', known to be symmetric. Mirrored entries are one array."""
    result: Matrix = []
    for i, row in enumerate(a):
        upper = [_dot(row, column) for column in b[i:]]
        for entry, extra in zip(upper, plus[i][i:] if plus else ()):
            entry += extra
        result.append([above[i] for above in result] + upper)
    return result


def _invert(matrix: Matrix) -> None:
    """`algebra.invert`, entry by entry."""
    for k, row in enumerate(matrix):
        row[k] = np.reciprocal(row[k])
        rest = [j for j in range(len(row)) if j != k]
        for j in rest:
            row[j] *= row[k]
        for other in (matrix[i] for i in rest):
            for j in rest:
                other[j] -= other[k] * row[j]
            other[k] *= -row[k]


def _taylor_terms(gap: Array, count: int) -> list[Array]:
    """gap**j / j! from j = 1; the entry for j = 0 is a placeholder."""
    terms = [gap, gap]
    for j in range(2, count):
        terms.append(terms[-1] * gap)
        terms[-1] *= 1 / j
    return terms


def _shift(matrix: Matrix, terms: list[Array]) -> None:
    """Multiply by Taylor's matrix on the left, in place."""
    for i, row in enumerate(matrix):
        for lag in range(1, len(matrix) - i):
            for entry, source in zip(row, matrix[i + lag]):
                entry += terms[lag] * source


def _shift_symmetric(matrix: Matrix, terms: list[Array]) -> None:
    """Multiply by Taylor's matrix on both sides, in place, using the upper half alone."""
    m = len(matrix)
    for i, row in enumerate(matrix):
        for j in range(i, m):
            for k in range(i + 1, m):
                row[j] += terms[k - i] * matrix[min(k, j)][max(k, j)]
        for j in range(i, m):
            for k in range(j + 1, m):
                row[j] += terms[k - j] * row[k]
