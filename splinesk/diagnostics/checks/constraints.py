"""Whether the data bear a constraint out."""

from collections.abc import Iterator

import numpy as np

from splinesk._checks import listed
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.likelihoods.links import PowerLink, link_name
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms import Factor

# A true constraint raises the deviance by up to about the df that it takes away. Where the fit
# blurs a corner, it adds as much again.
_PER_DF, _CLEAR = 2.5, 20.0


def is_contradicted(solution: Solution) -> bool:
    """Whether the constraints cost far more deviance than true ones would."""
    return _cost(solution) > _CLEAR + _PER_DF * _free_df(solution)


def contradicted_constraints(fitted: Fitted) -> Iterator[Note]:
    solution = fitted.solution
    if not is_contradicted(solution):
        return
    names = [fitted.names[j] for j in _constrained_terms(solution)]
    if (indirect := fitted.model.indirect) is not None:
        names = [indirect.names[j] for j in indirect.shapes(fitted.data) if j >= 0]
    text = (
        f"The data contradict the constraint on {listed(names)}: it raises the deviance by "
        f"{_cost(solution):,.0f} times the noise variance. "
    )
    link = fitted.model.family.link
    if isinstance(link, PowerLink) and link.exponent < 0 and not fitted.model.smoothing.is_searched:
        text += (
            f"A constraint binds the link scale, and the link {link_name(link)!r} falls as the "
            "mean rises. Reverse the constraint, or use link='log'."
        )
    else:
        text += "Check its direction and bounds, and compare with the fit without it."
    yield "constraint", text


def alphabetical_order(fitted: Fitted) -> Iterator[Note]:
    """Text has no order of its own, so say which was taken."""
    for _, term in fitted.model.pieces:
        if isinstance(term, Factor) and term.levels is None:
            field = fitted.data.schema.fields[fitted.context.find(term.column)]
            is_text = all(isinstance(level, str) for level in field.levels)
            is_ordered = any(shape.derivative for _, shape in term._joint_shapes())
            if is_ordered and is_text and list(field.levels) == sorted(field.levels):
                text = (
                    f"The constraint on {field.name!r} takes its levels in alphabetical order: "
                    f"{listed(field.levels)}. For another, give the Factor its levels."
                )
                yield "remark", text


def _cost(solution: Solution) -> float:
    if (free := solution.free) is None or free.df > free.n - 1:
        return 0.0
    criterion = solution.problem.model.smoothing.criterion
    noise = free.dispersion or criterion.variance or free.residuals.pearson / (free.n - free.df)
    rise = solution.residuals.deviance - free.deviance_under(solution)
    return rise / max(noise, criterion.resolution, 1e-300)


def _constrained_terms(solution: Solution) -> list[int]:
    terms = enumerate(solution.problem.model.terms)
    return [j for j, term in terms if any(getattr(piece, "constraint", None) for piece in term)]


def _free_df(solution: Solution) -> float:
    """Of the constrained terms, in the free fit."""
    free = solution.free
    if not isinstance(free, ReducedSolution):
        return 0.0 if free is None else free.df
    own = free.ridge.column_df[np.isin(free.term_of, _constrained_terms(solution))].sum()
    return float(max(own, free.df - solution.df))
