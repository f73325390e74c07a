"""Iteratively reweighted least squares at given penalties (Wahba 1990, section 9.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.families import Family
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced import passes
from splinesk.solvers.reduced.passes import Block, Rows
from splinesk.solvers.reduced.ridge import NormalEquations, Ridge
from splinesk.solvers.reduced.tuning import Goal

_RUNAWAY = 1e5  # growth in a coefficient's variance that shows it is heading for infinity
_PRIOR_STD = 5.0  # of the prior that then holds the unpenalized coefficients, on the link scale


@dataclass(frozen=True)
class Start:
    level: float  # about the mean of y
    predictor: Callable[[Block], Array] | None = None
    rhos: Array | None = None


class Separated(Exception):
    """Some unpenalized coefficient has no finite estimate."""


class Irls:
    """Holds the deviance, expanded about the latest coefficients.

    `transform` gives the model's columns in the raw basis, the constant first. Unpenalized columns
    that earlier ones explain are dropped.
    """

    def __init__(
        self, rows: Rows, transform: Array, groups: Array, family: Family, goal: Goal, start: Start
    ) -> None:
        self.rows, self.family, self.goal = rows, family, goal
        self.ridge: Callable[[NormalEquations, Array], Ridge] = Ridge
        self.n_iter, self.converged, self.has_prior = 0, True, False
        level = _guess(family, start.level, np.array([start.level]))[0]
        guess = None
        if not family.is_linear:
            guess = start.predictor or partial(_first, family, start.level)
        products = passes.cross_products(rows, family, level * transform[:, 0], guess)
        gram = transform.T @ products.gram @ transform
        is_null = groups < 0
        self.identified = kept = ~is_null
        kept[is_null] = independent_columns(gram[np.ix_(is_null, is_null)])
        self.transform = transform[:, kept]
        self.totals = products.totals
        self.first = self.normal = NormalEquations(
            n=rows.n,
            gram=gram[np.ix_(kept, kept)],
            score=products.score @ self.transform,
            loss=products.pearson,
            origin=level * (np.arange(kept.sum()) == 0),
            groups=groups[kept],
            n_penalties=len(goal.fixed),
            null_logdet=np.linalg.slogdet(gram[np.ix_(kept & is_null, kept & is_null)])[1],
            lengths=np.diag(gram)[kept],
        )
        self.deviance, self.pearson = np.inf, products.pearson

    def converge(self, rhos: Array, tolerance: float = 1e-9) -> Ridge:
        """Step until the gain is below the tolerance. The result's loss is the criterion's own."""
        ridge = self.ridge(self.normal, rhos)
        for _ in range(self.goal.max_iter):
            if self.gain(ridge) < tolerance + 1e-21 * self.rows.n or not self.step(ridge):
                break
            ridge = self.ridge(self.normal, rhos)
        self.converged = self.gain(ridge) < max(tolerance, 1e-4)
        loss = self.pearson if self.goal.criterion.name == "gcv_pearson" else self.deviance
        ridge.normal = replace(ridge.normal, loss=loss)
        return ridge

    def gain(self, ridge: Ridge) -> float:
        """The fall in penalized deviance that a step promises, in units of the dispersion."""
        if not np.isfinite(self.deviance):
            return np.inf
        normal = ridge.normal
        gain = (ridge.coef - normal.origin) @ (normal.score - ridge.penalty * normal.origin)
        estimate = max(self.pearson, 1e-14 * self.first.loss) / normal.n
        noise = self.goal.criterion.variance or estimate
        return gain / noise if gain > 0 else 0.0

    def step(self, ridge: Ridge) -> bool:
        """Move towards the solution, halving the step until the penalized deviance falls."""
        self.n_iter += 1
        self._watch_for_separation()
        state = self.normal, self.deviance, self.pearson
        origin = self.normal.origin
        before = self.deviance + ridge.penalty @ origin**2
        step = ridge.coef - origin
        for _ in range(30):
            self.expand(origin + step)
            after = self.deviance + ridge.penalty @ self.normal.origin**2
            if np.isfinite(after) and after <= before + 1e-13 * abs(before):
                return True
            step /= 2
        if not np.isfinite(before):
            raise ValueError(
                "No valid means could be found: the link allows values that the family does not. "
                "Use the family's default link."
            )
        self.normal, self.deviance, self.pearson = state
        return False

    def expand(self, coef: Array) -> None:
        """One pass over the rows. Impossible means leave an infinite deviance."""
        products = passes.cross_products(self.rows, self.family, self.transform @ coef)
        self.deviance, self.pearson = products.deviance, products.pearson
        if not np.isfinite(products.gram.sum() + products.pearson):
            self.deviance = np.inf
            return
        gram = self.transform.T @ products.gram @ self.transform
        score = products.score @ self.transform
        self.normal = replace(self.first, gram=gram, score=score, loss=self.pearson, origin=coef)

    def restart_with_prior(self) -> None:
        """Put a weak prior on every unpenalized coefficient but the intercept."""
        goal = self.goal
        groups = self.first.groups.copy()
        count = self.first.n_penalties
        groups[1:][groups[1:] < 0] = count
        noise = goal.criterion.variance or self.first.loss / self.rows.n
        fixed = np.r_[goal.fixed, np.log(noise / _PRIOR_STD**2)]
        guarded = np.append(np.resize(goal.guarded, count), False)
        self.goal = replace(goal, fixed=fixed, guarded=guarded)
        self.first = self.normal = replace(self.first, groups=groups, n_penalties=count + 1)
        self.deviance, self.has_prior, self.converged = np.inf, True, True

    def _watch_for_separation(self) -> None:
        is_constrained = self.ridge is not Ridge
        if self.has_prior or is_constrained or self.n_iter < 5 or self.first.null_dim == 1:
            return
        null = np.ix_(*[self.first.groups < 0] * 2)
        information = np.linalg.solve(self.first.gram[null], self.normal.gram[null])
        if np.linalg.eigvals(information).real.min() < 1 / _RUNAWAY:
            raise Separated


def _guess(family: Family, level: float, y: Array) -> Array:
    return family.link(family.start(y, level))


def _first(family: Family, level: float, block: Block) -> Array:
    return _guess(family, level, block.y)
