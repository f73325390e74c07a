"""The deviance of the rows under any likelihood, as an `Objective` in a finite basis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.engine.newton import Expansion
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.links import PowerLink
from splinesk.model.coefficients import Coefficients
from splinesk.model.level_rows import Levels
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.levels.ridge import LevelEquations
from splinesk.solvers.linalg import nearest_positive
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.passes import (
    Block,
    Products,
    Rows,
    cross_products,
    predictor,
    press_of_block,
)
from splinesk.solvers.reduced.ridge import solve_ridge

# A mean at zero has an infinite weight, which would leave the other rows no digits. So the total
# weight may grow only this many times.
_BOUNDARY = 1e4


@dataclass(frozen=True)
class Start:
    """Where the iteration begins."""

    constant: Array  # the intercepts, which the first step must beat
    guess: Callable[[Block], Array] | None = None  # predictors whose curvature that step takes
    rhos: Array | None = None  # log penalties that should be close to the best
    dispersion: float | None = None  # the estimate that goes with them

    @classmethod
    def of(cls, family: Likelihood, rows: Data) -> "Start":
        constant = family.constant_predictors(rows.y, rows.weight)
        if family.is_linear or not isinstance(family, Family):
            return cls(constant)
        return cls(
            constant, partial(_near_y, family, float(np.average(rows.y, weights=rows.weight)))
        )


class Known(NamedTuple):
    """What an earlier least-squares problem with the same weights has summed already."""

    functions: Array  # marks the raw functions that it covers
    gram: Array | None  # of those; None beside levels
    equations: tuple[Coefficients, NormalEquations] | None = None  # if the design is the same too


@dataclass(frozen=True)
class RowDeviance:
    rows: Rows
    family: Likelihood
    known_dispersion: float | None
    coefficients: Coefficients
    first: NormalEquations  # at the start
    first_products: Products
    is_guess: bool  # whether `first` has the curvature of other predictors than its origin's
    adjustment: tuple[Array, Array] | None = None  # see `restricted`: a gradient, and its origin

    precision = 1e-4

    @classmethod
    def of(
        cls,
        rows: Rows,
        design: PenalizedDesign,
        levels: Levels | None,
        family: Likelihood,
        known_dispersion: float | None,
        start: Start,
        known: Known | None = None,
    ) -> "RowDeviance":
        """Make the first pass, which shows the columns that can be identified."""
        count, guess = family.n_predictors, None if family.is_linear else start.guess
        raw = np.zeros((design.basis.size + (len(levels.shares) if levels else 0), count))
        raw[0], skipped = start.constant, None if known is None else known.functions
        products = cross_products(rows, family.steering, raw, guess, skipped, is_first=True)
        if known is not None and known.gram is not None:
            gram = products.grams[0] if products.grams else np.empty(known.gram.shape)
            gram[np.ix_(known.functions, known.functions)] = known.gram
            products = replace(products, grams=[gram])
        coefficients, first = (known and known.equations) or _equations(
            design, levels, family, rows.n, products
        )
        origin = np.r_[start.constant, np.zeros(len(first.groups) - count)]
        score = coefficients.pulled_back(products.score)
        first = first.moved(first.gram, score, products.pearson, origin)
        if levels or not family.is_linear:  # they are large, and nothing will reuse them
            products = replace(products, grams=[])
        return cls(rows, family, known_dispersion, coefficients, first, products, guess is not None)

    @property
    def known(self) -> Known:
        """For another least-squares problem with these weights."""
        gram = next(iter(self.first_products.grams), None)
        every = np.ones(len(self.coefficients.transform), bool)
        return Known(every, gram, (self.coefficients, self.first))

    @property
    def start(self) -> Expansion:
        """The quadratic about the first guess. Its origin is a constant, which steps must beat."""
        deviance = np.nan_to_num(self.first_products.deviance, nan=np.inf, posinf=np.inf)
        return self._adjusted(Expansion(self.first, deviance, self.is_guess))

    @cached_property
    def steering(self) -> Likelihood:
        """The family, with the curvature that Newton's steps and GML use."""
        return self.family.steering

    def deviance(self, coef: Array) -> float:
        (deviance,) = self.rows.sum(partial(_deviance, self.family, self.coefficients.raw(coef)))
        return deviance + self._adjustment_at(coef)

    def expected(self, here: Expansion) -> NormalEquations:
        """The same quadratic with the family's own curvature, which df and the errors refer to."""
        # A matrix beside levels cannot be mended whole, so there the rows' own mending stands.
        if self.steering is self.family or (
            self.family.may_be_indefinite and self.coefficients.levels
        ):
            return here.normal
        own, safe = (
            (self._expand(self.family, here.normal.origin, np.inf) or here).normal,
            here.normal,
        )
        if not self.family.may_be_indefinite:
            return own
        return own.moved(nearest_positive(own.gram, safe.gram), own.score, own.loss, own.origin)

    def restricted(self, here: Expansion, rhos: Array) -> tuple["RowDeviance", Expansion, float]:
        """Charge the other predictors for what the first has fitted, as REML does a variance.

        Half the log determinant of its information is taken off the log likelihood (Cox and Reid
        1987), as a linear function about here. Also returns the size of the change, for each row.
        """
        ridge, coefficients, origin = (
            solve_ridge(here.normal, rhos),
            self.coefficients,
            here.normal.origin,
        )
        variances = coefficients.row_variances(ridge.covariance())
        (sums,) = self.rows.sum(
            partial(_determinant_slopes, self.family, coefficients.raw(origin), variances)
        )
        gradient = -coefficients.pulled_back(sums) / 2 * (self.known_dispersion or 1.0)
        change = gradient - (0.0 if self.adjustment is None else self.adjustment[0])
        normal = here.normal.moved(
            here.normal.gram, here.normal.score + change, here.normal.loss, origin
        )
        adjusted = replace(self, adjustment=(gradient, origin))
        moved = adjusted._adjustment_at(origin) - self._adjustment_at(origin)
        size = np.sqrt(change @ ridge.factor.solve(change) / self.rows.n)
        return adjusted, Expansion(normal, here.deviance + moved), float(size)

    def expand(self, coef: Array, ceiling: float = np.inf) -> Expansion | None:
        return self._expand(self.steering, coef, ceiling)

    def _expand(self, family: Likelihood, coef: Array, ceiling: float) -> Expansion | None:
        coefficients = self.coefficients
        products = cross_products(self.rows, family, coefficients.raw(coef))
        if not (products.deviance + self._adjustment_at(coef) < ceiling and products.is_finite):
            return None
        gram, score = coefficients.gram(products.grams), coefficients.pulled_back(products.score)
        if self._can_reach_zero and gram[0, 0] > _BOUNDARY * self.first.gram[0, 0]:
            return None
        normal = self.first.moved(gram, score, products.pearson, coef)
        return self._adjusted(Expansion(normal, products.deviance))

    def _adjustment_at(self, coef: Array) -> float:
        """What is added to the rows' deviance: by `restricted`, and by the likelihood's prior."""
        prior = 0.0 if self._prior is None else float(self._prior @ coef**2)
        if self.adjustment is None:
            return prior
        return prior + 2 * self.adjustment[0] @ (self.adjustment[1] - coef)

    def _adjusted(self, here: Expansion) -> Expansion:
        if self.adjustment is None and self._prior is None:
            return here
        old, gram = here.normal, cast(Any, here.normal.gram)
        score = old.score + (0.0 if self.adjustment is None else self.adjustment[0])
        if self._prior is not None:
            score, added = (
                score - self._prior * old.origin,
                self._prior[: self.coefficients.n_basis],
            )
            basis = getattr(gram, "basis", gram) + np.diag(added)
            gram = replace(gram, basis=basis) if self.coefficients.levels else basis
        normal = old.moved(gram, score, old.loss, old.origin)
        return Expansion(normal, here.deviance + self._adjustment_at(old.origin), here.is_guess)

    @cached_property
    def _prior(self) -> Array | None:
        if not (precisions := self.family.prior_precisions).any():
            return None
        own = precisions[np.nonzero(self.coefficients.has)[1]]
        return own * (self.first.groups < 0) * (self.known_dispersion or 1.0)

    @cached_property
    def _can_reach_zero(self) -> bool:
        """Whether a y of zero can draw its mean to zero at finite coefficients."""
        family, link = self.family, self.family.link
        is_rising = isinstance(link, PowerLink) and link.exponent > 0 and not family.is_linear
        return is_rising and isinstance(family, Family) and not family.unsupported(0.0, 1.0)

    def noise(self, here: Expansion) -> float:
        misfit = min(here.normal.loss, here.deviance)
        return self.known_dispersion or max(misfit, 1e-14 * self.first.loss) / self.rows.n

    def leave_one_out(
        self, origin: Array, coef: Array, covariance: Covariance, directions: Array, change: Array
    ) -> Array:
        raw, variances = self.coefficients.raw, self.coefficients.row_variances(covariance)
        return self.rows.sum(
            partial(press_of_block, variances, raw(coef), raw(directions), change)
        )[0]

    def row_sum(self, coef: Array, function: Callable[[Array, Array, Array], float]) -> float:
        return self.rows.sum(partial(_of_block, function, self.coefficients.transform, coef))[0]


