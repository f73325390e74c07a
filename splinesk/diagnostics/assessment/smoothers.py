"""What is kept of a solution for its tests and its AIC: its algebra, without its rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.diagnostics.assessment.random_variances import (
    VAGUE,
    error_df,
    penalty_information,
    share_kept,
)
from splinesk.diagnostics.assessment.term_tests import (
    NOTHING_TO_TEST,
    Test,
    penalized_test,
    smooth_test,
)
from splinesk.diagnostics.averaging import Averaging
from splinesk.model.coefficients import Coefficients
from splinesk.problems.exact import ExactSolution
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.solvers.reduced.ridge import Ridge

_SITES_PER_DF, _FEWEST_SITES, _MOST_SITES = 6, 150, 1000  # at which an exact spline is examined
_ALIASED = 1e-9  # the share of a term's information below which the other terms have taken it all


class Algebra(Protocol):
    @property
    def n_terms(self) -> int: ...

    @property
    def least_variance(self) -> float:
        """The noise that rounding alone leaves, so that rounding is never significant."""

    def parametric_rank(self, term: int) -> int | None:
        """The number of a term's coefficients, if none of them is penalized."""

    def test(self, term: int, variance: float) -> Test:
        """That a term is zero, where the noise has this variance."""

    def coefficient_df(self) -> Array | None:
        """Of the error of each named coefficient; None where all have the df of the noise."""

    def choice_df(self, variance: float) -> float:
        """The df that choosing the penalties adds (Wood, Pya and Säfken 2016)."""


def algebra_of(solution: Any, in_basis: "type[InBasis]", t_df: float) -> Algebra:
    """Only references are taken here, so this costs a fit nothing."""
    model = solution.problem.model
    least = max(model.smoothing.criterion.resolution, 1e-300)
    if isinstance(solution, ExactSolution):
        sites, chose = solution.pooled.smoother.sites, _any_chosen(solution)
        df = solution.df - len(solution.pooled.pilot) - 1
        posterior, count = solution.posterior(), len(model.terms)
        return AtSites(posterior, sites.points, sites.weight, df, chose, count, least)
    ridge = solution.selection.ridge
    if isinstance(solution, ReducedSolution):
        is_chosen = np.isnan(solution.rule.fixed) & (solution.rule.df is None)
        is_chosen |= model.smoothing.is_searched
        design, count = solution.problem.design, len(model.terms)
        random = None
        if (is_random := solution.problem.is_random).any():
            terms = tuple(j for j, term in enumerate(model.terms) if term[-1]._random())
            estimated = np.flatnonzero(is_random & is_chosen)
            random = RandomPart(terms, estimated, solution.coefficients, t_df)
        own = design.feature_penalty
        kinds = random, _curves_by_level(solution.problem), Averaging.of(solution)
        return in_basis(ridge, is_chosen, solution.term_of, own, count, least, *kinds)
    is_chosen = (np.arange(len(ridge.rhos)) < len(ridge.rhos) - 1) & _any_chosen(solution)
    return InBasis(ridge, is_chosen, np.zeros(0), np.zeros(0), 0, least)


def _curves_by_level(problem: Any) -> dict[int, bool]:
    """The terms that give each level a curve, and whether each curve has a penalty to itself."""
    design, terms = problem.design, problem.model.terms
    parts = ((j, part.feature) for j, part in design.components)
    owners = {j for j, feature in parts if len(feature.margins) > 1 and feature.level_counts}
    return {j: terms[j][-1]._by() is not None for j in owners}


def _any_chosen(solution: Solution) -> bool:
    return not np.isnan(solution.penalties.score) and solution.problem.model.smoothing.df is None


@dataclass(frozen=True)
class RandomPart:
    """What the tests need of a model with random effects."""

    terms: tuple[int, ...]  # all the directions of such a term are alike, so none leads
    estimated: Array  # the positions of their penalties that were chosen
    coefficients: Coefficients
    t_df: float  # of the noise


