"""The sums over rows that a finite basis needs. They add across blocks, wherever those live."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.solvers.reduced.matrices import Matrix


class Block(NamedTuple):
    table: Array
    y: Array
    weight: Array
    matrix: Matrix  # the raw basis functions, one a row; the first is the constant
    offset: Array | float


class Rows(Protocol):
    n: int

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Add up, entry by entry, what `function` returns for each block."""


def predictor(coef: Array, block: Block) -> Array:
    """The linear predictor; or one for each column of `coef`, of which the first has the offset."""
    if coef.ndim == 1:
        return block.matrix.combine(coef) + block.offset
    predictors = np.array([block.matrix.combine(column) for column in coef.T])
    predictors[0] += block.offset
    return predictors


@dataclass(frozen=True)
class Products:
    """One pass's cross-products, in the raw basis."""

    grams: list[Any]  # for each of the likelihood's patterns: an array, or a `LevelGram`
    score: Array  # (predictors, functions)
    pearson: float
    deviance: float  # at the coefficients, even where the expansion is about a guess
    totals: Array | None  # of each function under the prior weights, in a first pass

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(sum(gram.sum() for gram in self.grams) + self.pearson))


def cross_products(
    rows: Rows,
    family: Likelihood,
    coef: Array,
    guess: Callable[[Block], Array] | None = None,
    known: Array | None = None,
    is_first: bool = False,
) -> Products:
    """Expand the deviance about `coef`, with the curvature at any guessed predictors.

    The products among the functions that `known` marks are left out; if that is all, so is `grams`.
    """
    function = partial(_products, family, coef, guess, known, is_first)
    sums, pearson, deviance, *grams = rows.sum(function)
    count = family.n_predictors
    return Products(grams, sums[:count], pearson, deviance, sums[count] if is_first else None)


def _products(
    family: Likelihood,
    coef: Array,
    guess: Callable[[Block], Array] | None,
    known: Array | None,
    is_first: bool,
    block: Block,
) -> tuple[Any, ...]:
    eta = np.atleast_2d(predictor(coef, block))
    about = eta if guess is None else np.atleast_2d(guess(block))
    gradient, weights, pearson, deviance = near = family.quadratic_at(block.y, about, block.weight)
    with np.errstate(all="ignore"):
        if guess is not None:
            change = np.einsum("kln,ln->kn", family.curvatures(near), shift := about - eta)
            pearson += np.vdot(shift, 2 * gradient + change)
            gradient, deviance = (
                gradient + change,
                family.total_deviance(block.y, eta, block.weight),
            )
        vectors = np.vstack([gradient, block.weight]) if is_first else gradient
        if known is not None and known.all():
            return block.matrix.sums(vectors), pearson, deviance
        gram, sums = block.matrix.products(weights[0], vectors, known)
        return sums, pearson, deviance, gram, *weighted_grams(weights[1:], block)


def weighted_grams(weights: Array, block: Block) -> tuple[Any, ...]:
    """The cross-products of a block under each row of weights."""
    no_vectors = np.empty((0, len(block.y)))
    return tuple(block.matrix.products(weight, no_vectors)[0] for weight in weights)


def weighted_totals(block: Block) -> tuple[Array]:
    """Of each raw function."""
    return (block.matrix.sums(block.weight[None])[0],)


def press_of_block(
    variances: Callable[[Block], Array], coef: Array, directions: Array, change: Array, block: Block
) -> tuple[Array]:
    """The sum of squared leave-one-out residuals, for each column of `coef` (see `Press`)."""
    both = np.hstack([coef, directions])
    dense = getattr(block.matrix, "dense", None) if directions.size else None  # levels have none
    values = np.array([*map(block.matrix.combine, both.T)]) if dense is None else both.T @ dense
    fitted, moved = np.split(values, [coef.shape[1]])
    variance = variances(block) + change.T @ moved**2
    residuals = block.y - block.offset - fitted
    with np.errstate(all="ignore"):
        return ((residuals / (1 - block.weight * variance)) ** 2 @ block.weight,)
