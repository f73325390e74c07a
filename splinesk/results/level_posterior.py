"""The posterior of a function in a finite basis, plus random terms with many levels."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.model.level_rows import level_matrix
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.solvers.levels.covariance import LevelCovariance
from splinesk.solvers.levels.matrices import Sparse, diagonal_matrix
from splinesk.solvers.linalg import covariance_root
from splinesk.terms.random import RandomTerm

_BLOCK_ROWS = 8192


class _Combinations(NamedTuple):
    """Of the coefficients, one a row. An average over the levels is not sparse, so it is apart."""

    basis: Array
    levels: Sparse
    averages: Array  # the multiple of each column of `LevelPosterior._averages`


@saved("level_function")
@dataclass(frozen=True)
class LevelPosterior:
    basis: BasisPosterior  # its `root` only takes the basis's coefficients in `joint` to raw ones
    terms: tuple[RandomTerm, ...]  # a part of the function has feature -1 for those it lacks
    effects: Array  # a run for each term
    means: Array  # of each effect's column, over the training rows
    shares: Array  # of the weight; an unseen level gets the average effect by these
    joint: LevelCovariance
    doubts: Array  # columns that add the variance of not knowing the penalties
    intercept_variance: float  # of the whole model
    as_chosen: LevelCovariance | None = None  # where not knowing the penalties has widened `joint`

    is_centred = False

    @classmethod
    def of(cls, **parts: Any) -> "LevelPosterior":
        function = cls(**parts, intercept_variance=np.nan)
        mean = np.r_[function.basis.means @ function.basis.root, function.means][:, None]
        return replace(function, intercept_variance=(mean.T @ function._times(mean)).item())

    @property
    def design(self) -> ModelBasis:
        """The mean written out in features, for reading. Its matrix would be far too large."""
        return self._written_out[0]

    @property
    def coef(self) -> Array:
        """Of that design."""
        return self._written_out[1]

    @property
    def owners(self) -> Array:
        return self.basis.owners

    @property
    def intercept(self) -> float:
        levels = 0.0 if self.is_centred else self.means @ self.effects
        return float(self.basis.intercept + levels)

    def mean(self, functionals: Functionals) -> Array:
        levels, averages = self._levels(functionals.points)
        effects = levels @ self.effects + averages @ (self.effects @ self._averages)
        return self.basis.mean(functionals) + effects

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        for rows in blocks(len(functionals), min(self.basis.design.block_size, _BLOCK_ROWS)):
            variance[rows] = self._variances(self._combinations(functionals[rows]))
            variance[rows] += self.basis.rest_variance(functionals[rows])
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        rows = self._combinations(functionals)
        doubts, half = self._apart(rows)
        averaged = rows.averages @ half.T
        within = self.joint.between(rows.basis, rows.levels) + doubts @ doubts.T
        return within + averaged + averaged.T + self.basis.rest_covariance(functionals)

    def given_penalties(self) -> "LevelPosterior":
        basis, joint = self.basis.given_penalties(), self.as_chosen or self.joint
        return replace(self, basis=basis, joint=joint, doubts=self.doubts[:, :0], as_chosen=None)

    def term_mean(self, index: int, table: Array) -> Array:
        return self.term(index).mean(Functionals(table))

    def term(self, index: int) -> Any:
        """One term, centred on the training rows."""
        owners = self.basis.owners[: len(self.basis.design.features)]
        return self._restricted(self.basis.term(index), np.flatnonzero(owners == index))

    def part(self, own: Array) -> Any:
        """The sum of the features at these positions, centred on the training rows."""
        return self._restricted(self.basis.part(own), own)

    def marginal(self) -> BasisPosterior:
        """The function without the levels."""
        return self._marginal(self.basis)

    def coefficients(self, term: RandomTerm) -> Array:
        """Each level's coefficient in one term."""
        return self.effects[self._runs[self._index(term)]]

    def coefficient_variances(self, term: RandomTerm) -> Array:
        """Of their distances from their plain mean."""
        evenly = np.concatenate([np.full(t.n_levels, 1 / t.n_levels) for t in self.terms])
        return replace(self, shares=evenly)._level_variances([self._index(term)])

    def departures(self, column: int) -> tuple[list[RandomTerm], Array, Array]:
        """The terms in a factor, and how far each level's coefficients lie from the average.

        The mean has shape (levels, terms), and the covariance (levels, terms, terms).
        """
        own = [i for i, t in enumerate(self.terms) if t.column == column and t.feature >= 0]
        runs = [self._runs[i] for i in own]
        means = np.array([self.effects[r] - self.shares[r] @ self.effects[r] for r in runs]).T
        covariance = np.zeros((*means.shape, len(own)))
        for a, i in enumerate(own):
            covariance[:, a, a] = self._level_variances([i])
        for a, b in combinations(range(len(own)), 2):
            excess = self._level_variances([own[a], own[b]])
            excess -= covariance[:, a, a] + covariance[:, b, b]
            covariance[:, a, b] = covariance[:, b, a] = excess / 2
        return [self.terms[i] for i in own], means, covariance

    @cached_property
    def _runs(self) -> list[slice]:
        ends = np.cumsum([term.n_levels for term in self.terms])
        return [slice(end - term.n_levels, end) for term, end in zip(self.terms, ends)]

    @cached_property
    def _is_held(self) -> Array:
        """Marks the effects that this part of the function has."""
        return np.repeat([t.feature >= 0 for t in self.terms], [t.n_levels for t in self.terms])

    @cached_property
    def _averages(self) -> Array:
        """A column for each term's average level, and one for the mean over the training rows."""
        averages = np.zeros((len(self.effects), len(self.terms) + 1))
        for column, run in zip(averages.T, self._runs):
            column[run] = self.shares[run]
        averages[:, -1] = self.means
        return averages * self._is_held[:, None]

    @cached_property
    def _written_out(self) -> tuple[ModelBasis, Array]:
        design, whole = self.basis.design, self.basis.coef
        features, coef = list(design.features), [whole[rows] for rows in design.slices]
        for term, run in zip(self.terms, self._runs):
            if term.feature >= 0:
                own = term.as_feature(self.effects[run], self.shares[run])
                features[term.feature], coef[term.feature] = own
        constant = whole[0] - self.is_centred * (self.effects @ self._averages[:, -1])
        return replace(design, features=tuple(features)), np.concatenate([[constant], *coef])

    def _index(self, term: RandomTerm) -> int:
        return [each.feature for each in self.terms].index(term.feature)

    def _restricted(self, basis: BasisPosterior, own: Array) -> Any:
        places = {int(feature): i for i, feature in enumerate(own)}
        terms = tuple(replace(t, feature=places.get(t.feature, -1)) for t in self.terms)
        if all(term.feature < 0 for term in terms):
            return replace(self._marginal(basis), whole=self)  # type: ignore[call-arg]
        own_fields: Any = {
            field.name: getattr(self, field.name) for field in fields(LevelPosterior)
        }
        return _Part(**own_fields | {"basis": basis, "terms": terms}, whole=self)

    def _marginal(self, basis: BasisPosterior) -> BasisPosterior:
        root = np.hstack([covariance_root(self.joint.of_basis), self.doubts[: self.joint.n_basis]])
        return replace(basis, root=basis.root @ root, n_doubts=self.doubts.shape[1])

    def _levels(self, table: Array) -> tuple[Sparse, Array]:
        levels = level_matrix(self.terms, table)
        levels.data *= self._is_held[levels.indices]
        unseen = [term.multiplier(table) * (table[:, term.column] < 0) for term in self.terms]
        return levels, np.column_stack([*unseen, np.full(len(table), -float(self.is_centred))])

    def _combinations(self, functionals: Functionals) -> _Combinations:
        basis = functionals.of(self.basis.design.matrix).T @ self.basis.root
        return _Combinations(basis, *self._levels(functionals.points))

    def _level_variances(self, own: list[int]) -> Array:
        """Of each level's sum of coefficients in some terms, less the average level's."""
        identity = diagonal_matrix(np.ones(len(self.effects)))
        levels: Sparse = sum(identity[self._runs[i]] for i in own)
        averages = -np.isin(np.arange(len(self.terms) + 1), own).astype(float)
        found = []
        for rows in blocks(self.terms[own[0]].n_levels, _BLOCK_ROWS):
            count = rows.stop - rows.start
            basis, each = np.zeros((count, self.joint.n_basis)), np.tile(averages, (count, 1))
            found.append(self._variances(_Combinations(basis, levels[rows], each)))
        return np.maximum(np.concatenate(found), 0)

    def _times(self, right: Array) -> Array:
        return self.joint.times(right) + self.doubts @ (self.doubts.T @ right)

    @cached_property
    def _pull(self) -> tuple[Array, Array]:
        """The covariance of the averages with every coefficient, and with each other."""
        pull = self._times(np.pad(self._averages, [(self.joint.n_basis, 0), (0, 0)]))
        return pull, self._averages.T @ pull[self.joint.n_basis :]

    def _apart(self, rows: _Combinations) -> tuple[Array, Array]:
        """The rows' loadings on the doubts; and P such that the averages A add A P' + P A'."""

        def times(right: Array) -> Array:
            return (
                rows.basis @ right[: self.joint.n_basis] + rows.levels @ right[self.joint.n_basis :]
            )

        return times(self.doubts), times(self._pull[0]) + rows.averages @ self._pull[1] / 2

    def _variances(self, rows: _Combinations) -> Array:
        doubts, half = self._apart(rows)
        apart = (doubts**2).sum(axis=1) + 2 * (rows.averages * half).sum(axis=1)
        return self.joint.variances(rows.basis, rows.levels) + apart


@dataclass(frozen=True)
class _Part(LevelPosterior):
    whole: Any = None

    is_centred = True
