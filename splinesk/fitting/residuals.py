"""A last pass over the rows: the deviance, and whatever pattern the residuals still hold."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.locate import Locator
from splinesk.likelihoods.families import Family
from splinesk.solvers.reduced.passes import Block, Rows, predictor, working
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

_BITS = 12  # at most 4,096 cells for each term


class Cells:
    """A grid over some columns, cut at quantiles, that can be halved along every axis."""

    def __init__(
        self, columns: tuple[int, ...], distinct: list[Array], n: int, period: Any
    ) -> None:
        bits = int(np.clip(np.log2(n / 2), 1, _BITS + (len(columns) > 1)))
        self.columns, self.period = columns[:bits], period
        self.side = 2 ** (bits // len(self.columns))
        self.holds_ties = len(columns) == 1 and len(distinct[0]) <= self.side  # one value a cell
        self._locators, self._codes = [], []
        for values in distinct[:bits]:
            cell = np.arange(len(values)) * self.side // len(values)
            starts = np.flatnonzero(np.diff(cell, prepend=-1))
            self._locators.append(Locator(values[starts]))
            self._codes.append(np.r_[0, cell[starts]])

    @classmethod
    def of(cls, piece: Term, context: TermContext) -> "Cells":
        keys = piece._all_keys()
        period = getattr(piece, "_period", None) if piece._by() is None else None
        values = [context.distinct([key])[:, 0] for key in keys]
        values = values if period is None else [np.unique(values[0] % period)]
        return cls(tuple(map(context.find, keys)), values, context.data.n, period)

    def sums(self, table: Array, values: Array) -> Array:
        code = np.zeros(len(table), np.intp)
        for column, locator, codes in zip(self.columns, self._locators, self._codes):
            x = table[:, column] if self.period is None else table[:, column] % self.period
            code = code * self.side + codes.take(locator(x))
        return np.array([np.bincount(code, row, self.side ** len(self.columns)) for row in values])

    def patterns(self, sums: Array, df: float, noise: float) -> list[tuple[int, float]]:
        """For each coarseness: the number of cells in use, and the z-score of their pattern.

        The statistic adds the products of different residuals within a cell, so unequal
        variances do not bias it. Fitting df parameters takes about df * noise off it.
        """
        found, side, d = [], self.side, len(self.columns)
        while side > 1:
            total, squares, weight, weight_squares = sums[:, sums[2] > 0]
            pairs = np.maximum(1 - weight_squares / weight**2, 0)
            statistic = ((total**2 - squares) / weight).sum() + min(df, pairs.sum()) * noise
            variance = 2 * ((squares / weight) ** 2 * pairs).sum()
            found.append((len(total), statistic / np.sqrt(variance) if variance > 0 else 0.0))
            side //= 2
            halves = tuple(range(2, 2 * d + 1, 2))
            sums = sums.reshape(4, *(side, 2) * d).sum(axis=halves).reshape(4, -1)
        return found


@dataclass(frozen=True)
class Residuals:
    deviance: float
    misfit: float
    pearson: float
    autocorrelation: float
    cell_sums: list[Array] = field(default_factory=list)


def survey(rows: Rows, family: Family, coef: Array, grids: list[Cells]) -> Residuals:
    deviance, misfit, pearson, lagged, *sums = rows.sum(partial(_survey, family, coef, grids))
    autocorrelation = lagged / pearson if pearson else np.nan
    return Residuals(max(deviance, 0.0), misfit, pearson, autocorrelation, sums)


def _survey(family: Family, coef: Array, grids: list[Cells], block: Block) -> tuple[Any, ...]:
    mean, weight, residual = working(family, block, predictor(coef, block))
    scaled = np.sqrt(weight) * residual
    score = weight * residual
    values = np.array([score, score**2, weight, weight**2])
    with np.errstate(all="ignore"):
        deviance = block.weight @ family.deviance(block.y, mean)
        is_plain = type(family).misfit is Family.misfit
        misfit = deviance if is_plain else block.weight @ family.misfit(block.y, mean)
    cell_sums = (grid.sums(block.table, values) for grid in grids)
    return deviance, misfit, scaled @ scaled, scaled[1:] @ scaled[:-1], *cell_sums


def lag_one(residuals: Array) -> float:
    """The correlation of neighbouring residuals."""
    total = np.einsum("i,i", residuals, residuals)
    return float(np.einsum("i,i", residuals[1:], residuals[:-1]) / total) if total else np.nan
