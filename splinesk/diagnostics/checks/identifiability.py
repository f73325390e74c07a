"""Warnings of the parts of a model that the data cannot determine."""

from collections.abc import Iterator
from functools import partial
from math import prod

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.likelihoods.families import Binomial
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.reduced.passes import Block
from splinesk.terms import Factor, Offset

_AMONG_THE_WIDEST = 0.4  # of the widest term's range: the weak prior leaves idle terms below it
_RUNAWAY_RANGE = 15.0  # on the link scale, a factor of three million: no real effect is as large


def aliased_columns(fitted: Fitted) -> Iterator[Note]:
    """Warn of the unpenalized columns that the solver dropped, as others explain them."""
    yield from fitted.solution.notes()


def absorbed_random_terms(fitted: Fitted) -> Iterator[Note]:
    """Warn of the random terms whose spread the data cannot tell."""
    for term in (term for term in fitted.random if term.is_absorbed):
        factor = fitted.context.name(term.column)
        reason = (
            f"each level of {factor!r} has one row, so its effect cannot be told from the noise. "
            "Drop the term."
            if term.n_levels == fitted.data.n
            else f"other terms already give each level of {factor!r} that effect, without a "
            "penalty. So their errors hold for these levels, and not for the population. Drop "
            "those terms; for a random curve in each level, use Tensor(Spline(...), "
            f"Factor({factor!r}, random=True))."
        )
        yield "identifiability", f"Cannot identify the spread of {term.name!r}: {reason}"


def lost_polynomials(fitted: Fitted) -> Iterator[Note]:
    """Warn if a term's sites cannot determine all of its polynomial part."""
    for _, piece in fitted.model.pieces:
        if lost := piece._lost_functions(fitted.context):
            text = (
                f"Cannot identify {listed(lost)} in the polynomial part of "
                f"{piece._name(fitted.context)!r}: the sites are too few, lie on a line or "
                "surface, or have a constant or duplicated column. That part is left out, so "
                "predictions away from the sites are arbitrary in that direction. Drop such a "
                "column, or use a lower order."
            )
            yield "identifiability", text


def constant_multipliers(fitted: Fitted) -> Iterator[Note]:
    """Warn if a term's `by` column has one value."""
    for _, piece in fitted.model.pieces:
        if (by := piece._by()) is not None and np.ptp(fitted.context.bounds(by)) == 0:
            text = (
                f"Cannot identify how {piece._name(fitted.context)!r} varies: "
                f"{fitted.context.name(by)!r} is constant on these rows. Remove `by`, or ignore "
                "this if a fold made it."
            )
            yield "identifiability", text


def separation(fitted: Fitted) -> Iterator[Note]:
    """Warn if some coefficients have no finite estimate, and name the levels or terms at fault."""
    solution = fitted.solution
    if not (isinstance(solution, ReducedSolution) and solution.selection.separated):
        return
    levels, ranges, table = [], {}, fitted.data.sample.table
    for j, (*_, term) in enumerate(fitted.model.terms):
        if isinstance(term, Offset):
            continue
        is_shrunk = isinstance(term, Factor) and term.random
        if own := [] if is_shrunk else _levels_of_one_outcome(fitted, solution, j):
            levels += own
        else:
            ranges[fitted.names[j]] = np.ptp(fitted.function.term_mean(j, table))
    least = _AMONG_THE_WIDEST * max(ranges.values(), default=0.0)
    least = max(least, _RUNAWAY_RANGE) if levels else least
    names = sorted((name for name in ranges if ranges[name] >= least), key=lambda n: -ranges[n])
    places, remedies = [], []
    if names:
        places.append(f" by {listed(names)}")
        remedies.append(" A column that gives y away should be dropped.")
    if levels:
        is_joint = isinstance(fitted.model.family, Multinomial)
        sign = "some class never occurs" if is_joint else "y never varies"
        places.append(f" in {listed(list(dict.fromkeys(levels)))}, where {sign}")
        remedies.append(" Merge such a level with another, or use Factor(random=True).")
    text = (
        f"The responses are perfectly separated{' and'.join(places)}, so some coefficients have no "
        "finite estimate. They are held finite by a weak prior or by the penalty. Predictions "
        f"there have the right direction, but not a meaningful size.{''.join(remedies)}"
    )
    yield "convergence", text


def _levels_of_one_outcome(fitted: Fitted, solution: ReducedSolution, term: int) -> list[str]:
    """Name the cells of a term's factors and indicators that lack one of the outcomes."""
    data, labels, lows = fitted.data, {}, {}
    for column in sorted(fitted.columns[term]):
        field, bounds = data.schema.fields[column], data.bounds[:, column]
        if field.kind == "category":
            labels[column] = [f"{field.name}[{level}]" for level in field.levels]
        elif data.has_two_values(column):
            labels[column] = [f"{field.name}[{field.show(value)}]" for value in bounds]
            lows[column] = bounds[0]
    if not labels:  # then the term is named instead
        return []
    shape = {column: len(each) for column, each in labels.items()}
    family = fitted.model.family
    outcomes = family.codes if isinstance(family, Multinomial) else (0, 1)
    rows, *counts = solution.objective.rows.sum(partial(_count_outcomes, shape, lows, outcomes))
    if isinstance(family, Multinomial):
        is_pure = np.min(counts, axis=0) == 0
    else:
        is_pure = (counts[0] == rows) | ((counts[1] == rows) & isinstance(family, Binomial))
    cells = np.argwhere(((rows > 0) & is_pure).reshape(tuple(shape.values())))
    return [":".join(each[i] for each, i in zip(labels.values(), cell)) for cell in cells]


def _count_outcomes(
    shape: dict[int, int], lows: dict[int, float], outcomes: tuple[int, ...], block: Block
) -> tuple[Array, ...]:
    """Count the rows in each cell, and those of each outcome. `lows` is for the indicators."""
    codes = [block.table[:, j] > lows[j] if j in lows else block.table[:, j] for j in shape]
    cell = np.ravel_multi_index(tuple(np.array(codes, np.intp)), tuple(shape.values()))
    kinds = (None, *(block.y == outcome for outcome in outcomes))
    return tuple(np.bincount(cell, kind, prod(shape.values())) for kind in kinds)
