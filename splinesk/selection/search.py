"""The search over one penalty: scan its whole range, then refine every promising dip.

The variable is rho, the log of the penalty on the solver's own scale, which has no units.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby
from typing import Any, Literal, Protocol

import numpy as np
from scipy.optimize import brentq

from splinesk._arrays import Array
from splinesk.selection.criteria import Criterion, Sums

DECISIVE = 15.0  # the fall in a criterion, as a deviance, that overrules GML; chance gives a few
_MAX_DIPS = 4  # more than this many near the lowest are ripples on one valley
_MAX_MOVES = 12  # of a window, which then has crossed several steps of the scan
# Scores are analytic in rho, so a polynomial through a few nodes finds a minimum to about 1e-6.
_WINDOW = (0.75, 9)  # half-width, nodes
_CHECK = (0.05, 3)  # the exact criterion, around the minimum of a stand-in
_STAND_IN_MARGIN = 6.0  # refining takes a finer stand-in than scanning does

# What can stop a penalty short of its rule: the bound on df; an equation with no root; or double
# precision, which may end a search, put a floor under a given lam, or spoil the fit by rounding.
Limit = Literal["max_df", "no_root", "precision", "floor", "rounding"] | None


class Profile(Protocol):
    """A model's sums as a function of one penalty."""

    def grid(self) -> Array:
        """Rising values of rho, from near interpolation to the unpenalized part."""

    def limits(self) -> tuple[float, float]:
        """The values of rho that equal no penalty and an infinite one, to rounding."""

    def sums(self, rhos: Array, press: bool = False) -> Sums: ...

    def stand_in(self, rho: float) -> "Profile":
        """A cheaper profile that is close to this one from `rho` upwards, or this one."""


@dataclass(frozen=True)
class Choice:
    rho: float
    score: float
    path: dict[str, Array]  # rho, df, score and exact, for every value tried
    limit: Limit = None


def choose(profile: Profile, criterion: Criterion, target_df: float | None = None) -> Choice:
    """The penalty that gives the target df or, without one, that the criterion prefers."""
    search = _Search(profile, criterion)
    if target_df is not None:
        return search.solve(lambda df, score: target_df - df)
    if criterion.definition.is_equation:
        return search.solve(lambda df, score: score)
    return search.minimize()


def choose_guarded(profile: Profile, criterion: Criterion, holds: bool = False) -> Choice:
    """The criterion's penalty; or GML's, if it `holds` or is heavier, and not decisively worse."""
    known: dict[tuple[int, bytes], Sums] = {}  # both scan the same penalties
    choice = _Search(profile, criterion, known).minimize()
    likeliest = _Search(profile, replace(criterion, name="gml"), known).minimize()
    if choice.rho >= likeliest.rho and not holds:
        return choice
    sums = profile.sums(np.array([choice.rho, likeliest.rho]))
    own, other = criterion.deviance(sums)
    if other > own + DECISIVE:
        return choice
    score = float(criterion.score(sums)[1])
    return replace(choice, rho=likeliest.rho, score=score, limit=likeliest.limit)


