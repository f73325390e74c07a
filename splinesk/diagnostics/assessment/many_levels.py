"""The `Algebra` of a model with many levels, whose matrices cannot be formed."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk.diagnostics.assessment.random_variances import error_df
from splinesk.diagnostics.assessment.smoothers import InBasis
from splinesk.diagnostics.assessment.term_tests import NOTHING_TO_TEST, Test, detectable_variance
from splinesk.solvers.levels.ridge import LevelRidge

_UNSEEN = 1e-6  # df, at a variance that should be clear: the other terms have taken the levels


@dataclass(frozen=True)
class BesideLevels(InBasis):
    ridge: LevelRidge

    def test(self, term: int, variance: float) -> Test:
        """For levels it is `penalized_test`, from fits at other penalties in place of eigenvalues.

        Many weights are as good as equal ones with the same sum and sum of squares. A line that the
        term brings along stays in the model.
        """
        ridge, normal = self.ridge, self.ridge.normal
        own = normal.is_of_levels & (normal.membership @ (self.term_of == term) > 0)
        if not own.any():
            return super().test(term, variance)
        lengths, rhos = normal.gram.diagonal(), ridge.rhos.copy()
        for j in np.flatnonzero(own):
            if least := detectable_variance(lengths[normal.groups == j]):
                rhos[j] = min(rhos[j], -np.log(least))
        tested, without, free = (
            LevelRidge.of(normal, np.where(own, rho, rhos)) for rho in (rhos, np.inf, -np.inf)
        )
        total = (normal.group_sizes - tested.traces) @ own
        squares = total - (tested.traces - tested.norms @ own) @ own
        if not (total > _UNSEEN and squares > 0):
            return NOTHING_TO_TEST
        count = max(round(total**2 / squares), 1)
        columns = own @ normal.membership > 0
        left = ridge.sums.quad - ridge.u[columns] @ ridge.u[columns] - free.sums.quad
        spare = (free.column_df - ridge.column_df)[columns].sum()
        statistic = without.sums.quad - tested.sums.quad
        assert self.random is not None
        others = np.setdiff1d(self.random.estimated, np.flatnonzero(own))
        shares = (tested.norms @ own)[others, None] / (total - squares)
        df = error_df(ridge, others, shares, np.ones(1), self.random.t_df)
        return Test((statistic,), np.full(count, total / count), (left, spare), df=df)

    def _products(self, own: Array) -> tuple[Array, Array]:
        picked = np.zeros((len(self.term_of), len(own)))
        picked[own, np.arange(len(own))] = 1.0
        return self.ridge.factor.solve(picked).T, self.ridge.normal.gram @ picked
