"""A solved model of terms in finite bases: its posterior, and what each term does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk.engine.family_parameters import FittedMeans
from splinesk.engine.residuals import Cells, Pattern, survey
from splinesk.engine.row_deviance import RowDeviance
from splinesk.exceptions import Note
from splinesk.likelihoods.families import Tweedie
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.model.coefficients import Coefficients
from splinesk.model.level_rows import Levels
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.whitening import correlation_logdet
from splinesk.problems.basis_size import MAX_SIZE
from splinesk.problems.posteriors import Uncertainty, posterior_of
from splinesk.problems.problem import BasisUse, Problem, Solution
from splinesk.problems.term_tables import term_tables
from splinesk.selection.criteria import Sums
from splinesk.solvers.covariance import Covariance, RootCovariance
from splinesk.solvers.reduced.demmler_reinsch import profile_of
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.passes import Block, Rows, predictor
from splinesk.solvers.reduced.penalty_search import Rule, Selection, chosen_penalties
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge
from splinesk.terms.base import TermBasis
from splinesk.terms.context import TermContext
from splinesk.terms.random import RandomTerm


class InBases(Problem, Protocol):
    """What a solution asks of its `ReducedProblem`."""

    @property
    def context(self) -> TermContext: ...

    @property
    def bases(self) -> list[TermBasis]: ...

    @property
    def design(self) -> PenalizedDesign: ...

    @property
    def levels(self) -> Levels | None: ...

    @property
    def cells(self) -> dict[int, Cells]: ...

    @property
    def plain_rows(self) -> Rows: ...

    @property
    def is_random(self) -> Array: ...

    @property
    def random_terms(self) -> tuple[RandomTerm, ...]: ...

    def solve(
        self, near: Solution | None = None, is_constrained: bool = False
    ) -> "ReducedSolution": ...


@dataclass(frozen=True)
class ReducedSolution(Solution):
    problem: InBases
    objective: RowDeviance
    rule: Rule
    selection: Selection
    coef: Array
    means: Array  # of the raw functions and any levels, over the rows
    n_iter: int
    root: Array | None = None  # of the covariance, where the estimate is not the penalized one
    inequalities: Inequalities | None = None
    score_variance: Any = None  # where that is not the information, as under class weights
    # For a refit at the penalties that the evidence chose: which those are, and the noise scale.
    was_chosen: Array | bool = False
    scale: float | None = None

    @property
    def ridge(self) -> Ridge:
        return self.selection.ridge

    @property
    def is_constrained(self) -> bool:
        return self.ridge.is_constrained

    @property
    def family(self) -> Likelihood:
        """The family, with its own parameters as estimated."""
        return self.objective.family

    @property
    def sums(self) -> Sums:
        return self.ridge.sums

    @property
    def term_df(self) -> Array:
        count = len(self.problem.model.terms)
        return np.bincount(self.term_of + 1, self.ridge.column_df, count + 1)[1:]

    @property
    def floats(self) -> float:
        size = len(self.coef)
        return self.n * getattr(self.objective.rows, "floats_per_row", size) + 10 * size**2

    @property
    def gml_variance(self) -> float:
        """The noise variance at which GML is judged: as estimated, or as known."""
        variance = self.dispersion or self.rule.criterion.variance
        return variance or self.ridge.sums.quad / max(self.n - self.null_dim, 1)

    @property
    def coefficients(self) -> Coefficients:
        return self.objective.coefficients

    @cached_property
    def raw_coef(self) -> Array:
        return self.coefficients.raw(self.coef)

    @cached_property
    def term_of(self) -> Array:
        """The term of each coefficient; -1 for an intercept."""
        return self.coefficients.repeated(self.coefficients.slot_terms)

    @cached_property
    def covariance(self) -> Covariance:
        """At unit noise and the chosen penalties."""
        return self._covariance_at(self.ridge) if self.root is None else RootCovariance(self.root)

    @property
    def random_columns(self) -> tuple[int, ...]:
        keys = (key for _, piece in self.problem.model.pieces for key in piece._random())
        return tuple(sorted(set(map(self.problem.context.find, keys))))

    @cached_property
    def basis_uses(self) -> dict[int, BasisUse]:
        problem, df, is_chosen, uses = self.problem, self.piece_df(), self.is_chosen(), {}
        for (i, cells), sums in zip(problem.cells.items(), self.residuals.cell_sums):
            if problem.bases[i].can_grow:
                name = problem.design.names[term := problem.model.pieces[i][0]]
                patterns = self._patterns(cells, sums, term, df[i])
                size, is_curve = problem.bases[i].size, len(cells.columns) == 1
                # The work grows with the coefficients of all the predictors that have the piece.
                is_largest = size * self._counts[term] >= MAX_SIZE
                uses[i] = BasisUse(name, size, df[i], is_chosen[i], patterns, is_curve, is_largest)
        return uses

    @property
    def is_final(self) -> bool:
        rounding = max(self.rule.criterion.resolution, EPS * self.objective.first.loss)
        return abs(self.residuals.deviance) <= rounding or self.selection.separated

    def deviance_under(self, other: Solution) -> float:
        if other.family == self.family:
            return self.residuals.deviance
        return survey(self.objective.rows, other.family, self.raw_coef, []).deviance

    @property
    def fitted_means(self) -> FittedMeans:
        """Under a family of one predictor."""
        assert isinstance(self.family, Family)
        return FittedMeans(self.objective.rows, self.family, self.raw_coef, self.df)

    def excess_scatter(self) -> float:
        """Tails heavier than the family's add more to that variance than to its likelihood."""
        if self.dispersion is None or not isinstance(self.family, Tweedie):
            return 1.0
        found, error = self.fitted_means.scatter(self.dispersion)
        return found / self.dispersion if found > self.dispersion + error else 1.0

    def marginal_deviance(self) -> float:
        """Minus twice the log of the likelihood behind (4.8.4) of Wahba (1990).

        It lacks terms in y and the weights alone. Under a family it is Laplace's approximation.
        """
        ridge, family, criterion = self.ridge, self.family, self.rule.criterion
        roughness, known = ridge.u @ ridge.u, criterion.variance
        quad = self.residuals.deviance + roughness + criterion.resolution + 1e-300
        misfit = quad / known if known else (self.n - self.null_dim) * np.log(quad)
        is_open = self.problem.model.estimates_parameters or not known
        if is_open and isinstance(family, Family) and family.has_density and not family.is_linear:
            means = self.fitted_means
            scale = known or self.dispersion or means.dispersion(quad / self.n, 1e-300, 30)
            misfit = roughness / scale - self.null_dim * np.log(scale)
            misfit -= 2 * replace(means, df=0.0).log_likelihood(scale)
        whitening = correlation_logdet(self.problem.model.correlation, self.n)
        return float(misfit + ridge.sums.logdet + ridge.normal.null_logdet + whitening)

    def penalty_df(self) -> Array:
        """What the columns of each penalty spend, in one predictor."""
        spent = self.ridge.column_df / self._counts[self.term_of]
        return self.ridge.normal.membership @ spent

    def piece_df(self) -> list[float]:
        """The df of each piece's fullest penalized part, and its polynomials."""
        design, df = self.problem.design, np.append(self.penalty_df(), 0.0)
        polynomials = np.array([part.unpenalized.shape[1] + 1 for _, part in design.components])
        parts = self._by_piece(df[design.feature_penalty] + polynomials)
        return [part.max(initial=0) for part in parts]

    def is_chosen(self) -> list[bool]:
        """Whether each piece has a penalty that the criterion chooses."""
        chosen = np.append(np.isnan(self.rule.fixed) & (self.rule.df is None), False)
        parts = self._by_piece(chosen[self.problem.design.feature_penalty])
        return [bool(part.any()) for part in parts]

    def row_variances(self) -> Callable[[Block], Array]:
        """Gives the predictor's variance at the rows of a block, at unit noise."""
        return self.coefficients.row_variances(self.covariance)

    def fitted_values(self) -> Array:
        return np.concatenate(self.problem.plain_rows.sum(partial(_values, self.raw_coef))[0])

    def posterior(self) -> Any:
        doubts, lowered = self._doubts
        wider = None
        if lowered.any():
            wider = self._covariance_at(solve_ridge(self.ridge.normal, self.ridge.rhos + lowered))
        spread = Uncertainty(self.covariance, doubts, self._remainder_factors(), wider)
        return posterior_of(self.family, self.coefficients, self.raw_coef, self.means, spread)

    def notes(self) -> tuple[Note, ...]:
        return self.problem.design.alias_notes(self.coefficients.identified)

    def details(self) -> dict[str, Any]:
        """Classes have a table of coefficients and of terms each."""
        problem, coefficients = self.problem, self.coefficients
        design, root = problem.design, self.covariance.basis_root
        if not problem.is_random.any():  # else the df of Student's t allow for not knowing lam
            root = np.hstack([root, self._doubts[0]])
        is_tied = self.family.n_predictors > 1 and problem.model.predictors is None
        sums = self.family.score_contrasts if is_tied else np.ones((1, self.family.n_predictors))
        raw = self.raw_coef.reshape(len(self.raw_coef), -1)[: design.basis.size]
        named = [
            design.coefficients(raw @ w, coefficients.raw_map(w) @ root, coefficients.identified)
            for w in sums
        ]
        terms = term_tables(
            problem.model, problem.context, coefficients, self.ridge, self.coef, sums
        )
        return {
            "coefficients": {"classes": named} if is_tied else named[0],
            "terms": {"classes": terms} if is_tied else terms[0],
            "penalty_names": tuple(penalty.name for penalty in design.penalties),
            "family": None if self.family.is_linear else self.family,
            "n_iter": self.n_iter,
            "random_columns": self.random_columns,
            "is_constrained": self.ridge.is_constrained,
        }

    @cached_property
    def _counts(self) -> Array:
        """Of the predictors that have each term."""
        return self.problem.design.in_predictor.sum(axis=1)

    def _covariance_at(self, ridge: Ridge) -> Covariance:
        """H; or H (M + P) H, where M is the score's variance and P the prior's precision."""
        diagonal = None if self.score_variance is None else ridge.penalty
        covariance = ridge.covariance(diagonal, self.score_variance)
        return covariance if self.inequalities is None else self.inequalities.pinned(covariance)

    def _patterns(self, cells: Cells, sums: Array, term: int, df: float) -> list[Pattern]:
        """At each coarseness, the clearest pattern in the residuals of any score with this term."""
        has_term = (self.family.score_contrasts != 0) @ self.problem.design.in_predictor[term]
        pearson = self.residuals.pearson / self.family.n_predictors
        each = (cells.patterns(own, df, self.n, pearson) for own in sums[has_term])
        return [max(patterns, key=lambda pattern: pattern.z) for patterns in zip(*each)]

    def _by_piece(self, by_feature: Array) -> list[Array]:
        ends = np.cumsum([len(basis.components) for basis in self.problem.bases], dtype=int)
        return np.split(by_feature, ends[:-1])

    def _remainder_factors(self) -> Array:
        """The factor on each feature's remainder. A regression spline has no prior at all."""
        design, factors = self.problem.design, []
        for feature, j in zip(design.basis.features, design.feature_penalty):
            has_rest = j >= 0 and feature.remainder is not None
            if has_rest and feature.remainder and not feature.remainder.is_exact:
                has_rest = self.rule.fixed[j] != -np.inf
            factors.append(np.exp(-self.ridge.rhos[j]) if has_rest else 0.0)
        return np.array(factors)

    @cached_property
    def _doubts(self) -> tuple[Array, Array]:
        """Columns for the variance that having to choose the penalties adds; and, for penalties
        on many levels, how far to lower their logs in the covariance instead.

        A weak effect is often smoothed away, and intervals at the chosen penalties would then be
        far too narrow. Least squares and the exact model keep the textbook intervals.
        """
        ridge, rule, model = self.ridge, self.rule, self.problem.model
        parts, lowered = [np.zeros((len(ridge.coef), 0))], np.zeros(len(ridge.rhos))
        is_exact = any(model.n_basis(piece) == "all" for _, piece in model.pieces)
        is_regular = not (rule.df or ridge.is_constrained or self.selection.separated)
        is_wanted = not model.family.is_linear
        if is_regular and is_wanted and not is_exact and not self.is_final:
            # The posterior's own scale: at a smaller one, a few huge rows would pass for signal.
            variance = self.scale or self.gml_variance * self.excess_scatter()
            gml = replace(rule.criterion, name="gml", variance=variance)
            fixed = rule.fixed.copy()
            fixed[np.flatnonzero(self.was_chosen)] = np.nan
            chosen = chosen_penalties(ridge.normal, replace(rule, fixed=fixed))
            for j in np.flatnonzero(chosen):
                profile = profile_of(ridge, np.arange(len(chosen)) == j)
                columns, lowered[j] = profile.smoothing_uncertainty(gml)
                parts.append(columns)
        return np.hstack(parts), lowered


def _values(coef: Array, block: Block) -> tuple[list[Array]]:
    return ([predictor(coef, block)],)  # lists add by joining
