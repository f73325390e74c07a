"""L-splines: the null functions of a differential operator, beside B-splines (section 1.2)."""

from dataclasses import dataclass
from math import comb, perm

import numpy as np
from numpy.polynomial import polynomial

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.interface import evaluate


@saved("l_spline_basis")
@dataclass(frozen=True)
class LSplineBasis:
    """The m solutions of Lf = 0, and then the B-splines, continued as such solutions."""

    splines: BSplineBasis
    operator: Array  # the coefficients of 1, D, ..., D^m, where the knots span a length of 1
    rates: Array  # (m, 2): the real and imaginary part of each solution's exponent
    powers: Array  # of u, in front of each exponential

    @classmethod
    def of(cls, splines: BSplineBasis, operator: Array) -> "LSplineBasis":
        """`operator` is in the units of x."""
        m = splines.order
        operator = operator / operator[-1] * splines.span ** (m - np.arange(m + 1.0))
        roots = polynomial.polyroots(operator).astype(complex)
        # Rounding splits a repeated root into a small cluster.
        near = np.abs(roots[:, None] - roots) <= 1e-3 * np.abs(roots) + 1e-9
        roots = near @ roots / near.sum(axis=1)
        is_complex = np.abs(roots.imag) > 1e-9 * np.abs(roots)
        rates = np.c_[roots.real, np.where(is_complex, roots.imag, 0)]
        return cls(splines, operator, rates, np.tril(near, -1).sum(axis=1))

    @property
    def size(self) -> int:
        return len(self.powers) + self.splines.size

    @property
    def is_constant(self) -> Array:
        return ~self.rates.any(axis=1) & (self.powers == 0)

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        m, splines = len(self.powers), self.splines
        u = (points[:, 0] - splines.breaks[0]) / splines.span
        out[:m] = self.solutions(u)
        splines.fill(out[m:], points)
        for end, beyond in (0, u < 0), (-1, u > 1):
            if beyond.any():
                at = splines.breaks[[end], None]
                edge = np.array([-float(end)])
                wronskian = np.hstack([self.solutions(edge, j) for j in range(m)])
                ends = np.hstack([evaluate(splines, at, j) * splines.span**j for j in range(m)])
                out[m:, beyond] = ends @ np.linalg.solve(wronskian, out[:m, beyond])

    def solutions(self, u: Array, derivative: int = 0) -> Array:
        """Real and imaginary parts of t^p exp(rate t), with t = u - 1/2."""
        t, rows = u - 0.5, []
        for (real, imaginary), p in zip(self.rates, self.powers.tolist()):
            rate = complex(real, imaginary)
            orders = range(min(derivative, p) + 1)
            factor = sum(
                comb(derivative, j) * perm(p, j) * t ** (p - j) * rate ** (derivative - j)
                for j in orders
            )
            value = factor * np.exp(rate * t - abs(real) / 2)
            rows.append(value.imag if imaginary < 0 else value.real)
        return np.array(rows)

    def penalty_root(self) -> Array:
        return self.splines.penalty_root(self.operator)
