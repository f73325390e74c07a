"""The sums over rows that a finite basis needs. They add across blocks, wherever those live."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.family import Family
from splinesk.solvers.linalg import squared_lengths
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
    """The linear predictor; or one for each column of `coef`, along a first axis."""
    if coef.ndim == 2:
        return np.array([predictor(column, block) for column in coef.T])
    return block.matrix.combine(coef) + block.offset


@dataclass(frozen=True)
class Products:
    """One pass's cross-products, in the raw basis."""

    gram: Array
    score: Array
    pearson: float
    deviance: float  # at the coefficients, even where the expansion is about a guess
    totals: Array  # of each basis function under the prior weights, in a first pass


class KnownGram(NamedTuple):
    """Cross-products from an earlier pass with the same weights."""

    functions: Array  # marks the functions that they cover
    gram: Array


def cross_products(
    rows: Rows,
    family: Family,
    coef: Array,
    start: Callable[[Block], Array] | None = None,
    known: KnownGram | None = None,
) -> Products:
    """Expand the deviance about `coef`, or at first about the predictor that `start` gives."""
    skipped = None if known is None else known.functions
    gram, score, pearson, deviance, *totals = rows.sum(
        partial(_products, family, coef, start, skipped)
    )
    if known is not None:
        gram[np.ix_(known.functions, known.functions)] = known.gram
    return Products(gram, score, pearson, deviance, totals[0] if totals else gram[0])


def _products(
    family: Family,
    coef: Array,
    start: Callable[[Block], Array] | None,
    known: Array | None,
    block: Block,
) -> tuple[Any, ...]:
    eta = predictor(coef, block)
    expansion = eta if start is None else start(block)
    mean, weight, residual = family.working(block.y, expansion, block.weight)
    if start is not None:
        residual += expansion - eta
        mean = family.link.inverse(eta)[0]
    with np.errstate(all="ignore"):
        deviance = block.weight @ family.deviance(block.y, mean)
        weighted = weight * residual
        vectors = [weighted] if start is None else [weighted, block.weight]
        gram, sums = block.matrix.products(weight, np.array(vectors), known)
        return gram, sums[0], weighted @ residual, deviance, *sums[1:]


def leave_one_out(
    rows: Rows, transform: Array, coef: Array, root: Array, directions: Array, change: Array
) -> Array:
    """The sum of squared leave-one-out residuals, for each column of `coef` (see `Press`)."""
    coef, root, directions = (transform @ part for part in (coef, root, directions))
    return rows.sum(partial(press_of_block, coef, root, directions, change))[0]


def press_of_block(
    coef: Array, root: Array, directions: Array, change: Array, block: Block
) -> tuple[Array]:
    if directions.size:
        matrix = block.matrix.dense
        fitted = coef.T @ matrix
        variance = squared_lengths(root, matrix) + change.T @ (directions.T @ matrix) ** 2
    else:  # one solution, which needs no dense rows
        fitted = block.matrix.combine(coef[:, 0])[None]
        variance = block.matrix.squared_lengths(root)
    residuals = block.y - block.offset - fitted
    with np.errstate(all="ignore"):
        return ((residuals / (1 - block.weight * variance)) ** 2 @ block.weight,)
