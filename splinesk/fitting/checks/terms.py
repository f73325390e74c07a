"""Notes on terms that are probably not what the user meant."""

from collections.abc import Iterator

import numpy as np

from splinesk._checks import listed
from splinesk.exceptions import Note
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.likelihoods.links import LINKS
from splinesk.terms import Factor, Spline

_WIDEST_OFFSET = 40.0
_RARE = 5  # rows of a level


def offset_notes(solution: ReducedSolution) -> tuple[Note, ...]:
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


def saturated_curves(solution: ReducedSolution) -> Iterator[str]:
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


def rare_levels(solution: ReducedSolution) -> Iterator[str]:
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


def two_valued_multipliers(solution: ReducedSolution) -> Iterator[str]:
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
