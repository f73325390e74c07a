"""The terms of the noise's spread: those that the user gave, or ones that follow the mean's."""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._checks import is_integer
from splinesk.data.training import Data
from splinesk.model.specification import Specification
from splinesk.terms import Effect, Factor, Kernel, Linear, Offset, Sphere, Spline, ThinPlate
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext
from splinesk.terms.formula import Formula

_HELD_SIZES = 8, 40  # the fewest and most functions, where the size of the mean's term is given


def spread_terms(given: Formula | None, model: Specification, data: Data) -> list[list[Term]]:
    """Each term as its pieces."""
    context = model.context(data)
    if given is not None:
        terms = given.expand(data)
        for pieces in terms:
            _check_columns(pieces[-1], context)
        return terms
    found: dict[Any, Term] = {}
    for _, piece in model.pieces:
        for part in getattr(piece, "terms", [piece]):
            if not isinstance(part, Offset):
                term = _following(part, context)
                if isinstance(term, Spline) and is_integer(size := model.n_basis(piece)):
                    # A curve that is held coarse leaves a pattern, which is not the spread's.
                    term = replace(term, n_basis=int(np.clip(size, *_HELD_SIZES)))
                place = tuple(map(context.find, term._keys())), getattr(term, "period", None)
                found.setdefault(place, term)
        if (by := piece._by()) is not None:
            found.setdefault(((context.find(by),), None), _main_effect(by, context))
    return [[term] for term in found.values()]


def _following(term: Any, context: TermContext) -> Term:
    """The same kind of term in the same columns, with its smoothing left open."""
    if isinstance(term, ThinPlate) and len(term.columns) > 1:
        return ThinPlate(term.columns, isotropic=term.isotropic or not context.unit_range)
    if isinstance(term, Sphere | Kernel):
        return replace(term, n_basis="auto", lam=None, by=None)
    if getattr(term, "period", None) is not None:
        return Spline(term.column, period=term.period)
    return _main_effect(term._keys()[0], context)


def _main_effect(key: Any, context: TermContext) -> Term:
    column = context.find(key)
    field = context.data.schema.fields[column]
    if field.kind == "category":
        return Factor(column, random=True)
    if field.takes_gaps:
        return Effect(column)
    return Linear(column) if context.data.has_two_values(column) else Spline(column)


def _check_columns(term: Term, context: TermContext) -> None:
    for key in term._keys():
        field = context.data.schema.fields[context.find(key)]
        is_factor = key in term._categorical()
        if is_factor != (field.kind == "category"):
            kinds = ("a factor", "a number")[:: 1 if is_factor else -1]
            raise ValueError(
                f"Column {field.name!r} is {kinds[0]} in the terms of the noise, and {kinds[1]} "
                "in the model of the mean. Give X a second copy of the column."
            )
        has_gaps = (values := context.data.in_memory.table[:, context.find(key)]) != values
        if has_gaps.any() and key not in term._gappy():
            raise ValueError(
                f"Column {field.name!r} has missing values. Among the terms of the noise, give it "
                "an Effect."
            )
