"""A model of terms, each in a finite basis, under any family (Wahba 1990, chapters 7, 9, 10)."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.engine.joint_loss import JointLoss
from splinesk.engine.least_squares import select_for_least_squares
from splinesk.engine.outer_iteration import OUTER_LIMIT, select_for_likelihood
from splinesk.engine.residuals import Cells
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.likelihoods.families import Gaussian
from splinesk.likelihoods.family import Family
from splinesk.model.basis import ModelBasis
from splinesk.model.constraints import inequalities_of
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.rows import Blocker, rows_of
from splinesk.model.specification import Specification
from splinesk.problems.joint_solution import JointSolution
from splinesk.problems.overdispersion import allow_for_overdispersion
from splinesk.problems.problem import Penalties, check_df, log_penalties
from splinesk.problems.random_terms import random_terms
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.levels.ridge import LEAST_LEVEL_PENALTY
from splinesk.solvers.reduced.passes import Block, KnownGram, Rows, cross_products, predictor
from splinesk.solvers.reduced.penalty_search import Rule
from splinesk.solvers.reduced.speckman import speckman
from splinesk.terms.base import EXACT, Term, TermBasis
from splinesk.terms.context import TermContext


@dataclass(frozen=True)
class ReducedProblem:
    """The `Problem` of the reduced-basis solver."""

    model: Specification
    context: TermContext
    bases: list[TermBasis]  # of each piece
    design: PenalizedDesign
    rows: Rows
    cells: dict[int, Cells] = field(default_factory=dict)  # of each piece that may grow
    known: KnownGram | None = None  # for least squares, from an earlier solution
    fills_tails: bool = True  # whether a spline that is built anew may get extra knots

    is_exact = False

    @classmethod
    def of(
        cls, model: Specification, data: Data, aside: frozenset[int] = frozenset()
    ) -> "ReducedProblem":
        """Build each piece's first basis. The factors that are set `aside` get no columns."""
        context = replace(model.context(data), aside=aside)
        pieces = [piece for _, piece in model.pieces]
        with serial_blas():
            bases = [_build(model, context, piece) for piece in pieces]
        cells = {
            i: Cells.of(piece, context)
            for i, piece in enumerate(pieces)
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
    ) -> "ReducedProblem":
        selected = [j for j in range(len(model.terms)) if model.select or j == model.omitted_term]
        design = PenalizedDesign(
            model.term_names(context), _merged(model, context, bases), selected
        )
        rows = rows_of(context.data, design.basis, model.correlation)
        return cls(model, context, bases, design, rows, cells)

    @property
    def data(self) -> Data:
        return self.context.data

    @property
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
            bases[i] = _build(
                self.model, self.context, self.model.pieces[i][1], size, self.fills_tails
            )
        problem = self._assemble(self.model, self.context, bases, self.cells)
        problem = replace(problem, fills_tails=self.fills_tails)
        if self.known is None:
            return problem
        old = self.design.basis.shared_with(problem.design.basis)
        new = problem.design.basis.shared_with(self.design.basis)
        return replace(problem, known=KnownGram(new, self.known.gram[np.ix_(old, old)]))

    def with_data(self, model: Specification, data: Data) -> "ReducedProblem":
        has_same_weights = data.table is self.data.table and data.weight is self.data.weight
        has_same_weights &= data.is_local or data is self.data  # those of parts are not at hand
        keeps_gram = has_same_weights and model.correlation == self.model.correlation
        return replace(
            self,
            model=model,
            context=self.context if data is self.data else model.context(data),
            rows=rows_of(data, self.design.basis, model.correlation, self.rows),
            cells={},
            known=self.known if keeps_gram else None,
        )

    def solve(
        self, near: ReducedSolution | None = None, is_constrained: bool = False
    ) -> ReducedSolution:
        """Fit, starting from a solution that should be near, and without constraints by default."""
        model, design, report = self.model, self.design, self.model.smoothing.report
        given = self._given()
        rule = self._rule(given)
        report(f"fitting {len(design.groups):,} basis functions to {self.data.n:,} rows")
        start, family = self._start(near, rule)
        objective = _loss_type(family).of(
            self.rows, design, family, rule.criterion.variance, start, self.known
        )
        means = self._means(objective)
        inequalities = None
        if is_constrained:
            inequalities = inequalities_of(model, self.context, design, means, objective.transform)
            inequalities = inequalities if inequalities.parts else None
        problem, dispersion, n_iter = self, None, 1
        if family.is_linear:
            selection = select_for_least_squares(
                objective, objective.start, rule, start.rhos, inequalities
            )
            every = np.ones(design.basis.size, bool)
            problem = replace(self, known=KnownGram(every, objective.first_products.gram))
        else:
            estimates = model.estimates_parameters
            found = select_for_likelihood(objective, rule, start, estimates, report, inequalities)
            selection, objective = found.selection, found.objective
            dispersion, n_iter = found.dispersion, found.n_iter
        ridge, term_of = selection.ridge, design.term_of[objective.identified]
        coef, root, df = ridge.coef, ridge.root, ridge.sums.df
        root = root if inequalities is None else inequalities.pinned(root)
        if model.speckman and (term_of > 0).any():
            coef, root, df = speckman(ridge, term_of > 0)
        cells = list(self.cells.values())
        kind: type[ReducedSolution] = JointSolution if family.n_predictors > 1 else ReducedSolution
        solution = kind(
            problem=problem,
            penalties=Penalties.of(selection, given, self.data.n),
            n=self.data.n,
            null_dim=ridge.normal.null_dim,
            df=float(df),
            residuals=objective.survey(coef, cells),
            dispersion=dispersion,
            objective=objective,
            rule=rule,
            selection=selection,
            coef=coef,
            root=root,
            means=means,
            n_iter=n_iter,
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

    def _groups(self) -> Array:
        """The penalty of each free coefficient."""
        return np.repeat(self.design.groups, self.model.family.n_predictors)

    def _rule(self, given: Array) -> Rule:
        smoothing, groups = self.model.smoothing, self._groups()
        if smoothing.df is not None:
            if not np.isnan(given).any():
                raise ValueError("df cannot be met: this model has no lam left to choose. Drop df.")
            check_df(smoothing.df, int((groups < 0).sum()), len(groups))
        fixed = log_penalties(given, self.data.n)
        # Levels share their mean with the intercept, and only the penalty tells the two apart.
        for term in random_terms(self) if self.model.is_additive else ():
            least = np.log(LEAST_LEVEL_PENALTY * self.data.n / term.n_levels)
            fixed[term.penalty] = np.maximum(fixed[term.penalty], least)
        settings = smoothing.df, smoothing.max_iter, smoothing.guard, self.is_random
        return Rule(smoothing.criterion, fixed, *settings)

    def _start(self, near: ReducedSolution | None, rule: Rule) -> tuple[Start, Family]:
        """Start from the nearby solution, or on many rows from a fit to a sample of them."""
        model, sample = self.model, self.data.sample
        start = Start(float(np.average(sample.y, weights=sample.weight)))
        if near is not None and not near.selection.separated:
            guess = partial(_predict, near.problem.design.basis, near.raw_coef)
            return Start(start.level, guess, near.ridge.rhos, near.dispersion), near.family
        if model.family.is_linear or self.data.n <= OUTER_LIMIT:
            return start, model.family
        rows = rows_of(sample, self.design.basis)
        variance = rule.criterion.variance
        objective = _loss_type(model.family).of(rows, self.design, model.family, variance, start)
        estimates, report = model.estimates_parameters, model.smoothing.report
        pilot = select_for_likelihood(objective, rule, start, estimates, report, is_rough=True)
        selection = pilot.selection
        if selection.separated or not objective.identified.all():
            return start, model.family
        # The log of n * lam is a ratio of variances, so it carries over from the sample.
        guess = partial(predictor, objective.raw(selection.ridge.coef))
        return Start(
            start.level, guess, selection.ridge.rhos, pilot.dispersion
        ), pilot.objective.family

    def _means(self, objective: RowDeviance) -> Array:
        """The mean of each raw function. Whitened rows do not hold them, and need another pass."""
        totals = objective.first_products.totals
        if self.model.correlation is not None:
            rows = rows_of(self.data, self.design.basis)
            totals = cross_products(rows, Gaussian(), np.zeros(len(totals))).totals
        return totals / (self.data.n if self.model.loss is None else totals[0])


def _loss_type(family: Family) -> type[RowDeviance]:
    return JointLoss if family.n_predictors > 1 else RowDeviance


def _build(
    model: Specification, context: TermContext, piece: Term, size: int = 0, fills_tails: bool = True
) -> TermBasis:
    """A piece's basis, at its first size unless another is given."""
    n_basis, smoothing = model.n_basis(piece), model.smoothing
    if n_basis != "auto":
        return piece._build(context, EXACT if n_basis == "all" else int(n_basis))
    # Any given df needs twice the room. The fit at a given lam is defined by the plain knots.
    size = size or max(piece._first_size(context), int(np.ceil(2 * (smoothing.df or 0))))
    is_given = smoothing.lam is not None or getattr(piece, "lam", None) is not None
    return piece._build(replace(context, fills_tails=fills_tails and not is_given), size)


def _predict(basis: ModelBasis, coef: Array, block: Block) -> Array:
    """The predictor of another basis, at the rows of a block."""
    return predictor(coef, Blocker(basis, len(block.y)).block(block.table, block.y, block.weight))


def _merged(model: Specification, context: TermContext, bases: list[TermBasis]) -> list[TermBasis]:
    """The pieces of each term as one. The penalties of an implied piece carry its name."""
    terms = [TermBasis([]) for _ in model.terms]
    for (j, piece), own in zip(model.pieces, bases):
        prefix = "" if piece is model.terms[j][-1] else piece._name(context)
        parts = [replace(part, label=f"{prefix} {part.label}".strip()) for part in own.components]
        terms[j] = TermBasis(terms[j].components + parts, offset=own.offset)
    return terms
