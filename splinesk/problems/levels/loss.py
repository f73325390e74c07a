"""A family's deviance in the coefficients of a basis and many levels, and how it moves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.likelihoods.family import Family
from splinesk.model.level_rows import LevelRows
from splinesk.selection.criteria import Sums
from splinesk.solvers.levels.covariance import LevelCovariance
from splinesk.solvers.levels.ridge import LevelEquations, LevelRidge
from splinesk.solvers.reduced import passes
from splinesk.solvers.reduced.sensitivity import converged_jets, moved_jets, working_slopes


@dataclass(frozen=True)
class LevelLoss(RowDeviance):
    """Its transform is sparse: the basis's own, and then the identity on the levels."""

    rows: LevelRows

    has_few_columns = False

    @classmethod
    def beside(cls, dense: RowDeviance, rows: LevelRows, start: Start) -> "LevelLoss":
        """Add the levels to the loss of the basis alone, which has dropped any aliased columns."""
        groups = np.repeat([term.penalty for term in rows.terms], rows.layout.sizes)
        transform = sparse.block_diag([dense.transform, sparse.eye_array(len(groups))], "csr")
        origin = np.r_[dense.first.origin, np.zeros(len(groups))]
        guess = start.guess(dense.family)
        products = passes.cross_products(rows, dense.steering, transform @ origin, guess)
        gram = _projected(transform, products.gram)
        first = LevelEquations(
            n=rows.n,
            gram=gram,
            score=products.score @ transform,
            loss=products.pearson,
            origin=origin,
            groups=np.r_[dense.first.groups, groups],
            n_penalties=dense.first.n_penalties,
            null_logdet=dense.first.null_logdet,
            lengths=gram.diagonal(),
        )
        products = replace(products, gram=gram[:0])  # it is large, and `first` has it
        known = dense.known_dispersion
        return cls(rows, dense.family, known, transform, dense.identified, first, products)

    @property
    def basis_transform(self) -> Array:
        return _of_basis(self.transform, self.rows)

    def projected(self, gram: Any) -> Any:
        return _projected(self.transform, gram)

    def leave_one_out(self, origin: Array, *columns: Any) -> Array:
        coef, factor, directions, change = columns
        variances = partial(row_variances, self.basis_transform, LevelCovariance.of(factor))
        function = partial(_press, variances, self.raw(coef), self.raw(directions), change)
        return self.rows.sum(function)[0]


def row_variances(transform: Array, covariance: LevelCovariance, block: Any) -> Array:
    """The variance of the predictor at each row of a block."""
    return covariance.variances(block.matrix.columns @ transform, block.matrix.levels)


def _of_basis(transform: Any, like: Any) -> Array:
    count = sum(like.layout.sizes)
    return transform[:-count, :-count].toarray()


def _projected(transform: Any, gram: Any) -> Any:
    return gram.transformed(_of_basis(transform, gram))


def _press(variances: Any, coef: Array, directions: Array, change: Array, block: Any) -> Any:
    moved = np.reshape([block.matrix.combine(d) for d in directions.T], (-1, len(block.y)))
    variance = variances(block) + change.T @ moved**2
    residuals = block.y - passes.predictor(coef, block)
    with np.errstate(all="ignore"):
        return ((residuals / (1 - block.weight * variance)) ** 2 @ block.weight,)


@converged_jets.register
def _jets(rows: LevelRows, transform: Any, family: Family, name: str, ridge: LevelRidge) -> Sums:
    if name == "gml":
        form = LevelCovariance.of(ridge.factor)
    else:
        form = LevelCovariance.sandwich(ridge.factor, ridge.penalty)
    variances = partial(row_variances, _of_basis(transform, rows), form)
    slopes, *observed = rows.sum(partial(_slopes, family, transform @ ridge.coef, variances))
    factor = ridge.factor
    if observed:
        normal = replace(ridge.normal, gram=_projected(transform, observed[0]))
        factor = LevelRidge.of(normal, ridge.rhos).factor
    motion = -factor.solve((ridge.normal.membership * (ridge.penalty * ridge.coef)).T)
    return moved_jets(ridge, name, motion, *(slopes @ transform))


def _slopes(family: Family, coef: Array, variances: Any, block: Any) -> tuple[Any, ...]:
    """The gradients of a weighted trace and of Pearson's statistic; the observed information."""
    weight, score, pearson, _ = working_slopes(family, coef, block)
    vectors = np.array([weight * variances(block), pearson])
    if family.is_canonical:
        return (block.matrix.sums(vectors),)
    observed, slopes = block.matrix.products(np.maximum(-score, 0), vectors)
    if (score > 0).any():  # cross-products take no negative weights
        observed += -block.matrix.products(np.maximum(score, 0), vectors)[0]
    return slopes, observed
