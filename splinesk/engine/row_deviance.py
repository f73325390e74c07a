"""The deviance of a family, as an `Objective` on the coefficients of a finite basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.newton import Expansion
from splinesk.engine.residuals import Cells, Residuals, survey
from splinesk.likelihoods.family import Family, Observed
from splinesk.likelihoods.links import PowerLink
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced import passes
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.passes import Block, KnownGram, Products, Rows

# A mean at zero has an infinite weight, which would leave the other rows no digits. So the total
# weight may grow only this many times.
_BOUNDARY = 1e4


@dataclass(frozen=True)
class Start:
    """Where the iteration begins."""

    level: float  # about the mean of y
    predictor: Callable[[Block], Array] | None = None  # the default is the family's own guess
    rhos: Array | None = None  # log penalties that should be close to the best
    dispersion: float | None = None  # the estimate that goes with them

    def guess(self, family: Family) -> Callable[[Block], Array] | None:
        """The predictor about which the first pass expands. Least squares needs none."""
        if family.is_linear:
            return None
        return self.predictor or partial(_guess_for_block, family, self.level)


@dataclass(frozen=True)
class RowDeviance:
    rows: Rows
    family: Family
    known_dispersion: float | None
    transform: Array  # the columns in the raw basis, the constant first
    identified: Array  # marks the design's columns that are among them
    first: NormalEquations  # at the start
    first_products: Products

    precision = 1e-4
    has_few_columns = True  # so that on many rows df / n is small

    @classmethod
    def of(
        cls,
        rows: Rows,
        design: PenalizedDesign,
        family: Family,
        known_dispersion: float | None,
        start: Start,
        known: KnownGram | None = None,
    ) -> "RowDeviance":
        """Make the first pass, and drop the unpenalized columns that earlier ones explain."""
        transform, is_null = design.transform, design.groups < 0
        level = _guess(family, start.level, np.array([start.level]))[0]
        guess = start.guess(family)
        products = passes.cross_products(
            rows, Observed.of(family), level * transform[:, 0], guess, known
        )
        gram = transform.T @ products.gram @ transform
        kept = ~is_null
        kept[is_null] = independent_columns(gram[np.ix_(is_null, is_null)])
        transform = transform[:, kept]
        first = NormalEquations(
            n=rows.n,
            gram=gram[np.ix_(kept, kept)],
            score=products.score @ transform,
            loss=products.pearson,
            origin=level * (np.arange(kept.sum()) == 0),
            groups=design.groups[kept],
            n_penalties=len(design.penalties),
            null_logdet=np.linalg.slogdet(gram[np.ix_(kept & is_null, kept & is_null)])[1],
            lengths=np.diag(gram)[kept],
        )
        return cls(rows, family, known_dispersion, transform, kept, first, products)

    @property
    def start(self) -> Expansion:
        """The quadratic about the first guess. Its origin is a constant, which steps must beat."""
        deviance = np.nan_to_num(self.first_products.deviance, nan=np.inf, posinf=np.inf)
        return Expansion(self.first, deviance, is_guess=not self.family.is_linear)

    @cached_property
    def steering(self) -> Family:
        """The family, with the curvature that Newton's steps and GML use."""
        return Observed.of(self.family)

    def raw(self, coef: Array) -> Array:
        """The same coefficients in the raw basis."""
        return self.transform @ coef

    def projected(self, gram: Array) -> Array:
        """Cross-products of the raw basis, as those of the columns."""
        return self.transform.T @ gram @ self.transform

    def survey(self, coef: Array, grids: list[Cells]) -> Residuals:
        """The deviance of a fit, and the sums of its residuals in the cells of some grids."""
        return survey(self.rows, self.family, self.raw(coef), grids)

    def expected(self, here: Expansion) -> NormalEquations:
        """The same quadratic with the expected curvature, which df and the errors refer to."""
        if self.steering is self.family:
            return here.normal
        return (self._expand(self.family, here.normal.origin, np.inf) or here).normal

    def expand(self, coef: Array, ceiling: float = np.inf) -> Expansion | None:
        return self._expand(self.steering, coef, ceiling)

    def _expand(self, family: Family, coef: Array, ceiling: float) -> Expansion | None:
        products = passes.cross_products(self.rows, family, self.transform @ coef)
        if not (
            products.deviance < ceiling and np.isfinite(products.gram.sum() + products.pearson)
        ):
            return None
        if self._can_reach_zero and products.gram[0, 0] > _BOUNDARY * self.first.gram[0, 0]:
            return None
        gram = self.projected(products.gram)
        score = products.score @ self.transform
        return Expansion(self.first.moved(gram, score, products.pearson, coef), products.deviance)

    @property
    def _can_reach_zero(self) -> bool:
        """Whether a y of zero can draw its mean to zero at finite coefficients."""
        link = self.family.link
        is_rising = isinstance(link, PowerLink) and link.exponent > 0
        return is_rising and not self.family.is_linear and not self.family.unsupported(0.0, 1.0)

    def noise(self, here: Expansion) -> float:
        misfit = min(here.normal.loss, here.deviance)
        return self.known_dispersion or max(misfit, 1e-14 * self.first.loss) / self.rows.n

    def leave_one_out(self, origin: Array, *columns: Array) -> Array:
        return passes.leave_one_out(self.rows, self.transform, *columns)

    def row_sum(self, coef: Array, function: Callable[[Array, Array, Array], float]) -> float:
        return self.rows.sum(partial(_of_block, function, self.transform, coef))[0]


def _of_block(function: Any, transform: Array, coef: Array, block: Block) -> tuple[float]:
    columns = transform.T @ block.matrix.dense
    return (function(columns, block.y - block.offset - coef @ columns, block.weight),)


def _guess(family: Family, level: float, y: Array) -> Array:
    return family.link(family.start(y, level))


def _guess_for_block(family: Family, level: float, block: Block) -> Array:
    """Near y; but at its mean under a power link, whose weights at y itself are far too uneven."""
    is_power = isinstance(family.link, PowerLink) and family.link.exponent != 0
    return _guess(family, level, np.full(len(block.y), level) if is_power else block.y)