class _Search:
    """Evaluates a criterion along a profile, and remembers what it has tried."""

    def __init__(self, profile: Profile, criterion: Criterion, known: Any = None) -> None:
        self.profile, self.criterion = profile, criterion
        self.known = {} if known is None else known
        self.press = criterion.definition.needs_press
        self.tried: list[Array] = []
        self.max_df = np.inf
        self.fits_exactly = False

    def minimize(self) -> Choice:
        rhos, df, scores = self._scan()
        allowed = (df <= self.max_df) & np.isfinite(scores)
        if self.fits_exactly or not allowed.any():
            return self._choice(rhos[-1], scores[-1])
        first, bound = int(np.argmax(allowed)), None
        if first > 0 and df[first - 1] > self.max_df and _could_win(scores, first):
            bound = self._root(lambda df, score: self.max_df - df, rhos[first - 1], rhos[first])
        rhos, scores = rhos[allowed], scores[allowed]
        if bound is not None:
            bound += 1e-9  # the allowed side of the root
            inside = rhos > bound
            rhos = np.r_[bound, rhos[inside]]
            scores = np.r_[self._at(bound)[1], scores[inside]]
        found = [self._refine(rhos, scores, dip) for dip in _dips(scores)]
        rho, score = min(found, key=lambda pair: pair[1])
        if rho <= self.profile.limits()[0] and df[0] - df[1] > 1e-3:
            return self._choice(rho, score, "precision")
        return self._choice(rho, score, "max_df" if rho == bound else None)

    def solve(self, excess: Callable[[Array, Array], Array]) -> Choice:
        """The largest root of a function of df and score that rises with the penalty."""
        rhos, df, scores = self._scan()
        below = np.flatnonzero(excess(df, scores) < 0)
        last = below[-1] if len(below) else 0
        root = self._root(excess, rhos[last], rhos[min(last + 1, len(rhos) - 1)])
        if root is not None:
            return self._choice(root, self._at(root)[1])
        end = rhos[-1] if len(below) else self.profile.limits()[0]
        return self._choice(end, self._at(end)[1], "no_root")

    def _scan(self) -> tuple[Array, Array, Array]:
        """The profile's grid, extended downwards while that still frees degrees of freedom."""
        rhos, floor = self.profile.grid(), self.profile.limits()[0]
        df, scores = self._survey(rhos)
        while df[0] < self.max_df and df[0] - df[1] > 1e-3 and rhos[0] > floor:
            more = np.linspace(max(rhos[0] - 4 * (rhos[1] - rhos[0]), floor), rhos[0], 5)[:-1]
            more_df, more_scores = self._survey(more)
            rhos, df, scores = np.hstack([[more, more_df, more_scores], [rhos, df, scores]])
        return rhos, df, scores

    def _survey(self, rhos: Array) -> Array:
        if self._stand_in(rhos[-1]) is self.profile:  # and so for all the lower ones
            return self._evaluate(self.profile, rhos)
        # By identity: == would compare the arrays within two profiles.
        parts = [list(part) for _, part in groupby(rhos, lambda rho: id(self._stand_in(rho)))]
        return np.hstack([self._evaluate(self._stand_in(at[0]), np.array(at)) for at in parts])

    def _stand_in(self, rho: float) -> Profile:
        return self.profile if self.press else self.profile.stand_in(rho)

    def _evaluate(self, profile: Profile, rhos: Array) -> Array:
        """Two rows: df and the score."""
        if (key := (id(profile), rhos.tobytes())) not in self.known:
            self.known[key] = profile.sums(rhos, self.press)
        sums = self.known[key]
        self.max_df = self.criterion.max_df(sums.n, sums.null_dim)
        if sums.df[-1] < sums.null_dim + 1e-3 and sums.rss[-1] <= self.criterion.resolution:
            self.fits_exactly = True
        exact = np.full(len(rhos), profile is self.profile)
        self.tried.append(np.array([rhos, sums.df, self.criterion.score(sums), exact]))
        return self.tried[-1][1:3]

    def _at(self, rho: float) -> Array:
        return self._evaluate(self.profile, np.array([rho]))[:, 0]

    def _root(
        self, excess: Callable[[Array, Array], Array], low: float, high: float
    ) -> float | None:
        """Brent's method on the exact profile, widening a bracket that the scan got wrong."""
        function = cache(lambda rho: float(excess(*self._at(rho))))
        (floor, ceiling), step = self.profile.limits(), 1.0
        while function(low) > 0 and low > floor:
            low, high, step = max(low - step, floor), low, 2 * step
        while function(high) < 0 and high < ceiling:
            low, high, step = high, min(high + step, ceiling), 2 * step
        if not function(low) <= 0 <= function(high):
            return None
        try:
            return low if low == high else brentq(function, low, high, xtol=1e-10)
        except ValueError:  # rounding has left no number somewhere inside the bracket
            return None

    def _refine(self, rhos: Array, scores: Array, dip: int) -> tuple[float, float]:
        if dip == len(rhos) - 1:  # the plateau of the unpenalized part
            return rhos[dip], scores[dip]
        near = slice(max(dip - 1, 0), dip + 2)
        ends = rhos[0], rhos[-1]
        start = _vertex(rhos[near], scores[near])
        rough = self._stand_in(start - _STAND_IN_MARGIN)
        rho, score, _ = self._descend(rough, start, ends, *_WINDOW, moves=_MAX_MOVES)
        if rough is not self.profile:
            rho, score, settled = self._descend(self.profile, rho, ends, *_CHECK, moves=1)
            if not settled:
                rho, score, _ = self._descend(self.profile, rho, ends, *_WINDOW, moves=_MAX_MOVES)
        return rho, score

    def _descend(
        self,
        profile: Profile,
        rho: float,
        ends: tuple[float, float],
        width: float,
        nodes: int,
        moves: int,
    ) -> tuple[float, float, bool]:
        """Move a window downhill until the least of its interpolant lies inside it."""
        points, to_powers = _nodes(nodes)
        centre = rho
        for _ in range(moves):
            centre = min(max(centre, ends[0]), ends[1])
            low = max(centre - width, ends[0])
            high = min(centre + width, ends[1])
            scores = self._evaluate(profile, low + (high - low) * (points + 1) / 2)[1]
            place, score = _least(points, scores, to_powers)
            rho = high if place == 1 else low + (high - low) * (place + 1) / 2
            if abs(place) < 1 or rho in ends:
                return rho, score, True
            centre = rho + 0.8 * width * place
        return rho, score, False

    def _choice(self, rho: float, score: float, limit: Limit = None) -> Choice:
        tried = np.concatenate(self.tried, axis=1)
        rhos, df, scores, exact = tried.take(tried[0].argsort(kind="stable"), axis=1)
        path = {"rho": rhos, "df": df, "score": scores, "exact": exact.astype(bool)}
        return Choice(float(rho), float(score), path, limit)


