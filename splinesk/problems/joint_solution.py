"""A solved model with several linear predictors a row, told as one score for each class."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.joint_loss import JointLoss
from splinesk.engine.residuals import Cells, Pattern
from splinesk.problems.basis_size import MAX_SIZE
from splinesk.problems.problem import BasisUse
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.class_posterior import ClassScores


@dataclass(frozen=True)
class JointSolution(ReducedSolution):
    objective: JointLoss

    @cached_property
    def basis_uses(self) -> dict[int, BasisUse]:
        """The work grows with the coefficients of all the predictors, so the limit counts those."""
        uses, count = super().basis_uses, self.family.n_predictors
        return {i: replace(u, is_largest=u.size * count >= MAX_SIZE) for i, u in uses.items()}

    def posterior(self) -> Any:
        design, uncertainty = self.problem.design, self._smoothing_uncertainty()[0]
        transform = self.objective.transform
        return ClassScores(
            design=design.basis,
            coef=self._by_class(self.coef) @ transform.T,
            root=transform @ self._by_class(np.hstack([self.root, uncertainty])),
            rest=self._remainder_factors(),
            means=self.means,
            owners=design.owners,
        )

    def details(self, posterior: Any) -> dict[str, Any]:
        """The coefficients and the terms have a table for each class."""
        design, identified = self.problem.design, self.objective.identified
        kept = slice(self.root.shape[1] if self.problem.is_random.any() else None)
        pairs = zip(posterior.coef, posterior.root[:, :, kept])
        return {
            "coefficients": {"classes": [design.coefficients(*p, identified) for p in pairs]},
            "terms": {"classes": self._class_tables()},
            "penalty_names": tuple(penalty.name for penalty in design.penalties),
            "family": self.family,
            "n_iter": self.n_iter,
            "random_columns": self.random_columns,
        }

    def _patterns(self, cells: Cells, sums: Array, df: float) -> list[Pattern]:
        """At each coarseness, the clearest pattern in any class's residuals."""
        pearson = self.residuals.pearson / self.family.n_predictors
        each = (cells.patterns(own, df, self.n, pearson) for own in sums)
        return [max(patterns, key=lambda pattern: pattern.z) for patterns in zip(*each)]

    def _by_class(self, values: Array) -> Array:
        """Turn the first axis, over the coefficients, into two: the classes and the columns."""
        contrasts = self.objective.family.contrasts
        split = values.reshape(-1, contrasts.shape[1], *values.shape[1:])
        return np.tensordot(contrasts, split, (1, 1))

    def _class_tables(self) -> list[dict[str, Any]]:
        """The figures of each class's terms. Their df and roughness add up to the model's."""
        ridge, count = self.ridge, self.family.n_predictors
        size = len(self.coef) // count
        root = ridge.root.reshape(size, count, -1)
        contrasts = self.objective.family.contrasts
        variances = np.einsum("ka,jab,kb->kj", contrasts, root @ root.swapaxes(1, 2), contrasts)
        # Each column's df is divided as the diagonal of the influence on the scores divides it.
        shares = np.maximum(count / (count + 1) - ridge.penalty[::count] * variances, 1e-300)
        df = shares / shares.sum(axis=0) * ridge.column_df.reshape(size, count).sum(axis=1)
        gram = np.einsum("iaja->ij", ridge.normal.gram.reshape(size, count, size, count))
        return [
            self._term_table(gram, *own) for own in zip(self._by_class(self.coef), df, strict=True)
        ]
