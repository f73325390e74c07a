"""The posterior of a function in a finite basis, plus random terms with many levels."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.model.level_rows import level_matrix
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.solvers.levels.covariance import LevelCovariance
from splinesk.solvers.levels.matrices import Sparse, diagonal_matrix
from splinesk.terms.random import RandomTerm

_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class _Combinations:
    """Of the coefficients, one a row. An average over the levels is not sparse, so it is apart."""

    basis: Array
    levels: Sparse
    averages: Array  # the multiple of each column of `LevelPosterior._averages`

    def __add__(self, other: "_Combinations") -> "_Combinations":
        sums = self.basis + other.basis, self.levels + other.levels, self.averages + other.averages
        return _Combinations(*sums)

    def __mul__(self, factors: Array) -> "_Combinations":
        each, levels = factors[:, None], diagonal_matrix(factors) @ self.levels
        return _Combinations(self.basis * each, levels, self.averages * each)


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
    # For each term, the weights on the coefficients that a level has in `joint`; None for just one.
    mixes: tuple[Array, ...] | None = None

    is_centred = False

    @classmethod
    def of(cls, **parts: Any) -> "LevelPosterior":
        function = cls(**parts, intercept_variance=np.nan)
        mean = np.r_[function.basis.means @ function.basis.root, function.means @ function._mixing]
        mean = mean[:, None]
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

    @property
    def block_size(self) -> int:
        """Of the rows whose loadings are held at once."""
        return min(self.basis.design.block_size, _BLOCK_ROWS)

    def mean(self, functionals: Functionals) -> Array:
        return self.basis.mean(functionals) + self.level_mean(functionals.points)

    def level_mean(self, table: Array) -> Array:
        """What the levels add to the mean."""
        averages = [self.shares[run] @ self._held_effects[run] for run in self._runs]
        values = (
            level_matrix(self.terms, table) @ self._held_effects + self._unseen(table) @ averages
        )
        return values - self.is_centred * (self.means @ self._held_effects)

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.block_size):
            variance[rows] = self.variance_of(self.loadings(functionals[rows]))
            variance[rows] += self.basis.rest_variance(functionals[rows])
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        within = self.covariance_of(self.loadings(functionals))
        return within + self.basis.rest_covariance(functionals)

    def loadings(self, functionals: Functionals) -> _Combinations:
        """As in `BasisPosterior`."""
        basis, table = (
            functionals.of(self.basis.design.matrix).T @ self.basis.root,
            functionals.points,
        )
        levels = level_matrix(self.terms, table)
        return self._combinations(basis, levels, self._unseen(table), float(self.is_centred))

    def variance_of(self, rows: _Combinations) -> Array:
        doubts, half = self._apart(rows)
        apart = (doubts**2).sum(axis=1) + 2 * (rows.averages * half).sum(axis=1)
        return self.joint.variances(rows.basis, rows.levels) + apart

    def covariance_of(self, rows: _Combinations) -> Array:
        doubts, half = self._apart(rows)
        averaged = rows.averages @ half.T
        within = self.joint.between(rows.basis, rows.levels) + doubts @ doubts.T
        return within + averaged + averaged.T

    def less(self, other: "LevelPosterior", rest: Array) -> "LevelPosterior":
        """The difference from another sum of the same predictors."""
        assert self.mixes is not None and other.mixes is not None
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        parts["basis"], parts["effects"] = (
            self.basis.less(other.basis, rest),
            self.effects - other.effects,
        )
        parts["mixes"] = tuple(a - b for a, b in zip(self.mixes, other.mixes))
        del parts["intercept_variance"]
        return self.of(**parts)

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
    def _held_effects(self) -> Array:
        """Zero in the terms that this part of the function lacks."""
        is_held = np.repeat([t.feature >= 0 for t in self.terms], [t.n_levels for t in self.terms])
        return self.effects * is_held

    @cached_property
    def _mixes(self) -> list[Array]:
        mixes = self.mixes or [np.ones(1)] * len(self.terms)
        return [mix * (term.feature >= 0) for term, mix in zip(self.terms, mixes)]

    @cached_property
    def _mixing(self) -> Sparse:
        """From the levels' coefficients in `joint` to the effects."""
        pairs = zip(self.terms, self._mixes)
        parts = [sparse.kron(sparse.eye_array(term.n_levels), mix[None]) for term, mix in pairs]
        return sparse.csr_array(sparse.block_diag(parts))

    @cached_property
    def _averages(self) -> Array:
        """Columns on those coefficients: for each term and predictor, the average level; and then
        the same for the mean over the training rows."""
        each = [(run, np.eye(len(mix))) for run, mix in zip(self._runs, self._mixes)]
        halves = (
            [np.kron(by[run, None], eye) for run, eye in each] for by in (self.shares, self.means)
        )
        return np.hstack([block_diag(*half) for half in halves])

    @cached_property
    def _written_out(self) -> tuple[ModelBasis, Array]:
        design, whole = self.basis.design, self.basis.coef
        features, coef = list(design.features), [whole[rows] for rows in design.slices]
        for term, run in zip(self.terms, self._runs):
            if term.feature >= 0:
                own = term.as_feature(self.effects[run], self.shares[run])
                features[term.feature], coef[term.feature] = own
        constant = whole[0] - self.is_centred * (self._held_effects @ self.means)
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
        root = np.hstack([self.joint.basis_root, self.doubts[: self.joint.n_basis]])
        return replace(basis, root=basis.root @ root, n_doubts=self.doubts.shape[1])

    def _unseen(self, table: Array) -> Array:
        """What multiplies each term's average level."""
        return np.column_stack([t.multiplier(table) * (table[:, t.column] < 0) for t in self.terms])

    def _combinations(
        self, basis: Array, levels: Sparse, averages: Array, centring: float
    ) -> _Combinations:
        mixes = block_diag(*self._mixes)
        means = np.tile(-centring * mixes.sum(axis=0), (len(basis), 1))
        return _Combinations(basis, levels @ self._mixing, np.hstack([averages @ mixes, means]))

    def _level_variances(self, own: list[int]) -> Array:
        """Of each level's sum of coefficients in some terms, less the average level's."""
        identity = diagonal_matrix(np.ones(len(self.effects)))
        levels: Sparse = sum(identity[self._runs[i]] for i in own)
        averages = -np.isin(np.arange(len(self.terms)), own).astype(float)
        found = []
        for rows in blocks(self.terms[own[0]].n_levels, _BLOCK_ROWS):
            count = rows.stop - rows.start
            basis, each = np.zeros((count, self.joint.n_basis)), np.tile(averages, (count, 1))
            found.append(self.variance_of(self._combinations(basis, levels[rows], each, 0.0)))
        return np.maximum(np.concatenate(found), 0)

    def _times(self, right: Array) -> Array:
        return self.joint.times(right) + self.doubts @ (self.doubts.T @ right)

    @cached_property
    def _with_averages(self) -> tuple[Array, Array]:
        """The covariance of the averages with every coefficient, and with each other."""
        products = self._times(np.pad(self._averages, [(self.joint.n_basis, 0), (0, 0)]))
        return products, self._averages.T @ products[self.joint.n_basis :]

    def _apart(self, rows: _Combinations) -> tuple[Array, Array]:
        """The rows' loadings on the doubts; and P such that the averages A add A P' + P A'."""

        def times(right: Array) -> Array:
            return (
                rows.basis @ right[: self.joint.n_basis] + rows.levels @ right[self.joint.n_basis :]
            )

        return times(self.doubts), times(
            self._with_averages[0]
        ) + rows.averages @ self._with_averages[1] / 2


@dataclass(frozen=True)
class _Part(LevelPosterior):
    whole: Any = None

    is_centred = True
