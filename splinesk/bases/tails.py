"""The prior of a curve beyond its data, where the basis only continues what the data show.

There the penalized derivative is white noise that no row has seen (Wahba 1990, section 1.5).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gamma

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.bases.operators import LSplineBasis
from splinesk.bases.outside import OutsidePrior
from splinesk.bases.wiener import disturbance, taylor_terms

_gauss = cache(np.polynomial.legendre.leggauss)
_TERMS = 30  # of the exponential series, over a step in which no solution grows more than e-fold


class Reading(NamedTuple):
    """For each row, a multiple of one derivative at one place; -1 is an antiderivative."""

    weight: Any
    place: Array
    derivative: Any


class CurvePrior(OutsidePrior):
    """A subclass gives the covariance of two derivatives, entry by entry."""

    def between(self, s: Array, t: Array, i: Any, j: Any) -> Array:
        """The covariance of the i-th derivative at s and the j-th at t. All four broadcast."""
        raise NotImplementedError

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        return self.between(centres, points.T, derivative, derivative)

    def of_sums(self, readings: Sequence[Reading], pairwise: bool) -> Array:
        """The variance of each row's sum of readings, or the covariance of every pair of rows."""
        left = readings
        if pairwise:
            left = [Reading._make(np.reshape(x, (-1, 1)) for x in each) for each in readings]
        terms = (
            a.weight * b.weight * self.between(a.place, b.place, a.derivative, b.derivative)
            for a, b in product(left, readings)
        )
        return np.asarray(sum(terms))

    def _variance(self, functionals: Functionals) -> Array:
        readings = [Reading(1.0, functionals.points[:, 0], functionals.derivative)]
        if functionals.start is not None:
            readings.append(Reading(-1.0, functionals.start[:, 0], -1))
        return self.of_sums(readings, pairwise=False)


_FURTHEST = 1e100  # spans; the square of more would overflow


@saved("tails")
@dataclass(frozen=True)
class Tails(CurvePrior):
    """The prior beyond a spline's end knots, which its polynomial continuation leaves out.

    It belongs to the penalty in units that put the end knots a length of 1 apart.
    """

    order: int
    low: float
    high: float

    def reaches(self, points: Array) -> Array:
        return (points[:, 0] < self.low) | (points[:, 0] > self.high)

    def between(self, s: Array, t: Array, i: Any, j: Any) -> Array:
        span, m = float(self.high - self.low), self.order
        right = _wiener((s - self.high) / span, (t - self.high) / span, m, i, j)
        left = _wiener((self.low - s) / span, (self.low - t) / span, m, i, j)
        return (right + (-1.0) ** (i + j) * left) / span ** (i + j)


@saved("drift")
@dataclass(frozen=True)
class Drift(CurvePrior):
    """What a broken line leaves out by staying level: a slope and a random walk, on each side."""

    low: float
    high: float
    slope: float  # the variance of each, over the length from `low` to `high`
    walk: float

    def reaches(self, points: Array) -> Array:
        return (points[:, 0] < self.low) | (points[:, 0] > self.high)

    def between(self, s: Array, t: Array, i: Any, j: Any) -> Array:
        sides = (self.low - s, self.low - t), (s - self.high, t - self.high)
        span = self.high - self.low
        if np.any(i):  # a walk has no slope, so that counts as its mean one over another span
            is_alike = sum(1.0 * ((a > 0) & (b > 0)) for a, b in sides)
            return np.asarray(is_alike * (self.slope + self.walk) / span**2)
        pairs = ([np.fmin(np.fmax(x, 0) / span, _FURTHEST) for x in side] for side in sides)
        return np.asarray(sum(self.slope * a * b + self.walk * np.minimum(a, b) for a, b in pairs))


