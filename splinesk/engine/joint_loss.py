"""The deviance of a family with several linear predictors a row, as an `Objective`.

Every predictor has the same columns and the same penalties. The coefficients are listed column by
column, each for all the predictors, so the intercepts come first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array, require_memory
from splinesk.engine.newton import Expansion
from splinesk.engine.residuals import Cells, Residuals
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.likelihoods.families import Binomial
from splinesk.likelihoods.links import LINKS
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.passes import Block, KnownGram, Products, Rows, predictor

_SPARSE = 0.05  # the share of nonzero entries below which a sparse product is the quicker
_SQUARES = 14  # arrays the size of the normal equations that a fit may hold at once


@dataclass(frozen=True)
class JointLoss(RowDeviance):
    """`transform` and `identified` describe the columns of one predictor."""

    family: Multinomial
    is_guess: bool = False  # whether `first` was formed about another fit's predictors

    @classmethod
    def of(
        cls,
        rows: Rows,
        design: PenalizedDesign,
        family: Any,
        known_dispersion: float | None,
        start: Start,
        known: KnownGram | None = None,
    ) -> "JointLoss":
        """Make the first pass, and drop the unpenalized columns that earlier ones explain."""
        count, is_null = family.n_predictors, design.groups < 0
        _require_memory(count, design.basis.size)
        class_totals, totals = rows.sum(partial(_totals, family))
        level = family.constant(class_totals)
        raw = np.outer(design.transform[:, 0], level)
        if start.predictor is None:
            grams, score, pearson = _at_constant(rows, family, raw, class_totals)
        else:
            grams, score, pearson = rows.sum(partial(_products, family, raw, start.predictor))
        null, kept = design.transform[:, is_null], ~is_null
        kept[is_null] = independent_columns(null.T @ grams.sum(axis=0) @ null)
        transform, groups = design.transform[:, kept], np.repeat(design.groups[kept], count)
        gram = _joined(grams, family.directions, transform)
        first = NormalEquations(
            n=rows.n * count,
            gram=gram,
            score=(score @ transform).T.ravel(),
            loss=pearson,
            origin=np.r_[level, np.zeros(len(groups) - count)],
            groups=groups,
            n_penalties=len(design.penalties),
            null_logdet=np.linalg.slogdet(gram[np.ix_(groups < 0, groups < 0)])[1],
            # Averaged, so that nothing depends on the order of the classes.
            lengths=np.repeat(np.diag(gram).reshape(-1, count).mean(axis=1), count),
            n_predictors=count,
        )
        deviance = -2 * class_totals @ family.log_probabilities(level)
        products = Products(gram, score, pearson, deviance, totals)
        is_guess = start.predictor is not None
        return cls(rows, family, known_dispersion, transform, kept, first, products, is_guess)

    @property
    def start(self) -> Expansion:
        return Expansion(self.first, self.first_products.deviance, self.is_guess)

    def raw(self, coef: Array) -> Array:
        """Shape (raw functions, predictors)."""
        return self.transform @ coef.reshape(-1, self.family.n_predictors)

    def deviance(self, coef: Array) -> float:
        return self.rows.sum(partial(_deviance, self.family, self.raw(coef)))[0]

    def expand(self, coef: Array, ceiling: float = np.inf) -> Expansion | None:
        # The cross-products cost far more than the deviance, so a failed step does without them.
        raw, family = self.raw(coef), self.family
        if not (deviance := self.deviance(coef)) < ceiling:
            return None
        grams, score, pearson = self.rows.sum(partial(_products, family, raw, None))
        gram = _joined(grams, family.directions, self.transform)
        score = (score @ self.transform).T.ravel()
        normal = replace(self.first, gram=gram, score=score, loss=pearson, origin=coef)
        return Expansion(normal, deviance)

    def survey(self, coef: Array, grids: list[Cells]) -> Residuals:
        """Each grid's sums have a first axis over the classes, each against the rest."""
        deviance, pearson, *sums = self.rows.sum(
            partial(_survey, self.family, self.raw(coef), grids)
        )
        return Residuals(max(deviance, 0.0), pearson, sums)

    def score_variance(self, coef: Array, factors: Array, shares: Array) -> Array:
        """The variance of a class-weighted score, over the design effect of those weights."""
        family = self.family
        factors = factors[list(family.codes)] / family.class_effect(factors, shares)
        grams = self.rows.sum(partial(_score_variance, family, self.raw(coef), factors))[0]
        return _joined(grams, family.directions, self.transform)


