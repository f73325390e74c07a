"""A solved model of terms in finite bases: its posterior, and what each term does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk.engine.family_parameters import FittedMeans
from splinesk.engine.residuals import Cells, Pattern, survey
from splinesk.engine.row_deviance import RowDeviance
from splinesk.likelihoods.families import Tweedie
from splinesk.likelihoods.family import Family
from splinesk.problems.problem import BasisUse, Solution
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.solvers.linalg import covariance_root, squared_lengths
from splinesk.solvers.reduced.demmler_reinsch import profile_of
from splinesk.solvers.reduced.passes import Block
from splinesk.solvers.reduced.penalty_search import Rule, Selection, chosen_penalties
from splinesk.solvers.reduced.ridge import Ridge


@dataclass(frozen=True)
class ReducedSolution(Solution):
    problem: Any  # a `ReducedProblem`
    objective: RowDeviance
    rule: Rule
    selection: Selection
    coef: Array  # of the loss's columns
    root: Array  # their covariance is root root', at unit noise and the chosen penalties
    means: Array  # of the raw functions, over the rows
    n_iter: int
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
    def family(self) -> Family:
        """The family, with its own parameters as estimated."""
        return self.objective.family

    @property
    def floats(self) -> float:
        size = len(self.coef)
        return self.n * getattr(self.objective.rows, "floats_per_row", size) + 10 * size**2

    @property
    def gml_variance(self) -> float:
        """The noise variance at which GML is judged: as estimated, or as known."""
        variance = self.dispersion or self.rule.criterion.variance
        return variance or self.ridge.sums.quad / max(self.n - self.null_dim, 1)

    @cached_property
    def raw_coef(self) -> Array:
        return self.objective.raw(self.coef)

    @cached_property
    def term_of(self) -> Array:
        """The term of each coefficient; -1 for the intercept."""
        columns = self.problem.design.term_of[self.objective.identified]
        return np.repeat(columns, self.family.n_predictors)

    @property
    def random_columns(self) -> tuple[int, ...]:
        keys = (key for _, piece in self.problem.model.pieces for key in piece._random())
        return tuple(sorted(set(map(self.problem.context.find, keys))))

    @cached_property
    def basis_uses(self) -> dict[int, BasisUse]:
        problem, df, is_chosen, uses = self.problem, self.piece_df(), self.is_chosen(), {}
        for (i, cells), sums in zip(problem.cells.items(), self.residuals.cell_sums):
            if problem.bases[i].can_grow:
                name = problem.design.names[problem.model.pieces[i][0]]
                patterns = self._patterns(cells, sums, df[i])
                size, is_curve = problem.bases[i].size, len(cells.columns) == 1
                uses[i] = BasisUse(name, size, df[i], is_chosen[i], patterns, is_curve)
        return uses

    @property
    def is_final(self) -> bool:
        rounding = max(self.rule.criterion.resolution, EPS * self.objective.first.loss)
        return self.residuals.deviance <= rounding or self.selection.separated

    def deviance_under(self, other: Any) -> float:
        if getattr(other, "family", self.family) == self.family:
            return self.residuals.deviance
        return survey(self.objective.rows, other.family, self.raw_coef, []).deviance

    def excess_scatter(self) -> float:
        """Tails heavier than the family's add more to that variance than to its likelihood."""
        if self.dispersion is None or not isinstance(self.family, Tweedie):
            return 1.0
        means = FittedMeans(self.objective.rows, self.family, self.raw_coef, self.df)
        found, error = means.scatter(self.dispersion)
        return found / self.dispersion if found > self.dispersion + error else 1.0

    def piece_df(self) -> list[float]:
        """The df of each piece's fullest penalized part, and its polynomials."""
        design = self.problem.design
        df = np.append(self.ridge.normal.membership @ self.ridge.column_df, 0.0)
        df /= self.family.n_predictors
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
        return partial(_row_variances, self.objective.transform @ self.root)

    def with_score_variance(self, variance: Array) -> "ReducedSolution":
        """With the covariance H (M + P) H, where M is that variance and P the prior's precision."""
        root, middle = self.ridge.root, variance + np.diag(self.ridge.penalty)
        return replace(self, root=root @ covariance_root(root.T @ middle @ root))

    def posterior(self) -> BasisPosterior:
        design, uncertainty = self.problem.design, self._smoothing_uncertainty()[0]
        return BasisPosterior(
            design=design.basis,
            coef=self.raw_coef,
            root=self.objective.transform @ np.hstack([self.root, uncertainty]),
            rest=self._remainder_factors(),
            means=self.means,
            owners=design.owners,
            n_doubts=uncertainty.shape[1],
        )

    def details(self, posterior: BasisPosterior) -> dict[str, Any]:
        design, identified = self.problem.design, self.objective.identified
        if (
            self.problem.is_random.any()
        ):  # the df of Student's t allow for not knowing the penalties
            posterior = posterior.given_penalties()
        return {
            "coefficients": design.coefficients(posterior.coef, posterior.root, identified),
            "terms": self._term_table(self.ridge.normal.gram, self.coef, self.ridge.column_df),
            "penalty_names": tuple(penalty.name for penalty in design.penalties),
            "family": None if self.family.is_linear else self.family,
            "n_iter": self.n_iter,
            "random_columns": self.random_columns,
            "is_constrained": self.ridge.is_constrained,
        }

    def _patterns(self, cells: Cells, sums: Array, df: float) -> list[Pattern]:
        return cells.patterns(sums, df, self.n, self.residuals.pearson)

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

    def _smoothing_uncertainty(self) -> tuple[Array, Array]:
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

    def _term_table(self, gram: Array, coef: Array, column_df: Array) -> dict[str, Any]:
        """Each term's figures. Roughness and share are (10.1.9) and (10.1.10) of Wahba (1990)."""
        problem, columns = self.problem, slice(None, None, self.family.n_predictors)
        groups = self.ridge.normal.groups[columns]
        names, terms = problem.design.names, problem.model.terms
        member = (self.term_of[columns] == np.arange(len(names))[:, None]).astype(float)
        signal = np.maximum(np.diag(_centred_products(member * coef, gram)), 0)
        is_plain = self.family.is_linear and problem.model.correlation is None
        is_plain &= problem.model.loss is None
        is_plain &= problem.model.noise is None and not problem.design.basis.offsets
        is_rough = np.isin(groups, problem.design.feature_penalty) & (groups >= 0)
        return {
            "names": names,
            "columns": [list(map(problem.context.find, term[-1]._keys())) for term in terms],
            "df": member @ column_df,
            "size": member.sum(axis=1).astype(int),
            "share": signal / (signal.sum() or 1.0),
            # Only plain least squares sums its cross-products under the rows' own weights.
            "variance": signal / self.n if is_plain else None,
            "roughness": (member * coef**2) @ is_rough,
        }


def _row_variances(root: Array, block: Block) -> Array:
    return squared_lengths(root, block.matrix.dense)


def _centred_products(parts: Array, gram: Array) -> Array:
    """The cross-products of some functions, each less its mean. The first column is constant."""
    totals = parts @ gram[0]
    return parts @ gram @ parts.T - np.outer(totals, totals) / gram[0, 0]
