"""A last pass over the rows: the deviance, and whatever pattern the residuals still hold."""

from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.locate import Locator
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.solvers.reduced.passes import Block, Rows, predictor
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

_BITS = 13  # at most 8,192 cells for each term, which is finer than the largest automatic basis


class Pattern(NamedTuple):
    """What the means of the residuals in some cells show."""

    cells: int  # those that hold rows
    share: float  # of the residuals' sum of squares that the means explain, chance included
    z: float  # the excess over chance, in standard errors
    levels: int = 1  # of a `by` factor, each with so many cells of its own


class Cells:
    """A grid over some columns, cut at quantiles, that can be halved along every axis.

    Each level of a `by` factor has a grid of its own. A numeric `by` multiplies each cell's value.
    """

    def __init__(
        self,
        columns: tuple[int, ...],
        distinct: list[Array],
        n: int,
        period: Any,
        by: int | None = None,
        levels: int = 0,  # of `by`, if it is a factor
    ) -> None:
        self.by, self.levels, self.grids = by, levels, max(levels, 1)
        n = max(n // self.grids, 2)
        bits = int(min(max(np.log2(n / 2) + (len(columns) == 1), 1), _BITS))
        self.columns, self.period = columns[:bits], period
        self.side = 2 ** (bits // len(self.columns))
        self._locators, self._codes = [], []
        used = min(self.side, max(n // 2, 2))  # a curve's finest cells are pairs of rows
        for values in distinct[:bits]:
            count = min(used, len(values))  # of the cells that hold a value
            starts = -(-np.arange(count) * len(values) // count)
            self._locators.append(Locator(values[starts]))
            self._codes.append(np.append(0, starts * used // len(values)))

    @classmethod
    def of(cls, piece: Term, context: TermContext) -> "Cells":
        keys, period = piece._keys(), getattr(piece, "_period", None)
        by = None if (key := piece._by()) is None else context.find(key)
        levels = 0 if by is None else len(context.data.schema.fields[by].levels or ())
        values = [context.distinct([key])[:, 0] for key in keys]
        values = values if period is None else [np.unique(values[0] % period)]
        return cls(tuple(map(context.find, keys)), values, context.data.n, period, by, levels)

    def sums(self, table: Array, residual: Array, weight: Array) -> Array:
        """Each cell's sums of the weighted residuals and of the weights, and of their squares."""
        score, code = weight * residual, np.zeros(len(table), np.intp)
        if self.levels:
            code = table[:, self.by].astype(np.intp)
        elif self.by is not None:
            score, weight = score * table[:, self.by], weight * table[:, self.by] ** 2
        values = score, score**2, weight, weight**2
        for column, locator, codes in zip(self.columns, self._locators, self._codes):
            x = table[:, column] if self.period is None else table[:, column] % self.period
            code = code * self.side + codes.take(locator(x))
        size = self.grids * self.side ** len(self.columns)
        return np.array([np.bincount(code, row, size) for row in values])

    def patterns(self, sums: Array, df: float, n: int, pearson: float) -> list[Pattern]:
        """The pattern in the residuals at each coarseness of the grid, finest first.

        The statistic adds the products of different residuals within a cell, so unequal variances
        and outliers do not bias it. Fitting df parameters takes about df variances off it.
        """
        sums, grids = sums.reshape(4, self.grids, *[self.side] * len(self.columns)), []
        while sums.shape[-1] > 1:
            grids.append(sums.reshape(4, -1))
            for axis in range(2, sums.ndim):
                before = (slice(None),) * axis
                sums = sums[(*before, slice(0, None, 2))] + sums[(*before, slice(1, None, 2))]
        if not grids:
            return []
        total, squares, weight, weight_squares = np.concatenate(grids, axis=1)
        weight = np.where(is_held := weight > 0, weight, np.inf)
        pairs = np.maximum(is_held - weight_squares / weight**2, 0)
        parts = is_held, pairs, (total**2 - squares) / weight, (squares / weight) ** 2 * pairs
        starts = list(accumulate((grid.shape[1] for grid in grids[:-1]), initial=0))
        found, noise = [], pearson / max(n - df, 1)
        for held, paired, products, spread in np.add.reduceat(parts, starts, axis=1).T.tolist():
            statistic = products + min(df, paired) * noise
            z = statistic / (2 * spread) ** 0.5 if spread > 0 else 0.0
            share = (statistic / noise + held) / n if noise > 0 else 0.0
            found.append(Pattern(-(-int(held) // self.grids), share, z, self.grids))
        return found


@dataclass(frozen=True)
class Residuals:
    deviance: float
    pearson: float
    cell_sums: list[Array] = field(default_factory=list)
    largest_mean: float = np.nan  # in size


def survey(rows: Rows, family: Likelihood, coef: Array, grids: list[Cells]) -> Residuals:
    """Each grid's sums have a first axis over the scores, of which most families have one."""
    deviance, pearson, peaks, *sums = rows.sum(partial(_survey, family, coef, grids))
    deviance = max(deviance, 0.0) if isinstance(family, Family) else deviance  # which is rounding
    return Residuals(deviance, pearson, sums, max(peaks, default=np.nan))


def _survey(family: Likelihood, coef: Array, grids: list[Cells], block: Block) -> tuple[Any, ...]:
    eta = np.atleast_2d(predictor(coef, block))
    means, weights, residuals = family.working_by_score(block.y, eta, block.weight)
    scaled = np.sqrt(weights) * residuals
    pearson = np.vdot(scaled, scaled) * len(eta) / len(scaled)
    cell_sums = (
        np.array([grid.sums(block.table, *each) for each in zip(residuals, weights)])
        for grid in grids
    )
    peak = [np.abs(means[0]).max(initial=0)]  # lists add by joining
    return family.total_deviance(block.y, eta, block.weight), pearson, peak, *cell_sums
