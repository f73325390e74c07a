"""Notes on what the data cannot determine."""

from collections.abc import Iterator

import numpy as np

from splinesk._checks import listed
from splinesk.exceptions import Note
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

SEPARATED = (
    "The responses are perfectly separated in part of the data, so some coefficients have no "
    "finite estimate. They are held finite by a weak prior or by the penalty. Predictions there "
    "have the right direction, but not a meaningful size."
)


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


def constant_by_notes(term: Term, context: TermContext) -> tuple[Note, ...]:
    if (by := term._by()) is None or np.ptp(context.bounds(by)) > 0:
        return ()
    text = (
        f"Cannot identify how {term._name(context)!r} varies: {context.name(by)!r} is "
        "constant on these rows. Remove `by`, or ignore this if a fold made it."
    )
    return (("identifiability", text),)


def cancelling_terms(solution: ReducedSolution) -> Iterator[str]:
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
