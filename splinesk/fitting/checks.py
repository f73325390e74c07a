"""What a user should know about a fit in a reduced basis: warnings, and remarks for its summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from splinesk._checks import listed
from splinesk.exceptions import Note
from splinesk.fitting.problem import Solution
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.likelihoods.families import Binomial, Poisson
from splinesk.likelihoods.links import LINKS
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


def notes_on(solution: ReducedSolution) -> tuple[Note, ...]:
    notes = _offset_notes(solution) + solution.problem.design.alias_notes(solution.loss.identified)
    notes += _precision_notes(solution)
    for _, piece in solution.problem.model.pieces:
        notes += null_space_notes(piece, solution.problem.context) + _constant_by_notes(
            piece, solution.problem.context
        )
    if solution.selection.separated:
        notes += (("convergence", _SEPARATED),)
    remarks = [
        *_overdispersion(solution),
        *_weighted_cases(solution),
        *_cancelling_terms(solution),
        *_saturated_curves(solution),
        *_rare_levels(solution),
        *_two_valued_multipliers(solution),
        *_held_penalties(solution),
    ]
    return notes + tuple(("remark", text) for text in remarks)


def search_notes(solution: Solution) -> tuple[Note, ...]:
    """Say if a limit, and not the rule that was asked for, set the smoothing."""
    model, penalties = solution.problem.model, solution.penalties
    notes: tuple[Note, ...] = ()
    if text := _limit_text(solution):
        notes += (("smoothing", text),)
    if not penalties.converged:
        advice = "give a better start" if model.indirect else "use the family's default link"
        text = f"The fit did not converge in max_iter={model.smoothing.max_iter} iterations."
        notes += (("convergence", f"{text} Raise max_iter, fix lam, or {advice}."),)
    return notes


def _limit_text(solution: Solution) -> str | None:
    smoothing, limit, n = solution.problem.model.smoothing, solution.penalties.limit, solution.n
    criterion = smoothing.criterion
    if limit == "max_df" and criterion.max_df_fraction < 1:
        return (
            f"The search ended on its bound of {criterion.max_df(n, solution.null_dim):.1f} "
            f"degrees of freedom for {n} rows (max_df_fraction={criterion.max_df_fraction:g}). "
            "The data may have very little noise, correlated noise, or too few rows to tell noise "
            "from signal. Raise max_df_fraction to allow a closer fit, or set lam or df."
        )
    if limit == "no_root" and smoothing.df is None:
        return (
            f"No lam satisfies criterion={criterion.name!r}, so the nearest end of its range is "
            "used. Check noise_variance: it is the variance of a row of weight 1."
        )
    if limit == "no_root":
        return f"df={smoothing.df:g} cannot be reached to rounding; the nearest fit is used."
    if limit == "precision":
        return (
            "The search ended at the least lam that double precision resolves for this kernel, "
            "so the fit may be too smooth. Use a lower order, or an integer n_basis."
        )
    if limit == "floor":
        return (
            f"lam={solution.penalties.lam[0]:g} is below what double precision resolves at these "
            f"sites, so the fit has only {solution.df:.1f} degrees of freedom. Use a larger lam or "
            "a lower order."
        )
    if limit == "rounding":
        return (
            "Rounding has spoiled this fit: the gaps between the x differ too widely for this "
            "order. Use a lower order, or transform x or drop its far outliers."
        )
    return None


def noise_notes(noise: dict[str, Any] | None) -> tuple[Note, ...]:
    """Say if the estimate of a noise model cannot be trusted."""
    if noise is None or noise["is_sound"]:
        return ()
    if "variances" in noise:
        text = "The variances of the sources did not converge. One may be heading for zero."
        return (("convergence", text),)
    text = (
        f"The estimate of rho is {noise['rho']:.3f}: the noise is close to a random walk, which "
        "cannot be told from the function. Fix rho, or difference the data."
    )
    return (("identifiability", text),)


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


def _offset_notes(solution: ReducedSolution) -> tuple[Note, ...]:
    data = solution.problem.data
    if solution.family.link != LINKS["log"]:
        return ()
    notes = []
    for column in solution.problem.design.basis.offsets:
        if (span := np.ptp(data.bounds[:, column])) > _WIDEST_OFFSET:
            text = (
                f"The offset {data.schema.names[column]!r} is added on the log scale, where it "
                f"spans {span:g}, a factor of 10**{span / np.log(10):.0f}. If it is an exposure, "
                "pass its logarithm."
            )
            notes.append(("convergence", text))
    return tuple(notes)


def _precision_notes(solution: ReducedSolution) -> tuple[Note, ...]:
    """Rounding can erase a kernel's roughest directions. That matters if the rest are used up."""
    design, ridge = solution.problem.design, solution.ridge
    df = ridge.normal.membership @ ridge.column_df
    names = {
        design.names[j]
        for (j, part), penalty in zip(design.components, design.feature_penalty)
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


def _is_binary(solution: ReducedSolution) -> bool:
    y = solution.problem.data.sample.y
    return isinstance(solution.problem.model.family, Binomial) and bool(np.isin(y, (0, 1)).all())


def _overdispersion(solution: ReducedSolution) -> Iterator[str]:
    family, data = solution.family, solution.problem.data
    assumed, freedom = solution.rule.criterion.variance, data.n - solution.df
    if family.has_dispersion or _is_binary(solution) or assumed is None or freedom < 1:
        return
    ratio = solution.residuals.pearson / freedom / assumed
    if ratio > max(OVERDISPERSED, 1 + 5 * np.sqrt(2 / freedom)):
        others = "Use family='negative_binomial' or 'quasi_poisson', or give"
        yield (
            f"The residuals vary {ratio:.1f} times as much as the family allows, so the intervals "
            f"are too narrow and the fit may follow noise. "
            f"{others if type(family) is Poisson else 'Give'} noise_variance="
            f"{ratio * assumed * data.mean_weight:.3g}."
        )


def _weighted_cases(solution: ReducedSolution) -> Iterator[str]:
    data = solution.problem.data
    if _is_binary(solution) and not 1 / OVERDISPERSED <= data.mean_weight <= OVERDISPERSED:
        yield (
            f"Weights count cases, so these {data.n:,} rows stand for "
            f"{data.n * data.mean_weight:,.0f}. If the weights only say which rows matter more, "
            "scale them to a mean of 1."
        )


def _cancelling_terms(solution: ReducedSolution) -> Iterator[str]:
    """Concurvity: two terms that are each far larger than the whole signal."""
    products, names = solution.term_products, solution.problem.design.names
    sizes = np.sqrt(np.maximum(np.diag(products), 0))
    is_large = sizes**2 > 4 * max(products.sum(), solution.rule.criterion.resolution, 0)
    cancels = (products < -0.9 * np.outer(sizes, sizes)) & np.outer(is_large, is_large)
    if pairs := [(names[i], names[j]) for i, j in np.argwhere(np.triu(cancels))]:
        yield (
            f"These terms are large and nearly cancel, as their columns are almost redundant: "
            f"{listed(pairs)}. Their shapes and shares mean little, and a row that breaks the link "
            "between them is predicted badly. Drop one, or use select=True or Factor(random=True)."
        )


def _saturated_curves(solution: ReducedSolution) -> Iterator[str]:
    """Rows that share a day, say, often share noise too, which the criteria take for signal."""
    pieces = zip(
        solution.problem.model.pieces,
        solution.problem.bases,
        solution.piece_df(),
        solution.is_chosen(),
    )
    for (j, piece), built, df, is_chosen in pieces:
        has_ties = not built.can_grow and 30 <= built.size <= solution.problem.data.n / 3
        is_automatic = (
            is_chosen
            and solution.problem.model.is_additive
            and solution.problem.model.n_basis(piece) == "auto"
        )
        if isinstance(piece, Spline) and is_automatic and has_ties and df > built.size / 2:
            yield (
                f"{solution.problem.design.names[j]!r} spends {df:.0f} df on {built.size} "
                "distinct values, nearly as "
                "a factor would. If rows that share a value also share noise, it will predict new "
                "values badly. Then give it a small n_basis, and add Factor(random=True) on a copy "
                "of the column."
            )


def _rare_levels(solution: ReducedSolution) -> Iterator[str]:
    context, data = solution.problem.context, solution.problem.data
    if (
        solution.problem.model.select
        or not solution.problem.model.is_additive
        or not data.is_local
        or data.n < 20 * _RARE
    ):
        return
    # A weight that counts trials or exposure makes a row worth many.
    worth = data.weight * (
        1.0 if solution.problem.model.family.has_dispersion else data.mean_weight
    )
    names = []
    for j, piece in solution.problem.model.pieces:
        if isinstance(piece, Factor) and not piece.random:
            codes = data.table[:, context.find(piece.column)].astype(np.intp)
            if np.bincount(codes, np.maximum(worth, 1)).min() < _RARE:
                names.append(solution.problem.design.names[j])
    if names:
        yield (
            f"Some levels of {listed(names)} have fewer than {_RARE} rows, so their effects are "
            "mostly noise. select=True, or Factor(random=True), shrinks them."
        )


def _two_valued_multipliers(solution: ReducedSolution) -> Iterator[str]:
    """An indicator as `by` is most often meant as a factor, unless the plain term is there too."""
    context = solution.problem.context
    plain = {
        piece._name(context) for _, piece in solution.problem.model.pieces if piece._by() is None
    }
    for j, piece in solution.problem.model.pieces:
        if (by := piece._by()) is None or ", ".join(map(context.name, piece._keys())) in plain:
            continue
        column = context.find(by)
        is_number = context.data.schema.fields[column].kind == "number"
        if is_number and context.data.has_two_values(column) and 0 in context.bounds(by):
            yield (
                f"{solution.problem.design.names[j]!r} is multiplied by "
                f"{context.name(by)!r} as a number, so it "
                "vanishes where that is 0. For a curve in each group, make the column categorical."
            )


def _held_penalties(solution: ReducedSolution) -> Iterator[str]:
    if held := [
        solution.problem.design.penalties[j].name for j in np.flatnonzero(solution.selection.held)
    ]:
        yield (
            f"The smoothing of {listed(held)} was held at GML's choice. The criterion leaned "
            "towards less, which is unsafe with sparse stretches in a column, or many zeros in y. "
            "max_df_fraction=1.0 lifts this."
        )
