"""Random terms whose spread the data cannot tell."""

from dataclasses import replace

import numpy as np

from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms.random import RandomTerm

_ALIASED = 1e-9  # the share of a term's squared length that rounding can leave unexplained


def fitted_random_terms(solution: Solution) -> tuple[RandomTerm, ...]:
    """The random intercepts and slopes, with those marked whose spread cannot be estimated."""
    if not (isinstance(solution, ReducedSolution) and solution.problem.is_random.any()):
        return ()
    is_open = np.isnan(solution.rule.fixed)
    return tuple(
        replace(term, is_absorbed=bool(is_open[term.penalty] and _is_absorbed(solution, term)))
        for term in solution.problem.random_terms
    )


def _is_absorbed(solution: ReducedSolution, term: RandomTerm) -> bool:
    """Whether the noise or the unpenalized columns can do all that the term does."""
    model, data, normal = solution.problem.model, solution.problem.data, solution.ridge.normal
    if term.n_levels < 2:
        return False
    if term.n_levels == data.n and not term.slopes and model.is_plain_least_squares:
        return model.smoothing.criterion.variance is None and np.ptp(data.sample.weight) == 0
    # They span the term's columns if they span one arbitrary combination of them.
    own, free = normal.groups == term.penalty, np.flatnonzero(normal.groups < 0)
    probe = own * np.random.default_rng(0).normal(size=len(own))
    products, gram = normal.gram @ probe, normal.gram[np.ix_(free, free)]
    scale = np.sqrt(np.diag(gram))
    along = products[free] / scale
    explained = along @ np.linalg.lstsq(gram / scale / scale[:, None], along, rcond=None)[0]
    return explained >= (1 - _ALIASED) * (probe @ products)
