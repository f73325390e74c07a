"""The one vector of a model's coefficients.

A slot is an identified column of the design, or a level outside the basis. It has a coefficient in
each predictor that has its term. They are listed slot by slot, so the intercepts come first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk.model.level_rows import Levels
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.levels.gram import Layout, LevelGram
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced.passes import Block

_SPARSE = 0.05  # the share of nonzero entries below which a sparse product is the quicker


@dataclass(frozen=True)
class Coefficients:
    design: PenalizedDesign
    levels: Levels | None
    patterns: Array  # the likelihood's, of shape (patterns, predictors, predictors)
    identified: Array  # marks the design's columns that are slots

    @classmethod
    def of(
        cls, design: PenalizedDesign, levels: Levels | None, patterns: Array, grams: Sequence[Any]
    ) -> "Coefficients":
        """Drop the unpenalized columns that earlier ones in their predictor explain."""
        identified, has = design.groups >= 0, design.in_predictor[design.term_of]
        for k in range(1 if has.all() else has.shape[1]):
            null = design.transform[:, own := (design.groups < 0) & has[:, k]]
            gram = sum(w * getattr(g, "basis", g) for w, g in zip(patterns[:, k, k], grams))
            identified[own] = independent_columns(null.T @ gram @ null)
        return cls(design, levels, patterns, identified)

    @property
    def n_predictors(self) -> int:
        return self.patterns.shape[1]

    @cached_property
    def transform(self) -> Array:
        """From the slots of the basis to its raw functions. The first is the constant."""
        return self.design.transform[:, self.identified]

    @cached_property
    def slot_terms(self) -> Array:
        """The term of each slot; -1 for the intercept."""
        features = [term.feature for term in self._level_terms]
        return self._by_slot(self.design.term_of, self.design.owners[features])

    @cached_property
    def slot_groups(self) -> Array:
        """The penalty of each slot; -1 for none."""
        return self._by_slot(self.design.groups, [term.penalty for term in self._level_terms])

    @cached_property
    def has(self) -> Array:
        """Shape (slots, predictors): marks the pairs that have a coefficient."""
        return self.design.in_predictor[self.slot_terms]

    @cached_property
    def n_basis(self) -> int:
        """The number of the coefficients that are not those of levels."""
        return int(self.has[: self.transform.shape[1]].sum())

    def repeated(self, by_slot: Array) -> Array:
        """Each slot's value, for each of its coefficients."""
        return by_slot if self.n_predictors == 1 else np.repeat(by_slot, self.has.sum(axis=1))

    def table(self, values: Array) -> Array:
        """The coefficients' values, of shape (slots, predictors). The other pairs have zeros."""
        table = np.zeros(self.has.shape)
        table[self.has] = values
        return table

    def raw(self, coef: Array) -> Array:
        """Of the raw functions and then the levels. Several predictors have a column each."""
        table, count = coef if self.n_predictors == 1 else self.table(coef), self.transform.shape[1]
        raw = self.transform @ table[:count]
        return raw if self.levels is None else np.concatenate([raw, table[count:]])

    def pulled_back(self, sums: Array) -> Array:
        """From each predictor's gradient in the raw functions, to that in the coefficients."""
        size = len(self.transform)
        by_slot = sums[:, :size] @ self.transform
        by_slot = by_slot if self.levels is None else np.hstack([by_slot, sums[:, size:]])
        return by_slot[0] if self.n_predictors == 1 else by_slot.T[self.has]

    def gram(self, grams: Sequence[Any]) -> Any:
        """The cross-products of the coefficients, from the raw ones of each pattern."""
        count = self.transform.shape[1]
        top, bottom = self.has[:count], self.has[count:]
        basis = self._joined([self._squared(getattr(g, "basis", g)) for g in grams], top, top)
        if self.levels is None:
            return basis
        cross = self._joined([gram.cross @ self.transform for gram in grams], bottom, top)
        levels: Any = grams[0].levels
        if self.n_predictors > 1:
            levels = sum(sparse.kron(g.levels, p, "csr") for g, p in zip(grams, self.patterns))
            levels = levels if bottom.all() else levels[bottom.ravel()][:, bottom.ravel()]
        return LevelGram(self._layout, basis, cross, levels)

    def in_each_predictor(self, matrix: Array) -> Array:
        """A square matrix on the slots of the basis, as one on their coefficients."""
        has = self.has[: len(matrix)].ravel()
        return np.kron(matrix, np.eye(self.n_predictors))[np.ix_(has, has)]

    def mixing(self, weights: Array) -> sparse.csr_array:
        """From the coefficients to each slot's, in the sum of the predictors by these weights."""
        slots, predictors = np.nonzero(self.has)
        return sparse.csr_array((weights[predictors], (slots, np.arange(len(slots)))))

    def raw_map(self, weights: Array) -> Array:
        """From the coefficients of the basis to the raw ones, in such a sum."""
        slots, predictors = np.nonzero(self.has[: self.transform.shape[1]])
        return self.transform[:, slots] * weights[predictors]

    @property
    def first_predictor(self) -> tuple[Array, sparse.csr_array | None]:
        """The maps to its raw functions, and to its levels unless they are all the levels."""
        if self.n_predictors == 1:
            return self.transform, None
        first = np.eye(self.n_predictors)[0]
        return self.raw_map(first), self.mixing(first)[self.transform.shape[1] :, self.n_basis :]

    def row_variances(self, covariance: Covariance) -> Callable[[Block], Array]:
        """Gives the variance of the first predictor at the rows of a block."""
        return covariance.at_rows(*self.first_predictor)

    @property
    def _level_terms(self) -> tuple[Any, ...]:
        return () if self.levels is None else self.levels.terms

    @cached_property
    def _layout(self) -> Layout:
        assert self.levels is not None
        owners = self.design.owners[[term.feature for term in self.levels.terms]]
        counts = self.design.in_predictor[owners].sum(axis=1)
        return self.levels.layout if counts.max() == 1 else self.levels.layout.repeated(counts)

    @cached_property
    def _transposed(self) -> Any:
        is_sparse = np.count_nonzero(self.transform) < _SPARSE * self.transform.size
        return sparse.csr_array(self.transform.T) if is_sparse else self.transform.T

    def _by_slot(self, columns: Array, runs: Any) -> Array:
        if self.levels is None:
            return columns[self.identified]
        return np.r_[columns[self.identified], np.repeat(runs, self.levels.layout.sizes)]

    def _squared(self, gram: Array) -> Array:
        return self._transposed @ (self._transposed @ gram).T

    def _joined(self, parts: list[Array], rows: Array, columns: Array) -> Array:
        """The sum of each part's Kronecker product with its pattern, at the marked pairs."""
        if self.n_predictors == 1:
            return parts[0]
        if self.has.all():
            return np.tensordot(parts, self.patterns, (0, 0)).swapaxes(1, 2).reshape(rows.size, -1)
        slots, predictors = (np.ix_(*each) for each in zip(rows.nonzero(), columns.nonzero()))
        return np.sum([a[slots] * b[predictors] for a, b in zip(parts, self.patterns)], axis=0)