def _could_win(scores: Array, first: int) -> bool:
    """Whether the stretch between the last forbidden point and the first allowed one matters."""
    return not scores[first - 1] > np.fmin.reduce(scores[first:]) or 0 in _dips(scores[first:])


def _dips(scores: Array) -> list[int]:
    """The local minima of a scan that might fall below the lowest, best first."""
    values = scores.tolist()
    lowest = min((value for value in values if value == value), default=0.0)
    neighbours = zip([values[0], *values], values, [*values[1:], values[-1]])
    dips = [
        i
        for i, (left, here, right) in enumerate(neighbours)
        # The last is twice what a parabola could gain.
        if here <= left and here <= right and here - (max(left, right) - here) / 4 <= lowest
    ]
    return sorted(dips, key=lambda dip: (values[dip], -dip))[:_MAX_DIPS]


def _vertex(rhos: Array, scores: Array) -> float:
    """The lowest point of the parabola through a dip, kept near the dip itself."""
    slopes = (scores[1:] - scores[:-1]) / (rhos[1:] - rhos[:-1])
    if len(rhos) < 3 or slopes[1] <= slopes[0]:
        return rhos[0]
    vertex = (rhos[0] + rhos[1] - slopes[0] * (rhos[2] - rhos[0]) / (slopes[1] - slopes[0])) / 2
    return min(vertex, rhos[1] + (rhos[1] - rhos[0]) / 2)


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    """Chebyshev points of [-1, 1], and the matrix from values there to a polynomial."""
    points = -np.cos(np.linspace(0, np.pi, count))
    return points, np.linalg.inv(np.vander(points))


def _least(points: Array, scores: Array, to_powers: Array) -> tuple[float, float]:
    """The minimum of the interpolant next to the best node."""
    is_finite = np.isfinite(scores)
    best = int(np.where(is_finite, scores, np.inf).argmin())
    if not is_finite.all():
        return points[best], scores[best]
    polynomial = (to_powers @ (scores - scores[best])).tolist()
    slopes = [(len(polynomial) - 1 - i) * a for i, a in enumerate(polynomial[:-1])]
    here = float(points[best])
    beside = best - 1 if _horner(slopes, here) > 0 else best + 1
    there = float(points[min(max(beside, 0), len(points) - 1)])
    if _horner(slopes, here) * _horner(slopes, there) >= 0:
        return here, scores[best]
    place = brentq(partial(_horner, slopes), here, there, xtol=1e-13)
    value = _horner(polynomial, place)
    return (place, scores[best] + value) if value < 0 else (here, scores[best])


def _horner(polynomial: list[float], x: float) -> float:
    """`numpy.polyval` for one number, at a twentieth of its cost."""
    value = 0.0
    for coefficient in polynomial:
        value = value * x + coefficient
    return value
