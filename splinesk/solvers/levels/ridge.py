"""The penalized solution with many levels, and its profiles, for the usual search to work on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from splinesk._arrays import Array
from splinesk.selection.criteria import Criterion
from splinesk.solvers.levels.covariance import LevelCovariance
from splinesk.solvers.levels.elimination import BlockElimination
from splinesk.solvers.levels.gram import LevelGram
from splinesk.solvers.levels.traces import Traces
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch, Press, profile_of
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.refitted import Refitted
from splinesk.solvers.reduced.ridge import FactoredRidge, Ridge, solve_ridge
from splinesk.solvers.reduced.ridge_profile import scan_grid

LEAST_LEVEL_PENALTY = 1e-10  # of a level's weight; with less, aliased levels spoil the df
_STEP = 3.0  # between the log penalties of a scan; one direction is shrunk away over about twice it
_NARROW = 0.3  # the deviation of a log penalty, below which its posterior is as good as normal
_HEAVIEST = 0.4  # the share of a posterior that one point of its grid may hold
_OFF_THE_PLATEAU = 10.0  # df of some levels, with which GML has a slope to follow
_REFINEMENTS = 8
_DIRECTIONS = 3  # that hold the shifts of the coefficients, which lie along one smooth curve


@dataclass(frozen=True)
class LevelEquations(NormalEquations):
    gram: LevelGram  # type: ignore[assignment]

    @cached_property
    def is_of_levels(self) -> Array:
        """Marks the penalties of the levels."""
        return self.membership[:, len(self.gram.basis) :].sum(axis=1) > 0

    def clip(self, rhos: Array) -> Array:
        floors = np.where(self.is_of_levels, self.scales[2] + np.log(LEAST_LEVEL_PENALTY), -np.inf)
        return np.maximum(super().clip(rhos), floors)


@dataclass(frozen=True)
class LevelRidge(FactoredRidge):
    normal: LevelEquations
    factor: BlockElimination

    @staticmethod
    def factorizer(normal: Any) -> Any:
        return BlockElimination.of

    def covariance(self, diagonal: Array | None = None, gram: Any = None) -> LevelCovariance:
        if diagonal is None:
            return LevelCovariance.of(self.factor)
        return LevelCovariance.sandwich(self.factor, diagonal, gram)

    def is_well_placed(self, penalty: int) -> bool:
        """Levels are all alike under their prior, so no second scale can hide among them."""
        spent = self.normal.membership[penalty] @ self.column_df
        return bool(self.normal.is_of_levels[penalty] and spent > _OFF_THE_PLATEAU)

    def _with_bare_groups(self, df: Array) -> Array:
        return df  # the levels have a floor of their own, and their rank would take a dense matrix

    @cached_property
    def norms(self) -> Array:
        return self._traces.norms()

    def cubes(self) -> Array:
        return self._traces.cubes()

    @cached_property
    def _traces(self) -> Traces:
        return Traces(self.factor, self.penalty, self.normal.membership)


@solve_ridge.register
def _solve(normal: LevelEquations, rhos: Array) -> Ridge:
    return LevelRidge.of(normal, rhos)


@profile_of.register
def _profile(ridge: LevelRidge, penalties: Array, press: Press | None = None) -> Any:
    if (penalties & ridge.normal.is_of_levels).any():
        return _OfLevels(ridge, penalties, press)
    return _OfBasis.of(ridge, penalties, press)


class _OfBasis(DemmlerReinsch):
    @staticmethod
    def _small_shares(ridge: Ridge, moving: Array, columns: Array) -> None:
        """That would need the cross-products with every level."""


class _OfLevels(Refitted):
    def grid(self) -> Array:
        _, typical, largest = self._scales
        return scan_grid(typical.min() - 3 * _STEP, largest.max() + 2 * _STEP, _STEP)

    def smoothing_uncertainty(self, criterion: Criterion) -> tuple[Array, float]:
        """As in `DemmlerReinsch`. What each level gains in variance has no low rank, so it comes
        from the one rho that gives a typical level its mean variance."""
        rhos, deviances, shifts = self._other_fits(criterion)
        weight = softmax(-deviances / 2)
        shifts *= np.sqrt(weight / (criterion.variance or 1.0))
        typical = np.exp((self.ridge.normal.scales[1] - self.ridge.rhos)[self.penalties].mean())
        variances = weight / (typical + np.exp(rhos))
        factor = variances @ np.exp(rhos) / variances.sum()
        main = np.linalg.eigh(shifts.T @ shifts)[1][:, -_DIRECTIONS:]
        return shifts @ main, min(np.log(factor), 0.0)

    def _other_fits(self, criterion: Criterion) -> tuple[Array, Array, Array]:
        """Points that stand for rho's posterior, -2 times their log weights, and their shifts."""
        jet, moving = criterion.deviance(self.ridge.gml_jets()), self.penalties.astype(float)
        slope, curvature = jet.gradient @ moving + 1, moving @ jet.hessian @ moving
        if curvature > max(2 / _NARROW**2, abs(slope)):
            rhos = -slope / curvature + np.sqrt(2 / curvature) * np.array([-1, 1])
            shifts = np.array([self._at(rho).coef - self.ridge.coef for rho in rhos]).T
            return rhos, np.zeros(2), shifts
        fits, new = {}, self.grid()[:-1]
        new = np.r_[new, new[-1] + _STEP * np.arange(1, 3)]
        for _ in range(_REFINEMENTS):
            for rho in new:
                ridge = self._at(rho)
                fits[rho] = criterion.deviance(ridge.sums) + rho, ridge.coef - self.ridge.coef
            rhos = np.array(sorted(fits))
            deviances = np.array([fits[rho][0] for rho in rhos]) - 2 * np.log(np.gradient(rhos))
            k = deviances.argmin()
            if _HEAVIEST * np.exp((deviances[k] - deviances) / 2).sum() > 1:
                break
            new = np.setdiff1d((rhos[max(k - 1, 0) : k + 2] + rhos[k]) / 2, rhos)
        return rhos, deviances, np.array([fits[rho][1] for rho in rhos]).T
