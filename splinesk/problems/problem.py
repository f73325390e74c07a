"""What `fit_model` needs of a solver: a prepared problem, and its solution."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.engine.residuals import Pattern, Residuals
from splinesk.exceptions import Note
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.model.specification import Specification
from splinesk.results.posterior import Posterior
from splinesk.selection.criteria import Sums
from splinesk.selection.search import Limit
from splinesk.solvers.reduced.penalty_search import Selection

_SMALL = 500_000  # numbers


class Problem(Protocol):
    """A model prepared on some rows: its bases, and whatever else does not depend on y."""

    @property
    def model(self) -> Specification: ...

    @property
    def data(self) -> Data: ...

    @property
    def is_exact(self) -> bool: ...

    def solve(self, near: "Solution | None" = None) -> "Solution":
        """Choose the penalties that are not given, and fit; `near` is a solution to start from."""

    def resized(self, sizes: dict[int, int]) -> "Problem":
        """The same problem with larger bases, by the keys of `Solution.basis_uses`."""

    def with_data(self, model: Specification, data: Data) -> "Problem":
        """The same bases for other smoothing and data, keeping all the work that still holds."""


@dataclass(frozen=True)
class Penalties:
    """The smoothing parameters of a solution in the user's units, and how they were found."""

    lam: Array
    path: dict[str, Array]  # lam, df, score and exact, for each value tried
    score: float = np.nan  # of the criterion; NaN where none was consulted
    limit: Limit = None  # what stopped the search, if the criterion did not
    converged: bool = True

    @classmethod
    def of(cls, selection: Selection, given: Array, n: int) -> "Penalties":
        """From a search in a finite basis. A penalty with no columns counts as infinite."""
        ridge, count = selection.ridge, len(given)
        is_empty = ridge.normal.membership[:count].sum(axis=1) == 0

        def lam(rhos: Array) -> Array:
            chosen = np.where(is_empty, np.inf, np.exp(rhos[..., :count]) / n)
            return np.where(np.isnan(given), chosen, given)

        tried = selection.path or [(ridge.rhos, ridge.sums.df, selection.score)]
        rhos, df, scores = map(np.array, zip(*tried))
        path = {"lam": lam(rhos), "df": df, "score": scores, "exact": np.ones(len(df), bool)}
        score = float(selection.score)
        return cls(lam(ridge.rhos), path, score, selection.limit, selection.converged)


@dataclass(frozen=True)
class BasisUse:
    """How far a fit draws on one automatic basis, and what it leaves in the residuals there."""

    name: str
    size: int
    df: float
    is_chosen: bool  # whether the criterion sets its penalty
    patterns: list[Pattern]  # empty where the residuals cannot be laid out along the basis
    is_curve: bool  # whether it is a function of one column
    is_largest: bool = False


@dataclass(frozen=True)
class Solution:
    """A problem, solved. Each solver adds what it needs to give the posterior."""

    problem: Problem
    penalties: Penalties
    n: int
    null_dim: int
    df: float
    residuals: Residuals
    # As estimated beside the penalties, by the family's likelihood; None if it was not.
    dispersion: float | None = field(default=None, kw_only=True)
    # Under constraints: the fit without them, which measures the noise and can contradict them.
    free: "Solution | None" = field(default=None, kw_only=True)

    @property
    def family(self) -> Likelihood:
        """With its own parameters as estimated."""
        return self.problem.model.family

    @property
    def sums(self) -> Sums:
        """Of the last least-squares problem, at these penalties."""
        raise NotImplementedError

    @property
    def term_df(self) -> Array:
        """By default the terms after the first are unpenalized, and count as 1."""
        others = np.ones(max(len(self.problem.model.terms) - 1, 0))
        return np.r_[self.df - self.null_dim + 1, others]

    @property
    def is_constrained(self) -> bool:
        """Whether any inequality is active."""
        return False

    @property
    def basis_uses(self) -> dict[int, BasisUse]:
        """One entry for each basis that could grow."""
        return {}

    @property
    def is_final(self) -> bool:
        """Whether the fit leaves nothing that a larger basis could explain."""
        return True

    @property
    def is_small(self) -> bool:
        """Whether a model may hold on to this solution and its rows, for its advice to wait."""
        data = self.problem.data
        return data.is_local and data.n * data.table.shape[1] + self.floats < _SMALL

    @property
    def floats(self) -> float:
        """About how many numbers it holds, beside the data."""
        return np.inf

    @property
    def shape_df(self) -> float:
        """The degrees of freedom, beyond `df`, that went into choosing an adaptive penalty."""
        return 0.0

    def excess_scatter(self) -> float:
        """How many times the score's variance exceeds what the estimated dispersion implies."""
        return 1.0

    def deviance_under(self, other: "Solution") -> float:
        """The deviance of this fit in the family of another solution."""
        return self.residuals.deviance

    def fitted_values(self) -> Array:
        """Of one predictor, at the rows of a problem in memory, in their own order."""
        raise NotImplementedError

    def posterior(self) -> Posterior:
        """The fitted function, with its covariance at unit noise."""
        raise NotImplementedError

    def notes(self) -> tuple[Note, ...]:
        """What the user should know, beyond how the search for the penalties ended."""
        raise NotImplementedError

    def details(self) -> dict[str, Any]:
        """The optional fields of `Fit` that this kind of model has."""
        raise NotImplementedError


def log_penalties(lam: Array, n: int) -> Array:
    """The log of n times each lam, which is how the solvers count a penalty."""
    with np.errstate(divide="ignore"):
        return np.log(lam * n)


def check_df(df: float, low: int, high: int) -> None:
    """Refuse a target df that no penalty can give."""
    if not low <= df <= high:
        raise ValueError(
            f"df must lie between {low}, the size of the unpenalized part, and {high}, the most "
            f"that these data and this basis allow; got {df:g}."
        )
