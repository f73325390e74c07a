"""The kernel of one ANOVA margin, in Bernoulli polynomials (Craven and Wahba 1979, section 2)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.tails import Tails
from splinesk.bases.wiener import taylor_terms


@cache
def bernoulli(degree: int) -> Polynomial:
    """The Bernoulli polynomial over degree!: each is the zero-mean integral of the one before."""
    if degree == 0:
        return Polynomial([1.0])
    integral = bernoulli(degree - 1).integ()
    return integral - integral.integ()(1.0)


@saved("sobolev_kernel")
@dataclass(frozen=True)
class SobolevKernel:
    """Functions whose derivatives below the order all average to zero over the domain."""

    order: int
    low: float
    high: float

    is_definite = True
    log_unit = 0.0

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        m = self.order
        s = self.embed(centres)
        t = self.embed(points).T
        s_in, t_in = np.clip(s, 0, 1), np.clip(t, 0, 1)
        # Beyond the domain: Taylor's polynomial from its end, plus a Wiener process from there.
        s_terms, t_terms = (
            taylor_terms(out, m if out.any() else 1) for out in (s - s_in, t - t_in)
        )
        kernel = np.zeros((len(centres), len(points)))
        for i, j in np.ndindex(len(s_terms), len(t_terms)):
            kernel += s_terms[i] * t_terms[j] * self._inside(s_in, t_in, i, j)
        if len(s_terms) > 1 or len(t_terms) > 1 or m == 1:
            kernel += Tails(m, 0.0, 1.0).between(s, t, 0, 0)
        return kernel

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        return np.array([bernoulli(j)(self.embed(points)[:, 0]) for j in range(self.order)])

    def embed(self, points: Array) -> Array:
        return (points - self.low) / (self.high - self.low)

    def _inside(self, s: Array, t: Array, i: int, j: int) -> Array:
        """The i-th derivative in s and the j-th in t."""
        m, sign = self.order, np.where(s < t, -1.0, 1.0) ** (i + j)
        stationary = (-1.0) ** (m - 1 + j) * sign * bernoulli(2 * m - i - j)(np.abs(s - t))
        return bernoulli(m - i)(s) * bernoulli(m - j)(t) + stationary
