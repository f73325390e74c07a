"""A plan, solved once in bases of given sizes."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.plan import Plan
from splinesk.fitting.smoothing import check_df
from splinesk.likelihoods.families import Family
from splinesk.model.design import Design
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.rows import Blocker, rows_of
from splinesk.solvers.reduced.irls import Irls, Start
from splinesk.solvers.reduced.outer import OUTER_LIMIT, Outer
from splinesk.solvers.reduced.passes import Block, cross_products, predictor
from splinesk.solvers.reduced.ridge import Ridge
from splinesk.solvers.reduced.speckman import speckman
from splinesk.solvers.reduced.tuning import Tuned
from splinesk.terms.base import TermBasis


class Attempt:
    """It starts from an earlier attempt that `is_near`, and has no constraints if it `is_free`."""

    def __init__(
        self,
        plan: Plan,
        built: list[TermBasis],
        earlier: "Attempt | None" = None,
        is_near: bool = False,
        is_free: bool = False,
    ) -> None:
        self.plan, self.built, data = plan, built, plan.context.data
        selected = [j for j in range(len(plan.terms)) if plan.select or j == plan.silenced]
        self.layout = layout = PenalizedDesign(plan.names, _merged(plan, built), selected)
        self.goal = plan.goal(layout.penalties)
        report = plan.smoothing.report
        if self.goal.df is not None:
            check_df(self.goal.df, int((layout.groups < 0).sum()), len(layout.groups))
        report(f"fitting {len(layout.groups):,} basis functions to {data.n:,} rows")
        self.rows = rows_of(data, layout.design, plan.rho)
        start, family = self._start(earlier, is_near)
        irls = Irls(self.rows, layout.transform, layout.groups, family, self.goal, start)
        self.irls: Irls = irls
        is_bound = layout.has_shapes and not is_free
        inequalities = layout.inequalities(self.means(), irls.transform) if is_bound else None
        self.tuned: Tuned = Outer(irls, report).solve(start.rhos, inequalities)
        self.ridge: Ridge = self.tuned.ridge
        self.transform = irls.transform
        self.term_of = layout.term_of[irls.identified]
        self.coef = self.ridge.coef
        self.root = self.ridge.root
        self.df = self.ridge.sums.df
        if plan.speckman and (self.term_of > 0).any():
            self.coef, self.root, self.df = speckman(self.ridge, self.term_of > 0)
        self.raw_coef: Array = self.transform @ self.coef

    def means(self) -> Array:
        """Of the raw functions. Whitened rows do not hold them, so they take another pass."""
        totals = self.irls.totals
        if self.plan.rho is not None:
            rows = rows_of(self.plan.context.data, self.layout.design)
            totals = cross_products(rows, Family(), np.zeros(len(totals))).totals
        return totals / self.rows.n

    @cached_property
    def term_products(self) -> Array:
        """The weighted cross-products of the centred terms, over the rows."""
        gram = self.ridge.normal.gram
        parts = (self.term_of == np.arange(len(self.plan.terms))[:, None]) * self.coef
        totals = parts @ gram[0]
        return parts @ gram @ parts.T - np.outer(totals, totals) / gram[0, 0]

    def piece_df(self) -> list[float]:
        """The df of each piece's fullest penalized part, and its polynomials."""
        df = np.append(self.ridge.normal.membership @ self.ridge.column_df, 0.0)
        free = np.array([part.unpenalized.shape[1] + 1 for _, part in self.layout.components])
        return [
            part.max(initial=0) for part in self._by_piece(df[self.layout.feature_penalty] + free)
        ]

    def is_chosen(self) -> list[bool]:
        """Whether each piece has a penalty that the criterion chooses."""
        is_free = np.append(np.isnan(self.goal.fixed) & (self.goal.df is None), False)
        return [bool(part.any()) for part in self._by_piece(is_free[self.layout.feature_penalty])]

    def _by_piece(self, by_feature: Array) -> list[Array]:
        ends = np.cumsum([len(piece.components) for piece in self.built], dtype=int)
        return np.split(by_feature, ends[:-1])

    def _start(self, earlier: "Attempt | None", is_near: bool) -> tuple[Start, Family]:
        data, layout = self.plan.context.data, self.layout
        start = Start(float(np.average(data.sample.y, weights=data.sample.weight)))
        family = self.plan.family if earlier is None else earlier.irls.family
        if earlier is not None and is_near and not earlier.tuned.separated:
            guess = partial(_predict, earlier.layout.design, earlier.raw_coef)
            return replace(start, predictor=guess, rhos=earlier.ridge.rhos), family
        if family.is_linear or data.n <= OUTER_LIMIT:
            return start, family
        # A fit to the sample. The log of n * lam is a ratio of variances, so it carries over.
        rows = rows_of(data.sample, layout.design)
        goal = replace(self.goal, is_pilot=True)
        pilot = Irls(rows, layout.transform, layout.groups, family, goal, start)
        tuned = Outer(pilot, self.plan.smoothing.report).solve(None)
        if tuned.separated or not pilot.identified.all():
            return start, family
        guess = partial(predictor, layout.transform @ tuned.ridge.coef)
        return replace(start, predictor=guess, rhos=tuned.ridge.rhos), pilot.family


def _predict(design: Design, coef: Array, block: Block) -> Array:
    return predictor(coef, Blocker(design, len(block.y)).block(block.table, block.y, block.weight))


def _merged(plan: Plan, built: list[TermBasis]) -> list[TermBasis]:
    """The pieces of each term as one. The penalties of an implied piece carry its name."""
    terms = [TermBasis([]) for _ in plan.terms]
    for (j, piece), own in zip(plan.pieces, built):
        prefix = "" if piece is plan.terms[j][-1] else piece._name(plan.context)
        parts = [replace(part, label=f"{prefix} {part.label}".strip()) for part in own.components]
        terms[j] = TermBasis(terms[j].components + parts, offset=own.offset)
    return terms
