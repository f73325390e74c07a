"""The posterior of the one-dimensional spline, between and beyond the data (Wahba 1983).

It is a Gauss-Markov chain again. A new point is a knot without an observation, so it needs only
the state at the knot before it and the information at the knot after it.
"""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases import wiener
from splinesk.bases.functionals import Functionals
from splinesk.solvers.state_space import algebra
from splinesk.solvers.state_space.algebra import Step

_BLOCK = 8192
_INTEGRAL_BLOCK = 256


@saved("markov_posterior")
@dataclass(frozen=True)
class MarkovPosterior:
    """Arrays refer to x scaled to a range of 1, and to noise of variance penalty / weight."""

    knots: Array
    penalty: float
    taylor: Array  # (2m, k, n): f and its derivatives at each knot, from the right
    state_covariance: Array  # (m(m + 1)/2, n): the upper half, row by row
    information: Array  # likewise, from each knot and all later ones
    intensity: Array | None = None  # of the process across each gap; None for 1 throughout

    @property
    def order(self) -> int:
        return len(self.taylor) // 2

    @property
    def span(self) -> float:
        return self.knots[-1] - self.knots[0]

    def mean(self, functionals: Functionals) -> Array:
        return functionals.of(self._evaluate) / self.span**functionals.derivative

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        if functionals.start is not None:
            for rows in blocks(len(functionals), _INTEGRAL_BLOCK):
                variance[rows] = np.diag(self.covariance(functionals[rows]))
            return variance
        for rows in blocks(len(functionals), _BLOCK):
            marginal = self._marginal(functionals.points[rows, 0])
            variance[rows] = marginal[functionals.derivative, functionals.derivative]
        return variance * self._scale(functionals)

    def covariance(self, functionals: Functionals) -> Array:
        stop = functionals.points[:, 0]
        if functionals.start is None:
            x, where = np.unique(stop, return_inverse=True)
            covariance = self._joint(x, functionals.derivative)[np.ix_(where, where)]
        else:
            x, where = np.unique(np.r_[functionals.start[:, 0], stop], return_inverse=True)
            low, high = where.reshape(2, -1)
            joint = self._joint(x, -1)
            rows = joint[high] - joint[low]
            covariance = rows[:, high] - rows[:, low]
        covariance *= self._scale(functionals)
        return covariance

    def intensity_at(self, x: Array) -> Array | None:
        """From the right. The first and last gaps' values continue beyond the data."""
        if self.intensity is None:
            return None
        return self.intensity[np.clip(self._locate(x), 0, len(self.intensity) - 1)]

    def _prior_step(self, start: Array, gap: Array, extra: int = 0) -> Step:
        return algebra.prior_step(gap / self.span, self.order + extra, self.intensity_at(start))

    def _scale(self, functionals: Functionals) -> float:
        return self.span ** (-2.0 * functionals.derivative) / self.penalty

    def _locate(self, x: Array) -> Array:
        """The last knot at or before each x; -1 to the left of them all."""
        if len(x) < 1024 or len(self.knots) < 4096:
            return np.searchsorted(self.knots, x, side="right") - 1
        by_x, index = np.argsort(x), np.empty(len(x), np.intp)  # sorted look-ups stay in cache
        index[by_x] = np.searchsorted(self.knots, x[by_x], side="right") - 1
        return index

    def _evaluate(self, points: Array, derivative: int, axis: int) -> Array:
        before = self._locate(points[:, 0])
        knot = np.maximum(before, 0)
        taylor = self.taylor[..., knot]
        taylor[self.order :, :, before < 0] = 0.0
        if derivative < 0:
            taylor = np.concatenate([self._areas()[None, :, knot], taylor])
        taylor = taylor[max(derivative, 0) :]
        offset = (points[:, 0] - self.knots[knot]) / self.span
        values = np.zeros(taylor.shape[1:])
        for j in reversed(range(len(taylor))):
            values = taylor[j] + values * (offset / (j + 1))
        return values

    def _areas(self) -> Array:
        """The integral from the first knot to each knot."""
        terms = wiener.taylor_terms(np.diff(self.knots) / self.span, len(self.taylor) + 1)[1:]
        pieces = np.einsum("jkn,jn->kn", self.taylor[..., :-1], terms)
        return np.pad(np.cumsum(pieces, axis=1), ((0, 0), (1, 0)))

    def _information_at(self, x: Array) -> Array:
        """What the observations at and after x say about the state at x."""
        after = np.searchsorted(self.knots, x)
        knot = np.minimum(after, len(self.knots) - 1)
        step = self._prior_step(x, np.maximum(self.knots[knot] - x, 0))
        information = algebra.unfold(self.information[:, knot], self.order) * (after == knot)
        return algebra.condition(step, information).evidence

    def _steps(self, start: Array, stop: Array, with_integral: bool = False) -> Step:
        """The chain from each start to its stop, with no knot strictly between them."""
        extra = int(with_integral)  # the integral of f is one more state, and is never observed
        information = np.pad(self._information_at(stop), ((extra, 0), (extra, 0), (0, 0)))
        prior = self._prior_step(start, stop - start, extra)
        return algebra.condition(prior, information).step

    def _marginal(self, x: Array) -> Array:
        """The covariance of the state at each x."""
        knot = np.maximum(self._locate(x), 0)
        start = self.knots[knot]
        at_knot = algebra.unfold(self.state_covariance[:, knot], self.order)
        step = self._steps(start, np.maximum(x, start))
        marginal = algebra.sandwich(step.map, at_knot) + step.noise
        if (left := x < start).any():  # no data lie that way, so the prior runs backwards
            back = self._prior_step(x[left], (x - start)[left])
            marginal[..., left] = algebra.sandwich(back.map, at_knot[..., left]) - back.noise
        return marginal

    def _joint(self, x: Array, derivative: int) -> Array:
        """The covariance of one derivative at rising x; -1 is the integral from x[0]."""
        extra = int(derivative < 0)
        marginals = np.pad(self._marginal(x), ((extra, 0), (extra, 0), (0, 0)))
        stops = np.union1d(x, self.knots[(x[0] < self.knots) & (self.knots < x[-1])])
        leg = np.searchsorted(x, stops[1:]) - 1
        steps = _compose(self._steps(stops[:-1], stops[1:], bool(extra)), leg)
        entry = derivative + extra
        joint = np.empty((len(x), len(x)))
        carried = np.empty((self.order + extra, len(x)))  # cov(state now, entry at earlier x)
        for j in range(len(x)):
            if j:
                slope = steps.map[..., j - 1]
                noise = steps.noise[..., j - 1]
                carried[:, :j] = slope @ carried[:, :j]
                if extra:
                    marginals[..., j] = slope @ marginals[..., j - 1] @ slope.T + noise
            carried[:, j] = marginals[:, entry, j]
            joint[j, : j + 1] = joint[: j + 1, j] = carried[entry, : j + 1]
        return joint


def _compose(steps: Step, leg: Array) -> Step:
    """Chain together the consecutive steps of each leg, by halving."""
    while len(leg) and len(leg) > leg[-1] + 1:
        heads = (np.arange(len(leg)) - np.searchsorted(leg, leg)) % 2 == 0
        first = np.flatnonzero(heads[:-1] & ~heads[1:])
        pair = (Step(*(part[..., first + i] for part in steps)) for i in (0, 1))
        steps.map[..., first], steps.noise[..., first] = algebra.follow(*pair)
        steps = Step(*(part[..., heads] for part in steps))
        leg = leg[heads]
    return steps
