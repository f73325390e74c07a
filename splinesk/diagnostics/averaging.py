"""The main effects of a model, as averaged over the data.

A `Tensor` averages to zero over its margins' domains, and the curves of `by` are not centred at
all. The main effects beside them are then taken wherever that leaves them, which in a skewed column
is where there are no rows. Tests are made in the same model with each margin centred on the rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.bases.interface import evaluate
from splinesk.bases.products import Feature, Subspace
from splinesk.data.training import Data
from splinesk.model.coefficients import Coefficients
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.levels.gram import LevelGram
from splinesk.solvers.reduced.penalty_search import Rule, select_penalties
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge
from splinesk.terms import Tensor

_RIDGE = 1e-8  # of a penalized column's length: it settles what the rows leave open


@dataclass(frozen=True)
class Averaging:
    coefficients: Coefficients
    rows: Data
    lower: dict[int, list[int]]  # for each product among the features, those in fewer columns
    rule: Rule | None  # None where the penalties cannot be chosen again

    @classmethod
    def of(cls, solution: ReducedSolution) -> "Averaging | None":
        """None unless some term is a main effect of another. The work waits until it is needed."""
        problem, lower = solution.problem, {}
        design, pairs = problem.design, zip(problem.model.pieces, problem.bases)
        pieces = [piece for (_, piece), basis in pairs for _ in basis.components]
        fixed = [i for i, piece in enumerate(pieces) if not piece._random()]
        for i in (i for i in fixed if _is_uncentred(pieces[i])):
            columns = [_columns(feature) for feature in design.basis.features]
            marks = design.in_predictor[design.owners]
            found = [j for j in fixed if columns[j] < columns[i] and marks[i] @ marks[j]]
            if (design.owners[found] != design.owners[i]).any():
                lower[i] = found
        if not lower:
            return None
        rule = replace(solution.rule, criterion=solution.rule.criterion.differentiable())
        is_usual = not solution.selection.separated
        return cls(solution.coefficients, problem.data.sample, lower, rule if is_usual else None)

    @property
    def design(self) -> PenalizedDesign:
        return self.coefficients.design

    @cached_property
    def terms(self) -> set[int]:
        """Those whose meaning depends on it."""
        owners = self.design.owners
        return {
            int(owners[j]) for i, own in self.lower.items() for j in own if owners[j] != owners[i]
        }

    @cached_property
    def shift(self) -> Array:
        """Column j holds what centring takes from the design's column j, in its other columns."""
        shift = np.zeros((self._transform.shape[1],) * 2)
        for lower in set(map(tuple, self.lower.values())):
            products = [i for i, own in self.lower.items() if tuple(own) == lower]
            first = self.columns(lower) | (np.arange(len(shift)) == 0)
            shift[np.ix_(first, self.columns(products))] = self._projection(lower, products, first)
        return shift

    def columns(self, features: Any) -> Array:
        """Marks the identified columns of some features."""
        return np.count_nonzero(self._transform[self._raw(features)], axis=0) > 0

    def refitted(self, ridge: Ridge) -> Ridge:
        """The solution with centred products, whose penalties are chosen for them."""
        normal, size = ridge.normal, self.coefficients.n_basis
        turn = np.eye(size) - self.coefficients.in_each_predictor(self.shift)
        gram: Any = normal.gram
        gram = gram.transformed(turn) if isinstance(gram, LevelGram) else turn.T @ gram @ turn
        score = np.r_[normal.score[:size] @ turn, normal.score[size:]]
        origin = np.r_[np.linalg.solve(turn, normal.origin[:size]), normal.origin[size:]]
        normal = replace(normal, gram=gram, score=score, origin=origin)
        if self.rule is None:
            return solve_ridge(normal, ridge.rhos)
        return select_penalties(normal, self.rule).ridge

    @property
    def _transform(self) -> Array:
        return self.coefficients.transform

    def _raw(self, features: Any) -> Array:
        return np.r_[(*(self.design.basis.slices[i] for i in features),)]

    def _projection(self, lower: tuple[int, ...], products: list[int], first: Array) -> Array:
        features, rows = self.design.basis.features, self.rows
        present = [_columns(features[j]) for j in lower]
        centred = [_centred(features[i], present, rows) for i in products]
        left = self._transform[np.r_[0, self._raw(lower)]][:, first]
        right = self._transform[self._raw(products)][:, self.columns(products)]
        sums = np.zeros((left.shape[1], left.shape[1] + right.shape[1]))
        for part in blocks(rows.n, self.design.basis.block_size):
            table = rows.table[part]
            own = left.T @ np.vstack(
                [np.ones(len(table)), *(_at(features[j], table) for j in lower)]
            )
            lost = [_at(features[i], table) - _at(c, table) for i, c in zip(products, centred)]
            sums += own * rows.weight[part] @ np.vstack([own, right.T @ np.vstack(lost)]).T
        gram, cross = np.hsplit(sums, [len(sums)])
        scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))[:, None]
        ridge = np.diag(_RIDGE * (self.design.groups[self.coefficients.identified][first] >= 0))
        return np.linalg.lstsq(gram / scale / scale.T + ridge, cross / scale, 1e-13)[0] / scale


@dataclass(frozen=True)
class _Centred(Subspace):
    means: Any = 0.0

    def __call__(self, table: Array, derivative: int = 0, axis: int = 0) -> Array:
        return super().__call__(table) - self.means

    def kernel(self, table: Array, other: Array) -> Array:
        return super().kernel(table, other) + self.means.T @ self(table)


def _centred(feature: Feature, present: list[set[int]], rows: Data) -> Feature:
    """A product, less its mean along each margin where a lower effect can take that."""
    basis: Any = feature.basis
    product, factors = getattr(basis, "kernel", basis), []
    for each in product.factors:
        if _columns(feature) - set(each.feature.columns) in present:
            means = np.average(each(rows.table), axis=1, weights=rows.weight)[:, None]
            each = _Centred(each.feature, each.combinations, each.is_penalized, means)
        factors.append(each)
    moved = replace(product, factors=tuple(factors))
    return replace(feature, basis=moved if product is basis else replace(basis, kernel=moved))


def _at(feature: Feature, table: Array) -> Array:
    return evaluate(feature.basis, feature.points(table))


def _columns(feature: Feature) -> set[int]:
    return {column for margin in feature.margins for column in margin.columns}


def _is_uncentred(piece: Any) -> bool:
    return piece.average == "domain" if isinstance(piece, Tensor) else piece._by() is not None
