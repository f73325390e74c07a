"""The kernel of splines on the circle, for any real order (Wahba 1990, section 2.1)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import exprel, factorial, gamma, zeta

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import constant

_TERMS = 30  # of a series whose terms fall by 4 each
_NEAR_POLE = 0.05


@saved("periodic_kernel")
@dataclass(frozen=True)
class PeriodicKernel:
    """The sum over k >= 1 of cos(k * angle) / k^(2 * order)."""

    order: float
    period: float
    unit: float = 1.0  # the length of the period in the penalty's units

    is_definite = True

    @property
    def log_unit(self) -> float:
        s = 2 * self.order
        return float(np.log(2) - s * np.log(2 * np.pi) + (s - 1) * np.log(self.unit))

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        return self.at_lags(points[:, 0] % self.period - centres % self.period, derivative)

    def at_lags(self, lags: Array, derivative: int = 0) -> Array:
        turns = lags / self.period
        turns -= np.round(turns)
        values = _series(2.0 * self.order, derivative)(2 * np.pi * np.abs(turns))
        if derivative % 2:
            values *= np.where(turns < 0, -1.0, 1.0)
        return values * (2 * np.pi / self.period) ** derivative if derivative else values

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        return constant(points, derivative)[None]

    def embed(self, points: Array) -> Array:
        angle = 2 * np.pi * (points[:, 0] / self.period % 1)
        return np.column_stack([np.cos(angle), np.sin(angle)])

    def spectrum(self, n: int) -> Array:
        """The eigenvalues at n evenly spaced points, by frequency (Stein 1993, section 2).

        That of the constant is left at 0.
        """
        s, k = 2.0 * self.order, np.arange(1.0, n // 2 + 1)
        aliases = (zeta(s, 1 + k / n) + zeta(s, 2 - k / n)) * float(n) ** -s
        half = n / 2 * (k**-s + (n - k) ** -s + aliases)
        return np.r_[0.0, half, half[: (n - 1) // 2][::-1]]


@dataclass(frozen=True)
class _Series:
    """A polynomial plus weight * t^power, or, near a pole, weight * t^power * (t^gap - 1) / gap."""

    coef: Array
    weight: float
    power: float
    gap: float | None

    def __call__(self, t: Array) -> Array:
        singular = t**self.power if self.weight else 0.0
        if self.gap is not None and self.weight:
            log = np.log(np.maximum(t, 1e-300))
            singular = singular * log * exprel(self.gap * log)
        values = np.full_like(t, self.coef[-1])
        for coef in self.coef[-2::-1]:
            values *= t
            values += coef
        return values + self.weight * singular

    def derivative(self) -> "_Series":
        coef = polynomial.polyder(self.coef)
        weight = self.weight * (self.power + (self.gap or 0))
        if self.gap is not None:
            coef[int(self.power) - 1] += self.weight
        return _Series(coef, weight, self.power - 1, self.gap)

    def integral(self) -> "_Series":
        coef = polynomial.polyint(self.coef)
        weight = self.weight / (self.power + 1 + (self.gap or 0))
        if self.gap is not None:
            coef[int(self.power) + 1] -= weight / (self.power + 1)
        return _Series(coef, weight, self.power + 1, self.gap)


@lru_cache(64)
def _series(s: float, derivative: int) -> _Series:
    """The real part of the polylogarithm Li_s(exp(it)) on [0, pi], expanded about t = 0."""
    if derivative > 0:
        return _series(s, derivative - 1).derivative()
    if derivative < 0:
        return _series(s, derivative + 1).integral()
    even = np.arange(0, 2 * max(_TERMS, int(s)), 2)
    coef = np.zeros(even[-1] + 1)
    coef[even] = zeta(s - even) * (-1.0) ** (even // 2) / factorial(even)
    power = 2 * round((s - 1) / 2)
    gap = s - 1 - power
    if abs(gap) > _NEAR_POLE or power == 0:
        weight = np.pi / (2 * gamma(s) * np.cos(np.pi * s / 2))
        return _Series(np.trim_zeros(coef, "b"), weight, s - 1, None)
    # At odd s two terms have poles that cancel. What is left of the pair makes the mean zero.
    coef[power] = 0.0
    series = _Series(coef, (-1.0) ** (power // 2 + 1) / (gamma(s) * np.sinc(gap / 2)), power, gap)
    coef[power] = -series.integral()(np.array([np.pi]))[0] * (power + 1) / np.pi ** (power + 1)
    return series
