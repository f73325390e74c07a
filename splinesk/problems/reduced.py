"""A model of terms, each in a finite basis, under any family (Wahba 1990, chapters 7, 9, 10)."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.engine.least_squares import select_for_least_squares
from splinesk.engine.likelihood_search import select_for_likelihood
from splinesk.engine.residuals import Cells, survey
from splinesk.engine.row_deviance import Known, RowDeviance, Start
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.model.basis import ModelBasis
from splinesk.model.constraints import inequalities_of
from splinesk.model.level_rows import Levels
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.rows import Blocker, rows_of
from splinesk.model.specification import Specification
from splinesk.problems.overdispersion import allow_for_overdispersion
from splinesk.problems.problem import Penalties, Solution, check_df, log_penalties
from splinesk.problems.random_terms import cheaper_aside, movable_pieces, random_terms, require_room
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.levels.ridge import LEAST_LEVEL_PENALTY
from splinesk.solvers.reduced.passes import Block, Rows, predictor, weighted_totals
from splinesk.solvers.reduced.penalty_search import Rule
from splinesk.solvers.reduced.speckman import speckman
from splinesk.terms.base import EXACT, TermBasis
from splinesk.terms.context import TermContext
from splinesk.terms.random import RandomTerm


@dataclass(frozen=True)
class ReducedProblem:
    """The `Problem` of the reduced-basis solver."""

    model: Specification
    context: TermContext
    bases: list[TermBasis]  # of each piece
    design: PenalizedDesign
    levels: Levels | None  # their terms have penalties in the design, but no columns
    rows: Rows
    cells: dict[int, Cells] = field(default_factory=dict)  # of each piece that may grow
    known: Known | None = None  # for least squares, from an earlier solution
    fills_tails: bool = True  # whether a spline that is built anew may get extra knots

    is_exact = False

    @classmethod
    def of(cls, model: Specification, data: Data, is_dense: bool = False) -> "ReducedProblem":
        """Build each piece's first basis, and leave out levels that are cheaper to eliminate."""
        context, count = model.context(data), len(model.pieces)
        movable = {} if is_dense else movable_pieces(model, context)
        with serial_blas():
            built = {i: _build(model, context, i) for i in range(count) if i not in movable}
            context = replace(context, aside=cheaper_aside(model, movable, built))
            bases = [built[i] if i in built else _build(model, context, i) for i in range(count)]
        cells = {
            i: Cells.of(piece, context)
            for i, (_, piece) in enumerate(model.pieces)
            if bases[i].can_grow and model.n_basis(piece) == "auto"
        }
        return cls._assemble(model, context, bases, cells)

    @classmethod
    def _assemble(
        cls,
        model: Specification,
        context: TermContext,
        bases: list[TermBasis],
        cells: dict[int, Cells],
        levels: Levels | None = None,
    ) -> "ReducedProblem":
        selected = [j for j in range(len(model.terms)) if model.select or j == model.omitted_term]
        names, terms = model.term_names(context), _merged(model, context, bases)
        design = PenalizedDesign(names, terms, selected, model.in_predictor)
        if context.aside:
            random = random_terms(model, context, bases, design)
            aside = {term.name: term for term in random if term.column in context.aside}
            levels = levels or Levels.of([*aside.values()], context.data)
            # Other pieces may now have more features and penalties, which moves these.
            levels = replace(levels, terms=tuple(aside[term.name] for term in levels.terms))
            require_room(levels, design)
        rows = rows_of(context.data, design.basis, model.correlation, levels)
        return cls(model, context, bases, design, levels, rows, cells)

    @cached_property
    def random_terms(self) -> tuple[RandomTerm, ...]:
        """The random intercepts and slopes, in the basis or outside it."""
        if not self.model.is_additive:
            return ()
        return random_terms(self.model, self.context, self.bases, self.design)

    @property
    def plain_rows(self) -> Rows:
        """The rows as they are, where `rows` has whitened them."""
        return (
            self.rows if self.model.correlation is None else rows_of(self.data, self.design.basis)
        )

    @property
    def data(self) -> Data:
        return self.context.data

    @cached_property
    def is_random(self) -> Array:
        """Marks the penalties of random effects: intercepts, slopes, curves and interactions."""
        is_random = [bool(piece._random()) for _, piece in self.model.pieces]
        features = np.repeat(is_random, [len(basis.components) for basis in self.bases])
        own = self.design.feature_penalty[features.astype(bool)]
        return np.isin(np.arange(len(self.design.penalties)), own)

    def resized(self, sizes: dict[int, int]) -> "ReducedProblem":
        """Rebuild some pieces at other sizes. The others keep their bases and cross-products."""
        bases = list(self.bases)
        for i, size in sizes.items():
            bases[i] = _build(self.model, self.context, i, size, self.fills_tails)
        problem = self._assemble(self.model, self.context, bases, self.cells, self.levels)
        problem = replace(problem, fills_tails=self.fills_tails)
        if self.known is None or self.known.gram is None:
            return problem
        old = self.design.basis.shared_with(problem.design.basis)
        new = problem.design.basis.shared_with(self.design.basis)
        return replace(problem, known=Known(new, self.known.gram[np.ix_(old, old)]))

    def with_data(self, model: Specification, data: Data) -> "ReducedProblem":
        has_same_rows = data.table is self.data.table
        has_same_weights = has_same_rows and data.weight is self.data.weight
        has_same_weights &= data.is_local or data is self.data  # those of parts are not at hand
        keeps_gram = has_same_weights and model.correlation == self.model.correlation
        levels = self.levels if has_same_rows else self.levels and self.levels.on_other_rows(data)
        context = self.context
        if data is not self.data:
            context = replace(model.context(data), aside=context.aside)
        return replace(
            self,
            model=model,
            context=context,
            levels=levels,
            rows=rows_of(data, self.design.basis, model.correlation, levels, self.rows),
            cells={},
            known=self.known if keeps_gram else None,
        )

    def solve(self, near: Solution | None = None, is_constrained: bool = False) -> ReducedSolution:
        """Fit, starting from a solution that should be near, and without constraints by default."""
        model, design, report = self.model, self.design, self.model.smoothing.report
        given = self._given()
        rule = self._rule(given)
        levels = f" and {len(self.levels.shares):,} levels" if self.levels else ""
        report(f"fitting {len(design.groups):,} basis functions{levels} to {self.data.n:,} rows")
        start, family = self._start(cast(ReducedSolution | None, near), rule)
        objective = RowDeviance.of(
            self.rows, design, self.levels, family, rule.criterion.variance, start, self.known
        )
        means, inequalities = self._means(objective), None
        if is_constrained:
            inequalities = inequalities_of(model, self.context, objective.coefficients, means)
            inequalities = inequalities if inequalities.parts else None
        problem, dispersion, n_iter = self, None, 1
        if family.is_linear:
            selection = select_for_least_squares(
                objective, objective.start, rule, start.rhos, inequalities
            )
            problem = replace(self, known=objective.known)
        else:
            estimates = model.estimates_parameters
            found = select_for_likelihood(objective, rule, start, estimates, report, inequalities)
            selection, objective = found.selection, found.objective
            dispersion, n_iter = found.dispersion, found.n_iter
        ridge, coefficients = selection.ridge, objective.coefficients
        coef, root, df = ridge.coef, None, ridge.sums.df
        if model.speckman and (is_linear := coefficients.slot_terms > 0).any():
            coef, root, df = speckman(ridge, is_linear)
        solution = ReducedSolution(
            problem=problem,
            penalties=Penalties.of(selection, given, self.data.n),
            n=self.data.n,
            null_dim=ridge.normal.null_dim,
            df=float(df),
            residuals=survey(
                self.rows, objective.family, coefficients.raw(coef), [*self.cells.values()]
            ),
            dispersion=dispersion,
            objective=objective,
            rule=rule,
            selection=selection,
            coef=coef,
            means=means,
            n_iter=n_iter,
            root=root,
            inequalities=inequalities,
        )
        return allow_for_overdispersion(solution, partial(self._solve_quasi, is_constrained))

    def _solve_quasi(self, is_constrained: bool) -> ReducedSolution:
        """Fit with the dispersion estimated, though the family fixes it."""
        gml = replace(self.model.smoothing.criterion, name="gml", variance=None)
        problem = replace(self, model=self.model.with_smoothing(criterion=gml))
        return replace(problem.solve(None, is_constrained), problem=self)

    def _given(self) -> Array:
        """Each lam that is fixed, by its term or else by the estimator; NaN for the others."""
        model, penalties, lam = self.model, self.design.penalties, self.model.smoothing.lam
        if np.ndim(lam) and len(lam) != len(penalties):
            raise ValueError(
                f"lam has {len(lam)} entries, but the model has {len(penalties)} penalties: "
                f"{[penalty.name for penalty in penalties]}. Give one for each, or one number."
            )
        shared = np.broadcast_to(np.array(lam, float), len(penalties))
        own = model.smoothing.stiffening * np.array([p.lam for p in penalties], float)
        given = np.where(np.isnan(own), shared, own)
        omitted = [p.term == model.omitted_term or model.omits_penalized_parts for p in penalties]
        return np.where(omitted, np.inf, given)

    def _rule(self, given: Array) -> Rule:
        smoothing, design = self.model.smoothing, self.design
        if smoothing.df is not None:
            if not np.isnan(given).any():
                raise ValueError("df cannot be met: this model has no lam left to choose. Drop df.")
            counts = design.in_predictor[design.term_of].sum(axis=1)
            levels = len(self.levels.shares) * self.model.family.n_predictors if self.levels else 0
            check_df(smoothing.df, int(counts[design.groups < 0].sum()), int(counts.sum()) + levels)
        fixed = log_penalties(given, self.data.n)
        # Levels share their mean with the intercept, and only the penalty tells the two apart.
        for term in self.random_terms:
            least = np.log(LEAST_LEVEL_PENALTY * self.data.n / term.n_levels)
            fixed[term.penalty] = np.maximum(fixed[term.penalty], least)
        settings = smoothing.df, smoothing.max_iter, smoothing.guard, self.is_random
        return Rule(smoothing.criterion, fixed, *settings, smoothing.holds_gml)

    def _start(self, near: ReducedSolution | None, rule: Rule) -> tuple[Start, Likelihood]:
        """Start from the nearby solution, or on many rows from a fit to a sample of them."""
        model, sample = self.model, self.data.sample
        start = Start.of(model.family, sample)
        if near is not None and not near.selection.separated:
            guess = partial(_predict, near.problem.design.basis, near.problem.levels, near.raw_coef)
            return Start(start.constant, guess, near.ridge.rhos, near.dispersion), near.family
        # A sample of the rows would break up the levels.
        if model.family.is_linear or self.levels or self.data.n <= 2.5 * sample.n:
            return start, model.family
        rows, variance = rows_of(sample, self.design.basis), rule.criterion.variance
        objective = RowDeviance.of(rows, self.design, None, model.family, variance, start)
        estimates, report = model.estimates_parameters, model.smoothing.report
        pilot = select_for_likelihood(objective, rule, start, estimates, report, is_rough=True)
        ridge, coefficients = pilot.selection.ridge, objective.coefficients
        if pilot.selection.separated or not coefficients.identified.all():
            return start, model.family
        # The log of n * lam is a ratio of variances, so it carries over from the sample.
        guess = partial(predictor, coefficients.raw(ridge.coef))
        return Start(start.constant, guess, ridge.rhos, pilot.dispersion), pilot.objective.family

    def _means(self, objective: RowDeviance) -> Array:
        """The mean of each raw function. Whitened rows do not hold them, and need another pass."""
        totals = objective.first_products.totals
        if totals is None or self.model.correlation is not None:
            (totals,) = self.plain_rows.sum(weighted_totals)
        return totals / (self.data.n if self.model.loss is None else totals[0])


