"""A model's random intercepts and slopes: where they lie, and whether they leave the basis."""

from collections import Counter
from dataclasses import replace

from splinesk._arrays import require_memory
from splinesk.model.level_rows import Levels
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.specification import Specification
from splinesk.terms.base import TermBasis
from splinesk.terms.context import TermContext
from splinesk.terms.random import RandomTerm

# Predicted costs of a factorization, in units of which a dense one takes the cube of its size.
_ELIMINATION = 1.5e7  # fixed, in the set-up of sparse matrices
_BESIDE_MANY = 50  # levels, from which a second factor is quicker outside the basis too


def random_terms(
    model: Specification, context: TermContext, bases: list[TermBasis], design: PenalizedDesign
) -> tuple[RandomTerm, ...]:
    """Each with its feature and penalty. One that an interaction brought along has its own name."""
    found, feature = [], 0
    for (j, piece), basis in zip(model.pieces, bases):
        if term := RandomTerm.of(piece, context):
            name = design.names[j] if piece is model.terms[j][-1] else model.prefix(j) + term.name
            penalty = int(design.feature_penalty[feature])
            found.append(replace(term, name=name, feature=feature, penalty=penalty))
        feature += len(basis.components)
    return tuple(found)


def movable_pieces(model: Specification, context: TermContext) -> dict[int, RandomTerm]:
    """Those that could leave the basis: only random intercepts and slopes may use their factors."""
    fields = enumerate(context.data.schema.fields)
    large = {j for j, field in fields if len(field.levels) > _BESIDE_MANY}
    if not (large and model.is_additive) or context.dense_for:
        return {}
    found = {}
    for i, (_, piece) in enumerate(model.pieces):
        if (term := RandomTerm.of(piece, context)) and not piece._joint_shapes():
            found[i] = term
        else:
            large -= set(map(context.find, piece._all_keys()))
    return {i: term for i, term in found.items() if term.column in large}


def cheaper_aside(
    model: Specification, movable: dict[int, RandomTerm], others: dict[int, TermBasis]
) -> frozenset[int]:
    """The factors of the movable pieces, if eliminating the largest is predicted to cost less."""
    if not movable:
        return frozenset()
    counts, sizes = model.in_predictor.sum(axis=1)[[j for j, _ in model.pieces]], Counter[int]()
    for i, term in movable.items():
        sizes[term.column] += int(counts[i]) * term.n_levels
    parts = ((i, part) for i, basis in others.items() for part in basis.components)
    whole = sum(int(counts[i]) * part.feature.basis.size for i, part in parts) + sizes.total()
    border = whole - max(sizes.values())
    return frozenset(sizes if _ELIMINATION + 2 * whole * border**2 - border**3 < whole**3 else ())


def require_room(levels: Levels, design: PenalizedDesign) -> None:
    count, size, each = len(levels.shares), design.basis.size, design.in_predictor.shape[1]
    require_memory(
        (12 * count * size + 16 * (size + levels.layout.n_crossed) ** 2) * each**2,
        f"A model with {count * each:,} coefficients of levels and {size * each:,} other basis "
        "functions",
        "Give the other terms a smaller n_basis, or pool rare levels with Factor(levels=...).",
    )
