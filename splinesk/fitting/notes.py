"""What a user should know about a fit in a reduced basis: warnings, and remarks for its summary."""

from collections.abc import Iterator

import numpy as np

from splinesk._checks import listed
from splinesk.fitting.attempt import Attempt
from splinesk.fitting.plan import Plan
from splinesk.fitting.residuals import Residuals
from splinesk.fitting.smoothing import limit_notes, unconverged_note
from splinesk.likelihoods.families import Binomial, Poisson
from splinesk.likelihoods.links import LINKS
from splinesk.results.fit import Note
from splinesk.terms import Factor, Spline
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

_WIDEST_OFFSET = 40.0
_RARE = 5  # rows of a level
OVERDISPERSED = 1.5  # times the variance that the family allows
_SEPARATED = (
    "The responses are perfectly separated in part of the data, so some coefficients have no "
    "finite estimate. They are held finite by a weak prior or by the penalty. Predictions there "
    "have the right direction, but not a meaningful size."
)


def notes_on(attempt: Attempt, residuals: Residuals) -> tuple[Note, ...]:
    plan, normal = attempt.plan, attempt.ridge.normal
    notes = _offset_notes(attempt) + attempt.layout.alias_notes(attempt.irls.identified)
    notes += _precision_notes(attempt)
    for _, piece in plan.pieces:
        notes += null_space_notes(piece, plan.context) + _constant_by_notes(piece, plan.context)
    notes += limit_notes(attempt.tuned.limit, plan.smoothing, normal.n, normal.null_dim)
    if attempt.tuned.separated:
        notes += (("convergence", _SEPARATED),)
    if not attempt.tuned.converged:
        notes += (unconverged_note(plan.max_iter, "use the family's default link"),)
    remarks = [
        *_overdispersion(attempt, residuals),
        *_weighted_cases(plan),
        *_cancelling_terms(attempt),
        *_saturated_curves(attempt),
        *_rare_levels(plan),
        *_two_valued_multipliers(plan),
        *_held_penalties(attempt),
    ]
    return notes + tuple(("remark", text) for text in remarks)


def null_space_notes(term: Term, context: TermContext) -> tuple[Note, ...]:
    if not (lost := term._lost_functions(context)):
        return ()
    text = (
        f"Cannot identify {listed(lost)} in the "
        f"polynomial part of {term._name(context)!r}: the sites are too few, lie on a line or "
        "surface, or have a constant or duplicated column. That part is left out, so predictions "
        "away from the sites are arbitrary in that direction."
    )
    return (("identifiability", text),)


def _constant_by_notes(term: Term, context: TermContext) -> tuple[Note, ...]:
    if (by := term._by()) is None or np.ptp(context.bounds(by)) > 0:
        return ()
    text = (
        f"Cannot identify how {term._name(context)!r} varies: {context.name(by)!r} is "
        "constant on these rows. Remove `by`, or ignore this if a fold made it."
    )
    return (("identifiability", text),)


def _offset_notes(attempt: Attempt) -> tuple[Note, ...]:
    data = attempt.plan.context.data
    if attempt.irls.family.link != LINKS["log"]:
        return ()
    notes = []
    for column in attempt.layout.design.offsets:
        if (span := np.ptp(data.bounds[:, column])) > _WIDEST_OFFSET:
            text = (
                f"The offset {data.schema.names[column]!r} is added on the log scale, where it "
                f"spans {span:g}, a factor of 10**{span / np.log(10):.0f}. If it is an exposure, "
                "pass its logarithm."
            )
            notes.append(("convergence", text))
    return tuple(notes)


def _precision_notes(attempt: Attempt) -> tuple[Note, ...]:
    """Rounding can erase a kernel's roughest directions. That matters if the rest are used up."""
    layout, ridge = attempt.layout, attempt.ridge
    df = ridge.normal.membership @ ridge.column_df
    names = {
        layout.names[j]
        for (j, part), penalty in zip(layout.components, layout.feature_penalty)
        if part.is_truncated
        and part.smooth is not None
        and df[penalty] > 0.7 * part.smooth.shape[1]
    }
    text = (
        f"Double precision resolves too little of the kernels of {sorted(names)} "
        "at these sites, so the fit may be too smooth. Use a lower order, transform outlying "
        "columns, or use a Spline with n_basis='auto'."
    )
    return (("smoothing", text),) if names else ()


def _is_binary(plan: Plan) -> bool:
    y = plan.context.data.sample.y
    return isinstance(plan.family, Binomial) and bool(np.isin(y, (0, 1)).all())