def _require_memory(count: int, size: int) -> None:
    outer_products = count**3 * (count + 1) / 2  # of the directions
    require_memory(
        _SQUARES * (count * size) ** 2 + outer_products,
        f"A multinomial model of {count + 1:,} classes with {size:,} basis functions each",
        "Use multi_class='ovr', a smaller n_basis, fewer terms or fewer classes.",
    )


def _joined(grams: Array, directions: Array, transform: Array) -> Array:
    """The cross-products of all the coefficients, from the raw ones along each direction."""
    size, count = transform.shape[1], directions.shape[1]
    is_sparse = np.count_nonzero(transform) < _SPARSE * transform.size
    left = sparse.csr_array(transform.T) if is_sparse else transform.T
    columns = np.array([left @ (left @ gram).T for gram in grams])
    outer = directions[:, :, None] * directions[:, None, :]
    return np.tensordot(columns, outer, (0, 0)).swapaxes(1, 2).reshape(size * count, -1)


def _totals(family: Multinomial, block: Block) -> tuple[Array, Array]:
    """The weight of each class, and the weighted sum of each raw function."""
    return family.indicators(block.y) @ block.weight, block.matrix.sums(block.weight[None])[0]


def _deviance(family: Multinomial, raw: Array, block: Block) -> tuple[float]:
    return (family.total_deviance(block.y, predictor(raw, block), block.weight),)


def _grams(weights: Array, block: Block) -> Array:
    no_vectors = np.empty((0, len(block.y)))
    return np.array([block.matrix.products(weight, no_vectors)[0] for weight in weights])


def _products(
    family: Multinomial, raw: Array, guess: Callable[[Block], Array] | None, block: Block
) -> tuple[Array, Array, float]:
    """The quadratic about `raw`, with the curvature of the guessed predictors if there are any."""
    eta = predictor(raw, block)
    expansion = eta if guess is None else guess(block)
    gradient, weights, pearson = family.joint_working(block.y, expansion, block.weight)
    if guess is not None:
        shift = expansion - eta
        pull = family.directions.T @ (weights * (family.directions @ shift))
        pearson += np.sum(shift * (2 * gradient + pull))
        gradient = gradient + pull
    return _grams(weights, block), block.matrix.sums(gradient), pearson


def _at_constant(
    rows: Rows, family: Multinomial, raw: Array, class_totals: Array
) -> tuple[Array, Array, float]:
    """The sum of `_products` at the constant fit, where all directions share one matrix."""
    gram, score, pearson = rows.sum(partial(_plain_products, family, raw))
    level = family.constant(class_totals)[:, None]
    weights = family.joint_working(np.zeros(1), level, np.ones(1)).weight
    return weights[:, :, None] * gram, score, pearson


def _plain_products(family: Multinomial, raw: Array, block: Block) -> tuple[Array, Array, float]:
    gradient, _, pearson = family.joint_working(block.y, predictor(raw, block), block.weight)
    return *block.matrix.products(block.weight, gradient), pearson


def _score_variance(family: Multinomial, raw: Array, factors: Array, block: Block) -> tuple[Array]:
    """A pair's curvature is multiplied by its two factors, less the row's mean factor."""
    eta, (first, second) = predictor(raw, block), family.pairs
    weights = family.joint_working(block.y, eta, block.weight).weight
    mean = factors @ np.exp(family.log_probabilities(eta))
    own = (factors[first] + factors[second])[:, None]
    return (_grams(weights * own, block) - _grams(weights * mean, block),)


def _survey(family: Multinomial, raw: Array, grids: list[Cells], block: Block) -> tuple[Any, ...]:
    eta, binomial = predictor(raw, block), Binomial(LINKS["logit"])
    logs = family.log_probabilities(eta)
    with np.errstate(divide="ignore"):  # the link clips infinite odds
        log_odds = logs - np.log(-np.expm1(logs))
    _, weights, residuals = binomial.working(family.indicators(block.y), log_odds, block.weight)
    sums = [
        np.array([grid.sums(block.table, *each) for each in zip(residuals, weights)])
        for grid in grids
    ]
    pearson = family.joint_working(block.y, eta, block.weight).pearson
    return family.total_deviance(block.y, eta, block.weight), pearson, *sums