@dataclass(frozen=True)
class InBasis:
    """The `Algebra` of a model in a finite basis."""

    ridge: Ridge
    is_chosen: Array  # of each penalty
    term_of: Array  # of each column
    own_penalties: Array  # those that the terms have without `select`
    n_terms: int
    least_variance: float
    random: RandomPart | None = None
    by_level: dict[int, bool] = field(default_factory=dict)
    averaging: Averaging | None = None

    def parametric_rank(self, term: int) -> int | None:
        groups = self.ridge.normal.groups[self.term_of == term]
        is_plain = self.random is None and not self._is_averaged(term)
        return len(groups) if (groups < 0).all() and is_plain else None

    def test(self, term: int, variance: float) -> Test:
        own = np.flatnonzero(self.term_of == term)
        if not len(own):
            return NOTHING_TO_TEST
        if self._is_averaged(term):
            test, sums = self._averaged.test(term, variance), self._averaged.ridge.sums
            # The noise was estimated from this fit's residuals, and not from that one's.
            squares, df = self.ridge.sums.rss - sums.rss, sums.df - self.ridge.sums.df
            return test._replace(left=(test.left[0] + squares, test.left[1] + df))
        information, gradient, follows = self._given_the_others(own)
        test = self._test(term, own, information, gradient)
        if self.random is None or (d := test.directions) is None:
            return test
        groups, weights = self.ridge.normal.groups[own], test.weights
        others = np.setdiff1d(self.random.estimated, groups)
        shares = self._shares(others, d.T @ follows, (d * (information @ d)).sum(axis=0))
        if term in self.random.terms:  # in a sum of so many squares, only the common error counts
            shares, weights = shares @ weights[:, None] / weights.sum(), np.ones(1)
        elif len(others) and (groups >= 0).any():
            test = test._replace(kept=share_kept(self.ridge, own, information, others, variance))
        return test._replace(df=error_df(self.ridge, others, shares, weights, self.random.t_df))

    def coefficient_df(self) -> Array | None:
        if (random := self.random) is None:
            return None
        coefficients, found = random.coefficients, []
        maps = [coefficients.raw_map(unit) for unit in np.eye(coefficients.n_predictors)]
        for _, contrast in coefficients.design.contrasts():
            rows = np.array([contrast @ each for each in maps])  # for each predictor that has it
            rows = rows[rows.any(axis=1)] if rows.any() else rows
            rows = np.pad(rows, ((0, 0), (0, len(self.term_of) - rows.shape[1])))
            moves, weights = self.ridge.factor.solve(rows.T).T, np.ones(len(rows))
            shares = self._shares(random.estimated, moves, (moves * rows).sum(axis=1))
            found.append(error_df(self.ridge, random.estimated, shares, weights, random.t_df))
        return np.array(found)

    def _is_averaged(self, term: int) -> bool:
        return self.averaging is not None and term in self.averaging.terms

    @cached_property
    def _averaged(self) -> "InBasis":
        assert self.averaging is not None
        return replace(self, ridge=self.averaging.refitted(self.ridge), averaging=None)

    def _shares(self, penalties: Array, moves: Array, variances: Array) -> Array:
        """What some penalties add to the variances of contrasts that so move the coefficients."""
        ridge = self.ridge
        return (ridge.normal.membership[penalties] * ridge.penalty) @ (moves**2).T / variances

    def _test(self, term: int, own: Array, information: Array, gradient: Array) -> Test:
        """The penalty that `select` adds is left off, as choosing it would bias the test."""
        normal = self.ridge.normal
        gram, coef = normal.gram[np.ix_(own, own)], self.ridge.coef[own]
        if not (is_seen := np.diag(information) > _ALIASED * np.diag(gram)).any():
            return NOTHING_TO_TEST
        score, df = information @ coef + gradient, self.ridge.column_df[own].sum()
        groups = normal.groups[own]
        penalty = self.ridge.penalty[own] * np.isin(groups, self.own_penalties)
        is_random = self.random is not None and term in self.random.terms
        is_by_level = term in self.by_level and penalty.any()
        if penalty.all() or len(set(groups[penalty > 0])) > 1 or is_random or is_by_level:
            information = information * is_seen * is_seen[:, None]
            groups = np.zeros_like(groups) if self.by_level.get(term) else groups
            return penalized_test(information, score, gradient, penalty, groups, df)
        root = _inverse_root(information + np.diag(penalty), np.diag(gram) + penalty)
        influence = root.T @ information @ root
        # The term's values are centred by taking out the intercepts, which come first.
        first = slice(normal.n_predictors)
        sums = normal.gram[first, own]
        centred = gram - sums.T @ np.linalg.solve(normal.gram[first, first], sums)
        variances, vectors = np.linalg.eigh(root.T @ centred @ root)
        components = (score @ root @ vectors) * np.sqrt(np.maximum(variances, 0))
        rank = 2 * np.trace(influence) - (influence**2).sum()
        step = root @ (score @ root) - coef  # zero, unless `select` has shrunk the fit
        left = step @ (2 * gradient - information @ step), np.trace(influence) - df
        test = smooth_test(variances[::-1], components[::-1], rank)
        return test._replace(left=left, directions=root @ vectors[:, ::-1][:, : len(test.weights)])

    def _given_the_others(self, own: Array) -> tuple[Array, Array, Array]:
        """The information and the gradient of some columns, with the others integrated out; and
        how every coefficient follows when one of theirs is moved.

        Nothing is found by subtracting the penalty, which may be 1e30 times the information.
        """
        ridge, normal = self.ridge, self.ridge.normal
        covariance, gram = self._products(own)
        scale = np.sqrt(np.diag(covariance[:, own]))[:, None]
        block = covariance[:, own] / scale / scale.T
        both = np.hstack([covariance @ gram, covariance]) / scale
        both = np.linalg.lstsq(block, both, rcond=None)[0] / scale
        information, follows = np.hsplit(both, [len(own)])
        information = (information + information.T) / 2
        gradient = normal.score[own] - (ridge.coef - normal.origin) @ gram
        return information, gradient, follows

    def _products(self, own: Array) -> tuple[Array, Array]:
        """Some rows of the covariance, and the same columns of the cross-products."""
        return self.ridge.root[own] @ self.ridge.root.T, self.ridge.normal.gram[:, own]

    def choice_df(self, variance: float) -> float:
        ridge, normal = self.ridge, self.ridge.normal
        chosen = np.flatnonzero(self.is_chosen[: normal.n_penalties])
        if not len(chosen):
            return 0.0
        pairs, u = np.ix_(chosen, chosen), normal.membership[chosen] * ridge.u
        uE, norms = ridge.shrunk(u), ridge.norms
        return _choice_df(
            motion=uE @ (u - uE).T / variance + (norms - ridge.cubes())[pairs] / 4,
            information=penalty_information(ridge, chosen),
            most=(ridge.traces - norms.sum(axis=1))[chosen],
        )