def _overdispersion(attempt: Attempt, residuals: Residuals) -> Iterator[str]:
    family, data = attempt.irls.family, attempt.plan.context.data
    assumed, freedom = attempt.goal.criterion.variance, data.n - attempt.df
    if family.has_dispersion or _is_binary(attempt.plan) or assumed is None or freedom < 1:
        return
    ratio = residuals.pearson / freedom / assumed
    if ratio > max(OVERDISPERSED, 1 + 5 * np.sqrt(2 / freedom)):
        others = "Use family='negative_binomial' or 'quasi_poisson', or give"
        yield (
            f"The residuals vary {ratio:.1f} times as much as the family allows, so the intervals "
            f"are too narrow and the fit may follow noise. "
            f"{others if type(family) is Poisson else 'Give'} noise_variance="
            f"{ratio * assumed * data.mean_weight:.3g}."
        )


def _weighted_cases(plan: Plan) -> Iterator[str]:
    data = plan.context.data
    if _is_binary(plan) and not 1 / OVERDISPERSED <= data.mean_weight <= OVERDISPERSED:
        yield (
            f"Weights count cases, so these {data.n:,} rows stand for "
            f"{data.n * data.mean_weight:,.0f}. If the weights only say which rows matter more, "
            "scale them to a mean of 1."
        )


def _cancelling_terms(attempt: Attempt) -> Iterator[str]:
    """Concurvity: two terms that are each far larger than the whole signal."""
    products, names = attempt.term_products, attempt.plan.names
    sizes = np.sqrt(np.maximum(np.diag(products), 0))
    is_large = sizes**2 > 4 * max(products.sum(), attempt.goal.criterion.resolution, 0)
    cancels = (products < -0.9 * np.outer(sizes, sizes)) & np.outer(is_large, is_large)
    if pairs := [(names[i], names[j]) for i, j in np.argwhere(np.triu(cancels))]:
        yield (
            f"These terms are large and nearly cancel, as their columns are almost redundant: "
            f"{listed(pairs)}. Their shapes and shares mean little, and a row that breaks the link "
            "between them is predicted badly. Drop one, or use select=True or Factor(random=True)."
        )


def _saturated_curves(attempt: Attempt) -> Iterator[str]:
    """Rows that share a day, say, often share noise too, which the criteria take for signal."""
    plan = attempt.plan
    pieces = zip(plan.pieces, attempt.built, attempt.piece_df(), attempt.is_chosen())
    for (j, piece), built, df, is_chosen in pieces:
        has_ties = not built.can_grow and 30 <= built.size <= plan.context.data.n / 3
        is_automatic = is_chosen and plan.context.unit_range and plan.n_basis(piece) == "auto"
        if isinstance(piece, Spline) and is_automatic and has_ties and df > built.size / 2:
            yield (
                f"{plan.names[j]!r} spends {df:.0f} df on {built.size} distinct values, nearly as "
                "a factor would. If rows that share a value also share noise, it will predict new "
                "values badly. Then give it a small n_basis, and add Factor(random=True) on a copy "
                "of the column."
            )


def _rare_levels(plan: Plan) -> Iterator[str]:
    context, data = plan.context, plan.context.data
    if plan.select or not context.unit_range or not data.is_local or data.n < 20 * _RARE:
        return
    # A weight that counts trials or exposure makes a row worth many.
    worth = data.weight * (1.0 if plan.family.has_dispersion else data.mean_weight)
    names = []
    for j, piece in plan.pieces:
        if isinstance(piece, Factor) and not piece.random:
            codes = data.table[:, context.find(piece.column)].astype(np.intp)
            if np.bincount(codes, np.maximum(worth, 1)).min() < _RARE:
                names.append(plan.names[j])
    if names:
        yield (
            f"Some levels of {listed(names)} have fewer than {_RARE} rows, so their effects are "
            "mostly noise. select=True, or Factor(random=True), shrinks them."
        )


def _two_valued_multipliers(plan: Plan) -> Iterator[str]:
    """An indicator as `by` is most often meant as a factor, unless the plain term is there too."""
    context = plan.context
    plain = {piece._name(context) for _, piece in plan.pieces if piece._by() is None}
    for j, piece in plan.pieces:
        if (by := piece._by()) is None or ", ".join(map(context.name, piece._keys())) in plain:
            continue
        column = context.find(by)
        is_number = context.data.schema.fields[column].kind == "number"
        if is_number and context.data.has_two_values(column) and 0 in context.bounds(by):
            yield (
                f"{plan.names[j]!r} is multiplied by {context.name(by)!r} as a number, so it "
                "vanishes where that is 0. For a curve in each group, make the column categorical."
            )


def _held_penalties(attempt: Attempt) -> Iterator[str]:
    if held := [attempt.layout.penalties[j].name for j in np.flatnonzero(attempt.tuned.held)]:
        yield (
            f"The smoothing of {listed(held)} was held at GML's choice. The criterion leaned "
            "towards less, which is unsafe with sparse stretches in a column, or many zeros in y. "
            "max_df_fraction=1.0 lifts this."
        )
