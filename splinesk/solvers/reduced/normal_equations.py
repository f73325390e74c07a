"""A loss as a quadratic in the coefficients, which is all that a search for penalties sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from splinesk._arrays import Array

_OF_THE_COLUMNS = ("null_dim", "membership", "group_sizes", "scales")


@dataclass(frozen=True)
class NormalEquations:
    """The loss as a quadratic: loss - 2 score'd + d'gram d, where d = coef - origin."""

    n: int
    gram: Array
    score: Array
    loss: float
    origin: Array
    groups: Array  # the penalty of each column; -1 for none
    n_penalties: int
    null_logdet: float = 0.0
    lengths: Array | None = None  # sets the range of the penalties, in place of the diagonal
    n_predictors: int = 1  # of a row; the first so many columns are their intercepts

    @cached_property
    def null_dim(self) -> int:
        return int((self.groups < 0).sum())

    @cached_property
    def membership(self) -> Array:
        """Shape (penalties, columns), of zeros and ones."""
        return (self.groups == np.arange(self.n_penalties)[:, None]).astype(float)

    @cached_property
    def group_sizes(self) -> Array:
        return self.membership.sum(axis=1)

    @cached_property
    def scales(self) -> Array:
        """Three rows: the log penalties that halve each group's roughest column, a typical one,
        and its smoothest."""
        scales = np.zeros((3, self.n_penalties))
        lengths = self.lengths
        lengths = self.gram.diagonal() if lengths is None else lengths
        for j in range(self.n_penalties):
            if len(own := np.sort(lengths[(self.groups == j) & (lengths > 0)])):
                scales[:, j] = np.log(own[[0, len(own) - 1 - min(len(own) // 3, 12), -1]])
        return scales

    @property
    def weight_share(self) -> float:
        """The total working weight over what it was at the start. Separation drives it to zero."""
        if self.lengths is None:
            return 1.0
        return sum(self.gram.diagonal()[: self.n_predictors]) / self.n_predictors / self.lengths[0]

    def intercept_rows(self) -> Array:
        """T, such that gram - T'T holds the cross-products of the centred columns."""
        rows = np.array([self.gram[k] for k in range(self.n_predictors)])
        return np.linalg.solve(np.linalg.cholesky(rows[:, : len(rows)]), rows)

    def moved(self, gram: Array, score: Array, loss: float, origin: Array) -> "NormalEquations":
        """The quadratic about another origin. It shares what is known of the columns."""
        moved = replace(self, gram=gram, score=score, loss=loss, origin=origin)
        if self.lengths is not None:
            vars(moved).update({name: getattr(self, name) for name in _OF_THE_COLUMNS})
        return moved

    def clip(self, rhos: Array) -> Array:
        """Bring zero and infinite penalties to finite ones that equal them to rounding."""
        return np.minimum(np.maximum(rhos, self.scales[0] - 40), self.scales[2] + 70)

    def loss_at(self, coef: Array) -> float:
        change = coef - self.origin
        return max(self.loss - change @ (2 * self.score - self.gram @ change), 0.0)
