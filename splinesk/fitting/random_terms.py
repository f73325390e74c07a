"""Where the random intercepts and slopes of a model lie among its features and penalties."""

from dataclasses import replace
from typing import Any

from splinesk.terms.random import RandomTerm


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
