"""Any list of terms, fitted once in bases of given sizes."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.design import BasisFunction, Design
from splinesk.fitting.layout import Layout
from splinesk.fitting.residuals import Residuals
from splinesk.fitting.result import Fit, Note
from splinesk.fitting.rows import Blocker, LocalRows
from splinesk.fitting.smoothing import Smoothing, check_df, limit_notes
from splinesk.solvers.families import Family
from splinesk.solvers.reduced import irls
from splinesk.solvers.reduced.passes import Block, predictor
from splinesk.solvers.reduced.ridge import Ridge
from splinesk.solvers.reduced.speckman import speckman
from splinesk.solvers.reduced.tuning import Goal
from splinesk.tables.data import Data
from splinesk.terms.base import Built, Term, View


@dataclass(frozen=True)
class Plan:
    """A model, described. Each term is the sum of one or more pieces, which are sized apart."""

    terms: list[list[Term]]
    view: View
    smoothing: Smoothing
    family: Family = field(default_factory=Family)
    estimates_shape: bool = False
    select: bool = False
    speckman: bool = False
    max_iter: int = 100
    silenced: int | None = None  # a term that is built, but held at zero
    silences_penalties: bool = False  # holds every penalized part at zero

    def n_basis(self, piece: Term) -> int | str:
        return self.smoothing.n_basis if piece._n_basis() == "auto" else piece._n_basis()

    @cached_property
    def pieces(self) -> list[tuple[int, Term]]:
        return [(j, piece) for j, term in enumerate(self.terms) for piece in term]

    @cached_property
    def names(self) -> list[str]:
        """Repeated names are numbered."""
        names = [term[-1]._name(self.view) for term in self.terms]
        counts = (names[:j].count(name) for j, name in enumerate(names))
        return [f"{name} ({count + 1})" if count else name for name, count in zip(names, counts)]


class Attempt:
    """The model, solved in one basis. An earlier attempt gives it a start, if that is near."""

    def __init__(
        self,
        plan: Plan,
        built: list[Built],
        earlier: "Attempt | None" = None,
        is_near: bool = False,
    ) -> None:
        self.plan, self.built = plan, built
        selected = [j for j in range(len(plan.terms)) if plan.select or j == plan.silenced]
        self.layout = layout = Layout(plan.names, _merged(plan, built), selected)
        data = plan.view.data
        plan.smoothing.report(f"fitting {len(layout.groups):,} basis functions to {data.n:,} rows")
        self.goal = Goal(
            plan.smoothing.criterion,
            self._fixed(),
            plan.smoothing.df,
            plan.max_iter,
            plan.estimates_shape,
        )
        self.goal = replace(self.goal, guarded=self._guarded())
        start = irls.Start(float(np.average(data.sample.y, weights=data.sample.weight)))
        family = plan.family if earlier is None else earlier.solved.family
        if earlier is not None and is_near and not earlier.solved.separated:
            guess = partial(_predict, earlier.layout.design, earlier.raw_coef)
            start = replace(start, predictor=guess, rhos=earlier.ridge.rhos)
        elif not family.is_linear and data.n > irls.OUTER_LIMIT:
            start, family = self._pilot(data.sample, start, family)
        self.rows = LocalRows(data, layout.design)
        self.solved: irls.Solved = self._solve(self.rows, start, family)
        self.ridge: Ridge = self.solved.tuned.ridge
        self.transform = layout.transform[:, self.solved.identified]
        self.term_of = layout.term_of[self.solved.identified]
        self.coef, self.root, self.df = self.ridge.coef, self.ridge.root, self.ridge.column_df.sum()
        if plan.speckman and (self.term_of > 0).any():
            self.coef, self.root, self.df = speckman(self.ridge, self.term_of > 0)
        self.raw_coef: Array = self.transform @ self.coef

    def piece_df(self) -> list[float]:
        """The df of each piece's fullest penalized part, and its polynomials."""
        counts = np.cumsum([0, *(len(piece.components) for piece in self.built)])
        df = np.append(self.ridge.normal.membership @ self.ridge.column_df, 0.0)
        by_feature = df[self.layout.feature_penalty]
        free = np.array([part.free.shape[1] + 1 for _, part in self.layout.components])
        return [(by_feature + free)[a:b].max(initial=0) for a, b in zip(counts, counts[1:])]

    def is_chosen(self) -> list[bool]:
        """Whether each piece has a penalty that the criterion chooses."""
        counts = np.cumsum([0, *(len(piece.components) for piece in self.built)])
        is_free = np.append(np.isnan(self.goal.fixed) & (self.goal.df is None), False)
        return [is_free[self.layout.feature_penalty[a:b]].any() for a, b in zip(counts, counts[1:])]

    def finish(self, residuals: Residuals, notes: tuple[Note, ...]) -> Fit:
        layout, solved, tuned, n = self.layout, self.solved, self.solved.tuned, self.rows.n
        root, count = self.transform @ self.root, len(layout.penalties)
        has_rest = [feature.remainder is not None for feature in layout.design.features]
        rest = np.append(np.exp(-self.ridge.rhos), 0.0)[layout.feature_penalty] * has_rest
        function = BasisFunction(
            layout.design, self.raw_coef, root, rest, solved.totals / n, layout.owners
        )
        is_empty = self.ridge.normal.membership[:count].sum(axis=1) == 0
        chosen = np.where(is_empty, np.inf, np.exp(self.ridge.rhos[:count]) / n)
        given = self._given()
        lam = np.where(np.isnan(given), chosen, given)
        rhos, df, scores = map(
            np.array, zip(*(tuned.path or [(self.ridge.rhos, self.df, tuned.score)]))
        )
        lams = np.where(np.isnan(given) & ~is_empty, np.exp(rhos[:, :count]) / n, lam)
        return Fit(
            function=function,
            lam=lam,
            df=float(self.df),
            deviance=residuals.deviance,
            n=n,
            null_dim=self.ridge.normal.null_dim,
            score=float(tuned.score),
            path={"lam": lams, "df": df, "score": scores, "exact": np.ones(len(df), bool)},
            notes=notes + self._notes(),
            autocorrelation=residuals.autocorrelation,
            coefficients=layout.coefficients(
                self.raw_coef, lambda c: np.sum((c @ root) ** 2), solved.identified
            ),
            terms=self._term_table(),
            penalty_names=tuple(penalty.name for penalty in layout.penalties),
            family=None if solved.family.is_linear else solved.family,
            pearson=residuals.pearson,
            n_iter=solved.n_iter,
        )

    def _solve(self, rows: LocalRows, start: irls.Start, family: Family) -> irls.Solved:
        plan, layout = self.plan, self.layout
        if self.goal.df is not None:
            check_df(self.goal.df, int((layout.groups < 0).sum()), len(layout.groups))
        columns = irls.Columns(layout.transform, layout.groups)
        return irls.solve(rows, columns, family, self.goal, start, plan.smoothing.report)

    def _pilot(self, sample: Data, start: irls.Start, family: Family) -> tuple[irls.Start, Family]:
        """A fit to the sample. The log of n * lam is a ratio of variances, so it carries over."""
        goal, self.goal = self.goal, replace(self.goal, is_pilot=True)
        pilot = self._solve(LocalRows(sample, self.layout.design), start, family)
        self.goal, ridge = goal, pilot.tuned.ridge
        if pilot.separated or not pilot.identified[self.layout.groups < 0].all():
            return start, family
        coef = self.layout.transform[:, pilot.identified] @ ridge.coef
        return replace(start, predictor=partial(predictor, coef), rhos=ridge.rhos), pilot.family

    def _given(self) -> Array:
        """Each lam that is fixed, by its term or else by the estimator; NaN for the others."""
        penalties, lam = self.layout.penalties, self.plan.smoothing.lam
        if np.ndim(lam) and len(lam) != len(penalties):
            raise ValueError(
                f"lam has {len(lam)} entries, but the model has {len(penalties)} penalties: "
                f"{[penalty.name for penalty in penalties]}. Give one for each, or one number."
            )
        shared = np.broadcast_to(np.array(lam, float), len(penalties))
        given = np.array([s if p.lam is None else p.lam for p, s in zip(penalties, shared)], float)
        return np.where(
            [p.term == self.plan.silenced or self.plan.silences_penalties for p in penalties],
            np.inf,
            given,
        )

    def _guarded(self) -> Array:
        """The penalties of automatic additive terms in a column with sparse stretches.

        GCV gives every row the average leverage, so it undercharges for curvature spent on a few
        outlying rows. On real tables that costs more than anything else in the fit.
        """
        plan = self.plan
        is_exposed = [
            plan.view.rescale
            and all(plan.n_basis(piece) == "auto" for piece in term)
            and any(map(plan.view.is_uneven, term[-1]._keys()))
            for term in plan.terms
        ]
        return np.array([is_exposed[penalty.term] for penalty in self.layout.penalties], bool)

    def _fixed(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._given() * self.plan.view.data.n)

    def _term_table(self) -> dict[str, Any]:
        """Roughness is (10.1.9) of Wahba (1990), and the share comes from (10.1.10)."""
        gram, count = self.ridge.normal.gram, len(self.plan.names)
        member = (self.term_of == np.arange(count)[:, None]).astype(float)
        parts = member * self.coef
        signal = np.einsum("ji,ji->j", parts @ gram, parts) - (parts @ gram[0]) ** 2 / gram[0, 0]
        signal = np.maximum(signal, 0)
        is_rough = np.isin(self.ridge.normal.groups, self.layout.feature_penalty) & (
            self.ridge.normal.groups >= 0
        )
        return {
            "names": self.plan.names,
            "columns": [
                sorted({self.plan.view.find(k) for piece in term for k in piece._keys()})
                for term in self.plan.terms
            ],
            "df": member @ self.ridge.column_df,
            "size": member.sum(axis=1).astype(int),
            "share": signal / (signal.sum() or 1.0),
            "roughness": parts**2 @ is_rough,
        }

    def _notes(self) -> tuple[Note, ...]:
        solved, normal = self.solved, self.ridge.normal
        notes = self.layout.alias_notes(solved.identified)
        for _, piece in self.plan.pieces:
            notes += null_space_notes(piece, self.plan.view)
        notes += limit_notes(solved.tuned.limit, self.plan.smoothing, normal.n, normal.null_dim)
        held = np.flatnonzero(solved.tuned.held)
        if names := ", ".join(repr(self.layout.penalties[j].name) for j in held):
            text = (
                f"The smoothing of {names} was held at GML's choice. The criterion asked for "
                "less, which is unsafe in a column with sparse stretches. max_df_fraction=1.0 "
                "lifts this."
            )
            notes += (("remark", text),)
        if solved.separated:
            text = (
                "The responses are perfectly separated in part of the data, so some coefficients "
                "have no finite estimate. They are held finite by a weak prior or by the penalty. "
                "Predictions there have the right direction, but not a meaningful size."
            )
            notes += (("convergence", text),)
        if not solved.converged:
            text = (
                f"The fit did not converge in max_iter={self.plan.max_iter} iterations. Raise "
                "max_iter, fix lam, or simplify the model."
            )
            notes += (("convergence", text),)
        return notes


def _predict(design: Design, coef: Array, block: Block) -> Array:
    return predictor(coef, Blocker(design, len(block.y)).block(block.table, block.y, block.weight))


def null_space_notes(term: Term, view: View) -> tuple[Note, ...]:
    if not (lost := term._lost_functions(view)):
        return ()
    text = (
        f"Cannot identify {', '.join(map(repr, lost[:8]))}{', ...' * (len(lost) > 8)} in the "
        f"polynomial part of {term._name(view)!r}: the sites are too few, lie on a line or "
        "surface, or have a constant or duplicated column. That part is left out, so predictions "
        "away from the sites are arbitrary in that direction."
    )
    return (("identifiability", text),)


def _merged(plan: Plan, built: list[Built]) -> list[Built]:
    terms = []
    for j, term in enumerate(plan.terms):
        own = [(piece, b) for (k, piece), b in zip(plan.pieces, built) if k == j]
        parts = [
            replace(part, label=f"{piece._name(plan.view)} {part.label}".strip())
            if piece is not term[-1]
            else part
            for piece, b in own
            for part in b.components
        ]
        terms.append(Built(parts, offset=own[-1][1].offset))
    return terms