@saved("empty_arc")
@dataclass(frozen=True)
class EmptyArc(CurvePrior):
    """The prior on a part of the period that has no data, given the curve at its two ends."""

    order: int
    start: float
    length: float
    period: float

    def reaches(self, points: Array) -> Array:
        return (points[:, 0] - self.start) % self.period < self.length

    def between(self, s: Array, t: Array, i: Any, j: Any) -> Array:
        pairs = product(self._places(s, i), self._places(t, j))
        total = sum(a * b * self._bridge(u, v, i, j) for (a, u), (b, v) in pairs)
        return total * (self.length / self.period) ** (2 * self.order - 1) / self.length ** (i + j)

    def _places(self, x: Array, derivative: int) -> list[tuple[Any, Array]]:
        """Weights, and places as shares of the arc. An antiderivative also counts whole turns."""
        turns, along = np.divmod(x - self.start, self.period)
        share = np.minimum(along / self.length, 1)
        if derivative < 0:
            return [(1.0, share), (turns, np.ones_like(share))]
        return [(share < 1, share)]

    def _bridge(self, u: Array, v: Array, i: int, j: int) -> Array:
        m, end = self.order, np.ones(1)
        left, right = (_wiener(x[..., None], end, m, k, np.arange(m)) for x, k in ((u, i), (v, j)))
        explained = np.einsum("...k,...k", left @ np.linalg.inv(disturbance(end, m)[..., 0]), right)
        return _wiener(u, v, m, i, j) - explained


@saved("operator_tails")
@dataclass(frozen=True)
class OperatorTails(CurvePrior):
    """The prior beyond an L-spline's end knots: white noise through the Green's function of L.

    It gives the covariances of values only, as L-splines have no derivatives to ask for.
    """

    basis: LSplineBasis

    def reaches(self, points: Array) -> Array:
        breaks = self.basis.splines.breaks
        return (points[:, 0] < breaks[0]) | (points[:, 0] > breaks[-1])

    def between(self, s: Array, t: Array, i: Any, j: Any) -> Array:
        basis, splines = self.basis, self.basis.splines
        middle = np.array([0.5])
        wronskian = np.hstack([basis.solutions(middle, k) for k in range(splines.order)])
        total = np.zeros(np.broadcast_shapes(s.shape, t.shape))
        for sign, end in (-1, splines.breaks[0]), (1, splines.breaks[-1]):
            u, v = (np.maximum(sign * (x - end) / splines.span, 0) for x in (s, t))
            both = (u > 0) & (v > 0)
            # The state at the nearer place is carried to the farther one by a solution of Lf = 0.
            near = np.where((u < v)[..., None], self._gained(u, sign), self._gained(v, sign))
            carry = np.linalg.solve(wronskian, basis.solutions(0.5 + sign * np.abs(u - v)[both]))
            total[both] += np.einsum("ij,ji->i", near[both], carry)
        return total

    def _gained(self, distance: Array, sign: int) -> Array:
        """The covariance of f with f, f', ... at each distance from an end, in a last axis.

        It is summed as a series over a short step, which is then doubled as often as needed.
        """
        operator, m = self.basis.operator, self.basis.splines.order
        drift = sign * np.vstack([np.eye(m)[1:], -operator[:-1]])
        powers, sources = [np.eye(m)], [np.diag(np.eye(m)[-1])]
        for _ in range(_TERMS):
            powers.append(drift @ powers[-1])
            sources.append(drift @ sources[-1] + sources[-1] @ drift.T)
        fastest = np.hypot(*self.basis.rates.T).max()
        doublings = np.ceil(np.log2(np.maximum(fastest * distance, 1)))
        terms = taylor_terms(distance / 2**doublings, _TERMS + 2)
        step, gained = (
            np.tensordot(terms[:-1], powers, (0, 0)),
            np.tensordot(terms[1:], sources, (0, 0)),
        )
        for count in range(int(doublings.max(initial=0))):
            rows = doublings > count
            gained[rows] += step[rows] @ gained[rows] @ step[rows].swapaxes(-1, -2)
            step[rows] = step[rows] @ step[rows]
        return gained[..., 0]


def _wiener(s: Array, t: Array, m: int, i: Any, j: Any) -> Array:
    """For the integrated Wiener process from 0, the covariance of derivative i at s and j at t.

    It is the integral of a polynomial, for which Gauss's rule is exact.
    """
    low, p, q = np.maximum(np.minimum(s, t), 0), m - 1 - i, m - 1 - j
    terms = (
        weight * (s - low * (node + 1) / 2) ** p * (t - low * (node + 1) / 2) ** q
        for node, weight in zip(*_gauss(m + 1))
    )
    return sum(terms) * low / (2 * gamma(p + 1) * gamma(q + 1))