def _build(
    model: Specification, context: TermContext, index: int, size: int = 0, fills_tails: bool = True
) -> TermBasis:
    """A piece's basis, at its first size unless another is given."""
    (term, piece), smoothing = model.pieces[index], model.smoothing
    if model.predictors is not None:
        context = replace(context, random=model.context(context.data, term).random)
    if (n_basis := model.n_basis(piece)) != "auto":
        return piece._build(context, EXACT if n_basis == "all" else int(n_basis))
    # Any given df needs twice the room. The fit at a given lam is defined by the plain knots.
    size = size or max(piece._first_size(context), int(np.ceil(2 * (smoothing.df or 0))))
    is_given = smoothing.lam is not None or getattr(piece, "lam", None) is not None
    return piece._build(replace(context, fills_tails=fills_tails and not is_given), size)


def _predict(basis: ModelBasis, levels: Levels | None, coef: Array, block: Block) -> Array:
    """The predictors of another basis, at the rows of a block."""
    return predictor(coef, Blocker(basis, len(block.y), levels).block(*block[:3]))


def _merged(model: Specification, context: TermContext, bases: list[TermBasis]) -> list[TermBasis]:
    """The pieces of each term as one. The penalties of an implied piece carry its name."""
    terms = [TermBasis([]) for _ in model.terms]
    for (j, piece), own in zip(model.pieces, bases):
        name, parts = "" if piece is model.terms[j][-1] else piece._name(context), []
        for part in own.components:
            named = {model.prefix(j) + key: value for key, value in part.coefficients.items()}
            parts.append(replace(part, label=f"{name} {part.label}".strip(), coefficients=named))
        terms[j] = TermBasis(terms[j].components + parts, offset=own.offset)
    return terms
