"""Where the random intercepts and slopes of a model lie among its features and penalties."""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms.random import RandomTerm

_ALIASED = 1e-9  # the share of a term's squared length that rounding can leave unexplained


def random_terms(problem: Any) -> tuple[RandomTerm, ...]:
    """Of a `ReducedProblem`. One that an interaction brought along has its own name."""
    model, design, found, feature = problem.model, problem.design, [], 0
    for (j, piece), basis in zip(model.pieces, problem.bases):
        if term := RandomTerm.of(piece, problem.context):
            name = design.names[j] if piece is model.terms[j][-1] else term.name
            penalty = int(design.feature_penalty[feature])
            found.append(replace(term, name=name, feature=feature, penalty=penalty))
        feature += len(basis.components)
    return tuple(found)


def fitted_random_terms(solution: Any) -> tuple[RandomTerm, ...]:
    """The same, with those marked whose spread was to be estimated, and cannot be."""
    if not (isinstance(solution, ReducedSolution) and solution.problem.is_random.any()):
        return ()
    is_open = np.isnan(solution.rule.fixed)
    return tuple(
        replace(term, is_absorbed=bool(is_open[term.penalty] and _is_absorbed(solution, term)))
        for term in random_terms(solution.problem)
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
