"""How far a level that `fit` did not see may lie from the average effect, which it is given.

The new level is taken to be one more draw from wherever the fitted levels came from. So its
variance at a row is the posterior mean of the spread between the fitted levels at that row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from splinesk._arrays import EPS, Array, blocks
from splinesk.bases.fixed import AVERAGE_LEVEL
from splinesk.bases.functionals import Functionals
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.level_posterior import LevelPosterior
from splinesk.results.parameter_posterior import ParameterPosterior
from splinesk.solvers.linalg import squared_lengths

_BLOCK_ENTRIES = 2**21


def new_levels(function: Any, table: Array) -> list[Any]:
    """One for each factor with unseen labels in the table, and for each interaction of such."""
    if isinstance(function, ClassOdds):
        return _against_each_rival(function, table)
    if isinstance(function, ParameterPosterior):
        pairs = zip(function.functions, function.slopes(Functionals(table)) ** 2 + EPS)
        return [_ShareOfLevels(n, s[n.rows]) for own, s in pairs for n in new_levels(own, table)]
    if not isinstance(function, BasisPosterior | ExactPosterior | LevelPosterior):
        return []
    design = function.basis.design if isinstance(function, LevelPosterior) else function.design
    counts = [feature.level_counts for feature in design.features]
    is_new = {j: table[:, j] < AVERAGE_LEVEL for j in set().union(*counts)}
    groups = {g for own in counts for g in _subsets([j for j in sorted(own) if is_new[j].any()])}
    found: list[Any] = _among_many(function, table) if isinstance(function, LevelPosterior) else []
    for group in sorted(groups):
        if len(rows := np.flatnonzero(np.all([is_new[j] for j in group], axis=0))):
            whole = function.linear_part() if isinstance(function, ExactPosterior) else function
            part = whole.part(np.flatnonzero([set(group) <= set(own) for own in counts]))
            found.append(NewLevels.of(part, list(group), table, rows))
    return found


def _among_many(function: LevelPosterior, table: Array) -> list["NewLevels"]:
    found: list[NewLevels] = []
    for column in sorted({term.column for term in function.terms if term.feature >= 0}):
        if len(rows := np.flatnonzero(table[:, column] < AVERAGE_LEVEL)):
            terms, means, covariance = function.departures(column)
            multipliers = np.column_stack([term.multiplier(table[rows]) for term in terms])
            points, where = np.unique(multipliers, axis=0, return_inverse=True)
            own = rows, table[rows, column], points, where.ravel(), means, covariance
            found.append(_ManyLevels(function, [column], *own))
    return found


def _against_each_rival(odds: ClassOdds, table: Array) -> list["_ShareOfLevels"]:
    """The variance of the log odds against each other class, averaged by their probabilities.

    That is exact where one rival prevails, and otherwise an upper bound, by Jensen's inequality.
    """
    if not new_levels(odds.score, table):
        return []
    return [
        _ShareOfLevels(levels, np.maximum(shares[levels.rows], EPS))
        for rival, shares in enumerate(odds.rivals(Functionals(table)))
        if rival != odds.index
        for levels in new_levels(odds.scores.difference(odds.index, rival), table)
    ]


@dataclass(frozen=True)
class _ShareOfLevels:
    """`NewLevels` whose variance is multiplied by a share in each row."""

    levels: "NewLevels"
    shares: Array

    @property
    def rows(self) -> Array:
        return self.levels.rows

    @property
    def df(self) -> int:
        return self.levels.df

    def variance(self, scale: float, quantile: float) -> Array:
        return self.shares * self.levels.variance(scale, quantile)

    def covariance(self, scale: float, quantile: float) -> Array:
        return np.sqrt(np.outer(self.shares, self.shares)) * self.levels.covariance(scale, quantile)


def _subsets(columns: list[int]) -> Iterator[tuple[int, ...]]:
    return (g for k in range(len(columns)) for g in combinations(columns, k + 1))


@dataclass(frozen=True)
class NewLevels:
    """The effect of unseen labels in one column, or the interaction of those in several."""

    function: Any  # of the features that depend on all the columns
    columns: list[int]
    rows: Array  # of the table, with an unseen label in each of the columns
    labels: Array  # of each of those rows: equal where they share their new level
    points: Array  # the distinct rows, as far as the function can tell them apart
    where: Array  # each row's place among the points

    @classmethod
    def of(
        cls, function: BasisPosterior, columns: list[int], table: Array, rows: Array
    ) -> "NewLevels":
        margins = [margin for feature in function.design.features for margin in feature.margins]
        others = sorted({j for margin in margins for j in margin.columns} - set(columns))
        keys = np.c_[np.zeros(len(rows)), table[rows][:, others]]
        _, first, where = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        labels = np.unique(table[rows][:, columns], axis=0, return_inverse=True)[1]
        return cls(function, columns, rows, labels.ravel(), table[rows[first]], where.ravel())

    @property
    def counts(self) -> list[int]:
        return [self.function.design.features[0].level_counts[j] for j in self.columns]

    @property
    def df(self) -> int:
        """Of the estimate of the spread. One level says nothing about it."""
        return prod(count - 1 for count in self.counts)

    def variance(self, scale: float, quantile: float) -> Array:
        """For each of `rows`, where the noise variance is `scale`."""
        if not self.df:
            return np.full(len(self.rows), np.inf)
        variance = np.empty(len(self.points))
        for rows in blocks(len(self.points), self._block_size):
            squares, weights = self._squares(self.points[rows], scale)
            spread = np.average(squares, axis=0, weights=weights) + self._doubt(scale)
            variance[rows] = self._allowance(weights, quantile) * spread
        return variance[self.where]

    def covariance(self, scale: float, quantile: float) -> Array:
        """Different labels are independent levels."""
        is_same = self.labels[:, None] == self.labels
        if not self.df:
            return np.where(is_same, np.inf, 0.0)
        weights = self._squares(self.points, scale)[1]
        spread = self._doubt(scale) + self._spread(np.sqrt(weights / weights.sum(axis=0)), scale)
        allowance = np.sqrt(self._allowance(weights, quantile))
        return (spread * np.outer(allowance, allowance))[np.ix_(self.where, self.where)] * is_same

    @property
    def _block_size(self) -> int:
        return self.function.design.block_size

    def _spread(self, roots: Array, scale: float) -> Array:
        """The sum over the levels of the mean products of the departures, each times `roots`."""
        function, n = self.function, len(self.points)
        loadings = np.c_[function.coef, np.sqrt(scale) * function.root].T
        spread = np.zeros((n, n))
        for cells, table in self._at_each_level(self.points):
            parts = (loadings @ self._departures(table) * roots[cells].ravel()).reshape(-1, n)
            spread += parts.T @ parts
            for root, rows in zip(roots[cells], blocks(len(table), n)):
                rest = function.rest_covariance(Functionals(table[rows]))
                spread += scale * rest * root * root[:, None] if np.any(rest) else 0.0
        return spread

    def _squares(self, points: Array, scale: float) -> tuple[Array, Array]:
        """Each fitted level's mean squared departure from the average, and its weight.

        Both have shape (levels, points). A level whose own error exceeds the usual departure, as
        one with a row or two may, says little about the spread and would swamp it. Its weight
        falls as the precision of its square does.
        """
        mean, error = self._moments(points, scale)
        squares = mean**2 + error
        usual = np.median(squares, axis=0)
        return squares, np.divide(usual, error, np.ones_like(error), where=error > usual) ** 2

    def _moments(self, points: Array, scale: float) -> tuple[Array, ...]:
        """The mean and the variance of those departures."""
        function, means, variances = self.function, [], []
        for _, table in self._at_each_level(points):
            departures, rest = self._departures(table), function.rest_variance(Functionals(table))
            means.append(function.coef @ departures)
            variances.append(scale * (squared_lengths(function.root, departures) + rest))
        return tuple(np.concatenate(each).reshape(-1, len(points)) for each in (means, variances))

    def _allowance(self, weights: Array, quantile: float) -> Array:
        """What makes the normal quantile that of a prediction interval from L values.

        That is Student's t on L - 1 df, times the root of (L + 1) / (L - 1) mean squares.
        """
        quantile = np.clip(quantile, 0.5 + EPS**0.5, 1 - EPS)  # both ends would give 0 / 0
        df = np.maximum(self.df - (1 - weights).sum(axis=0), 1)
        inflation = prod((count + 1) / (count - 1) for count in self.counts)
        return inflation * (stdtrit(df, quantile) / ndtri(quantile)) ** 2

    def _doubt(self, scale: float) -> float:
        """The standard error that noise gives the spread, which a penalty can shrink to nothing.

        It is sqrt(2 / df) times the variance of one level's mean, or df times the intercept's.
        """
        return scale * self.function.intercept_variance * (2 * self.df) ** 0.5

    def _at_each_level(self, points: Array) -> Iterator[tuple[slice, Array]]:
        """Some of the fitted levels, and the points repeated for each of them."""
        cells, n = np.indices(self.counts).reshape(len(self.columns), -1).T, len(points)
        for some in blocks(len(cells), _BLOCK_ENTRIES // (n * max(self.function.root.shape))):
            table = np.tile(points, (len(cells[some]), 1))
            table[:, self.columns] = np.repeat(cells[some], n, axis=0)
            yield some, table

    def _departures(self, table: Array) -> Array:
        """The basis at each row, less its average over the levels of each column in turn."""
        departures = np.zeros((self.function.design.size, len(table)))
        for is_averaged in product([False, True], repeat=len(self.columns)):
            rows = table.copy()
            rows[:, np.compress(is_averaged, self.columns)] = AVERAGE_LEVEL
            departures += (-1) ** sum(is_averaged) * self.function.design.matrix(rows)
        return departures


@dataclass(frozen=True)
class _ManyLevels(NewLevels):
    """For random intercepts and slopes outside the basis. A point is the terms' multipliers."""

    means: Array  # as from `LevelPosterior.departures`
    covariances: Array

    @property
    def counts(self) -> list[int]:
        return [len(self.means)]

    @property
    def _block_size(self) -> int:
        return _BLOCK_ENTRIES // len(self.means)

    def _moments(self, points: Array, scale: float) -> tuple[Array, ...]:
        pairs = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        return self.means @ points.T, self.covariances.reshape(len(self.means), -1) @ (
            scale * pairs.T
        )

    def _spread(self, roots: Array, scale: float) -> Array:
        moments = self.means[:, :, None] * self.means[:, None] + scale * self.covariances
        pairs = product(enumerate(self.points.T), repeat=2)
        products = (
            (roots.T * moments[:, a, b]) @ roots * np.outer(x, z) for (a, x), (b, z) in pairs
        )
        return np.asarray(sum(products))
