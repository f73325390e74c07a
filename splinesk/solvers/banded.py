"""A curve in B-splines under shape constraints, at a cost proportional to its basis.

The cross-products, the penalty and every inequality join only neighbouring functions. So each step
of an interior-point method (Mehrotra 1992) is one banded Cholesky factorization.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from splinesk._arrays import Array
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.shapes import Shape, local_rows
from splinesk.solvers.sites import Sites

_MOST_STEPS = 100  # it takes about 25, at any size
_GAP = 1e-11  # the mean product of slack and multiplier, in squares of the largest violation
_INSIDE = 0.995  # of the way to the boundary
_RIGID = 1e7  # the stiffness of a row that counts as an equality in df; more would cost digits
_DIFFERENCE = 0.01


class ShapedCurve(NamedTuple):
    coef: Array
    df: float  # with the active constraints as equalities, as in (9.4.12) of Wahba (1990)


@dataclass(frozen=True)
class _Rows:
    """Rows in groups. Those of group i have entries only from column i on."""

    entries: Array  # (groups, rows, width)

    def times(self, coef: Array) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(coef, self.entries.shape[2])
        return (self.entries @ windows[:, :, None])[..., 0]

    def sums(self, values: Array) -> Array:
        """The transpose of `times`."""
        return _spread((values[:, None] @ self.entries)[:, 0])

    def products(self, weight: Array) -> Array:
        return _bands(self.entries.swapaxes(1, 2) @ (self.entries * weight[..., None]))


def fit_shaped(
    basis: BSplineBasis, sites: Sites, penalty: float, shapes: Sequence[Shape]
) -> ShapedCurve:
    """Minimize the squared error plus `penalty` times the roughness over a domain of length 1."""
    level = float(np.average(sites.values[0], weights=sites.weight))  # keeps the digits of y
    gram, score = _cross_products(basis, sites, level)
    roughness = penalty * _roughness(basis)
    matrix = gram + roughness
    free = cho_solve_banded((cholesky_banded(matrix, lower=True), True), score)
    parts = [shape.sign * local_rows(basis, shape) for shape in shapes]
    bounds = [s.sign * (s.bound - level * (s.derivative == 0)) for s in shapes]
    rows = _Rows(np.concatenate(parts, axis=1))
    shortfall = np.repeat(bounds, [part.shape[1] for part in parts]) - rows.times(free)
    # Scaled so that a row's unit costs about one unit of the objective.
    lengths = np.sqrt(_Rows(rows.entries**2).times(1 / matrix[0]))
    rows, shortfall = _Rows(rows.entries / lengths[..., None]), shortfall / lengths
    move, stiffness = np.zeros(len(free)), np.zeros_like(shortfall)
    if (unit := shortfall.max()) > 0:
        move, stiffness = _interior_point(matrix, rows, shortfall / unit)
    held = roughness + rows.products(np.minimum(stiffness, _RIGID))
    # The trace of the influence matrix is the slope of a log determinant in the data's weight.
    high, low = (_logdet(held + np.exp(t) * gram) for t in (_DIFFERENCE, -_DIFFERENCE))
    return ShapedCurve(level + free + unit * move, (high - low) / (2 * _DIFFERENCE))


def _interior_point(matrix: Array, rows: _Rows, bounds: Array) -> tuple[Array, Array]:
    """The least v' matrix v with rows v >= bounds, and how stiffly each row then holds it."""
    move = np.zeros(matrix.shape[1])
    slack = np.maximum(-bounds, 0) + 1.0
    force = 1 / slack
    for _ in range(_MOST_STEPS):
        miss, gap = rows.times(move) - bounds - slack, np.mean(slack * force)
        is_feasible = np.abs(miss).max() < 100 * _GAP * max(np.abs(move).max(), 1.0)
        if is_feasible and gap < _GAP:
            break
        try:
            factor = cholesky_banded(matrix + rows.products(force / slack), lower=True)
        except np.linalg.LinAlgError:  # the active rows have swamped the data, so it is done
            if is_feasible:
                break
            raise
        pull = rows.sums(force) - _banded_times(matrix, move)
        target = -slack * force
        for is_corrected in False, True:
            step = cho_solve_banded(
                (factor, True), pull + rows.sums((target - force * miss) / slack)
            )
            by_slack = rows.times(step) + miss
            by_force = (target - force * by_slack) / slack
            length = 1 / max(-(by_slack / slack).min(), -(by_force / force).min(), _INSIDE)
            if not is_corrected:
                reached = np.mean((slack + length * by_slack) * (force + length * by_force))
                target = target + (reached / gap) ** 3 * gap - by_slack * by_force
        length *= _INSIDE
        move, slack, force = (
            move + length * step,
            slack + length * by_slack,
            force + length * by_force,
        )
    else:
        raise np.linalg.LinAlgError("The search for the active constraints did not end.")
    return move, force / slack


def _cross_products(basis: BSplineBasis, sites: Sites, level: float) -> tuple[Array, Array]:
    """The bands of B'WB, and B'W(y - level), from each piece's moments."""
    piece, offset = basis.locate(sites.points[:, 0])
    count, width = len(basis.breaks) - 1, basis.degree + 1
    is_last = piece > count  # the last site ends the last piece
    piece, offset = np.minimum(piece, count) - 1, offset + is_last
    moments, totals, powers = [], [], sites.weight
    for power in range(2 * width - 1):
        moments.append(np.bincount(piece, powers, count))
        if power < width:
            totals.append(np.bincount(piece, powers * (sites.values[0] - level), count))
        powers = powers * offset
    pieces, hankel = basis.pieces[..., 1:-1], np.add.outer(range(width), range(width))
    blocks = np.einsum("api,pqi,bqi->iab", pieces, np.array(moments)[hankel], pieces, optimize=True)
    return _bands(blocks), _spread(np.einsum("api,pi->ia", pieces, np.array(totals)))


def _roughness(basis: BSplineBasis) -> Array:
    """The bands of the integral of the squared derivative."""
    m, widths = basis.order, np.diff(basis.breaks) / basis.span
    powers = np.arange(m)
    factors = np.prod(powers[:, None] + np.arange(1, m + 1), axis=1)
    derivatives = basis.pieces[:, m:, 1:-1] * factors[:, None]
    integrals = 1 / (1 + np.add.outer(powers, powers))
    blocks = np.einsum("api,pq,bqi->iab", derivatives, integrals, derivatives, optimize=True)
    return _bands(blocks / widths[:, None, None] ** (2 * m - 1))


def _bands(blocks: Array) -> Array:
    """The sum of blocks that each start one place further down the diagonal, as LAPACK keeps it."""
    count, width, _ = blocks.shape
    bands = np.zeros((width, count + width - 1))
    for row, column in zip(*np.tril_indices(width)):
        bands[row - column, column : column + count] += blocks[:, row, column]
    return bands


def _spread(parts: Array) -> Array:
    """The same sum for vectors."""
    width = parts.shape[1]
    return np.sum([np.pad(parts[:, j], (j, width - 1 - j)) for j in range(width)], axis=0)


def _banded_times(bands: Array, vector: Array) -> Array:
    product = bands[0] * vector
    for lag in range(1, len(bands)):
        product[lag:] += bands[lag, :-lag] * vector[:-lag]
        product[:-lag] += bands[lag, :-lag] * vector[lag:]
    return product


def _logdet(bands: Array) -> float:
    return 2 * float(np.log(cholesky_banded(bands, lower=True)[0]).sum())