@dataclass(frozen=True)
class AtSites:
    """The `Algebra` of an exact spline, from its posterior at an even spread of its sites."""

    posterior: ExactPosterior
    sites: Array
    weight: Array  # of each site
    df: float  # of the smooth term, without the constant
    is_chosen: bool
    n_terms: int
    least_variance: float

    def parametric_rank(self, term: int) -> int | None:
        if term == 0:
            return None
        return int(self.posterior.transform[self.posterior.design.slices[term - 1]].any(0).sum())

    def test(self, term: int, variance: float) -> Test:
        assert term == 0, "only a curve without other terms is constrained and exact"
        variances, components = self._components
        kept = np.clip(variances, 0, 1)
        return smooth_test(variances, components, self.df + kept @ (1 - kept))

    def coefficient_df(self) -> None:
        return None

    def choice_df(self, variance: float) -> float:
        if not self.is_chosen:
            return 0.0
        kept, components = np.clip(self._components[0], 0, 1), self._components[1]
        lost = 1 - kept
        motion = lost**2 @ (components**2 / variance + kept / 4)
        information = (kept**2 * (lost > 1e-6)).sum() / 2 + VAGUE  # the null space tells nothing
        return _choice_df(np.array([[motion]]), np.array([[information]]), np.array([kept @ lost]))

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """The principal variances of the centred smooth, and the fit along each direction.

        Each site that is examined has the weight of its stretch, so the variances are the
        eigenvalues of the influence matrix.
        """
        n = len(self.sites)
        count = min(n, int(np.clip(_SITES_PER_DF * self.df, _FEWEST_SITES, _MOST_SITES)))
        ends = np.arange(count + 1) * n // count
        root = np.sqrt(np.add.reduceat(self.weight, ends[:-1]))
        rows = Functionals(self.sites[(ends[:-1] + ends[1:] - 1) // 2])
        function = self.posterior.posterior
        means = self.posterior.linear_means  # any fixed values would do, but for rounding
        linear = np.tile(np.zeros(0) if means is None else means, (count, 1))
        mean, covariance = function.mean(rows, linear), function.covariance(rows, linear)
        centring = np.diag(root) - np.outer(root, root**2) / (root @ root)
        variances, vectors = np.linalg.eigh(centring @ covariance @ centring.T)
        return variances[::-1], (centring @ (mean - mean[0]) @ vectors)[::-1]


def _inverse_root(matrix: Array, lengths: Array) -> Array:
    """A root of the pseudo-inverse, without the directions that are rounding beside `lengths`."""
    scale = np.sqrt(np.maximum(lengths, 1e-300))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    seen = values > 1e-13
    return vectors[:, seen] / np.sqrt(values[seen]) / scale[:, None]


def _choice_df(motion: Array, information: Array, most: Array) -> float:
    """The trace of the log penalties' covariance times the squared motion of the fit with them.

    A penalty's share is at most its trace of A - AA, beyond which the expansion does not hold.
    """
    shares = np.diag(np.linalg.solve(information, motion))
    return float(np.clip(shares, 0, np.maximum(most, 0)).sum())