def _equations(
    design: PenalizedDesign, levels: Levels | None, family: Likelihood, n: int, products: Products
) -> tuple[Coefficients, NormalEquations]:
    """With the cross-products and the penalties, but as yet no score."""
    coefficients = Coefficients.of(design, levels, family.curvature_patterns, products.grams)
    gram, groups = (
        coefficients.gram(products.grams),
        coefficients.repeated(coefficients.slot_groups),
    )
    null, lengths, count = np.flatnonzero(groups < 0), gram.diagonal(), family.n_predictors
    if isinstance(family, DistributionalFamily):  # whose weights may rightly change by any factor
        lengths = None
    elif count > 1:  # so that nothing depends on the order of the classes
        lengths = np.repeat(lengths.reshape(-1, count).mean(axis=1), count)
    return coefficients, (LevelEquations if levels else NormalEquations)(
        n=n * count,
        gram=gram,
        score=np.zeros(0),
        loss=0.0,
        origin=np.zeros(0),
        groups=groups,
        n_penalties=len(design.penalties),
        null_logdet=np.linalg.slogdet(gram[np.ix_(null, null)])[1],
        lengths=lengths,
        n_predictors=count,
    )


def _deviance(family: Likelihood, raw: Array, block: Block) -> tuple[float]:
    return (family.total_deviance(block.y, np.atleast_2d(predictor(raw, block)), block.weight),)


def _determinant_slopes(
    family: Likelihood, raw: Array, variances: Callable[[Block], Array], block: Block
) -> tuple[Array]:
    slopes = family.information_slopes(block.y, np.atleast_2d(predictor(raw, block)), block.weight)
    return (block.matrix.sums(slopes * variances(block)),)


def _of_block(
    function: Callable[[Array, Array, Array], float], transform: Array, coef: Array, block: Block
) -> tuple[float]:
    columns = transform.T @ block.matrix.dense
    return (function(columns, block.y - block.offset - coef @ columns, block.weight),)


def _near_y(family: Family, mean: float, block: Block) -> Array:
    """But at its mean under a power link, whose weights at y itself are far too uneven."""
    is_power = isinstance(family.link, PowerLink) and family.link.exponent != 0
    return family.link(family.start(np.full(len(block.y), mean) if is_power else block.y, mean))
