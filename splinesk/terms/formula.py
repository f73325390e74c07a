"""From an estimator's `terms` and `interactions` to the full list of terms of a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._saving import public
from splinesk.data.columns import Column
from splinesk.data.schema import Schema, column_names, find_column, is_categorical
from splinesk.data.training import Data
from splinesk.terms.base import Term
from splinesk.terms.context import Key
from splinesk.terms.front import Front
from splinesk.terms.parametric import Factor, Linear, Offset
from splinesk.terms.spline import Spline
from splinesk.terms.tensor import Tensor


@public("splinesk.terms")
@dataclass(frozen=True)
class Rest:
    """The default term for each column that has no other, placed after those others.

    A column that serves only as `by` counts as having none.
    """


@dataclass(frozen=True)
class Formula:
    terms: list[Term]
    interactions: list[tuple[Any, ...]]
    has_rest: bool

    @classmethod
    def of(cls, terms: Any, interactions: Any) -> "Formula":
        terms = Rest() if terms is None else terms
        terms = [terms] if isinstance(terms, Term | Rest) else terms
        if not (_is_list(terms) and all(isinstance(term, Term | Rest) for term in terms)):
            raise ValueError(
                "terms must be a list of terms from splinesk.terms, such as "
                f"[Spline('age'), Factor('sex')]; got {terms!r}."
            )
        groups = [] if interactions is None else interactions
        if not (_is_list(groups) and all(_is_list(group) and len(group) > 1 for group in groups)):
            raise ValueError(
                "interactions must be a list of tuples of two or more columns, such as "
                f"[('a', 'b')]; got {interactions!r}."
            )
        named = [term for term in terms if isinstance(term, Term)]
        return cls(named, [tuple(group) for group in groups], has_rest=len(named) < len(terms))

    def schema(self, columns: list[Column], source: Key | None = None) -> Schema:
        """A column is categorical if a term says so or, where none says, if it holds labels."""
        names, terms = column_names(columns), self.terms

        def find(keys: Any) -> list[int]:
            return [find_column(key, names) for key in keys if key is not None]

        declared = {j for term in terms for j in find(term._categorical())}
        numeric = {j for t in terms for j in set(find(t._keys())) - set(find(t._categorical()))}
        declared |= set(find([source]))
        if both := sorted(declared & numeric):
            raise ValueError(
                f"Column {names[both[0]]!r} is a Factor in one term and a number in another. "
                "Give X a second copy of the column."
            )
        others = find(term._by() for term in terms) + find(sum(self.interactions, ()))
        open_ = set(range(len(names)) if self.has_rest else others) - declared - numeric
        declared |= {j for j in open_ if is_categorical(columns[j], names[j])}
        strict = {j for t in terms for j in set(find(t._all_keys())) - set(find(t._gappy()))}
        gappy = {j for term in terms for j in find(term._gappy())} - strict
        kept: dict[int, tuple[Any, ...]] = {}
        for key, levels in (item for term in terms for item in term._kept_levels().items()):
            if kept.setdefault(find([key])[0], levels) != levels:
                raise ValueError(f"Two terms give {key!r} different levels. Give both the same.")
        return Schema.learn(columns, numeric | open_, declared, gappy, kept)

    def expand(self, data: Data, source: Key | None = None) -> list[list[Term]]:
        """Each term as its pieces: an interaction brings the lower effects that are missing."""
        terms = self.terms + (self._rest(data, source) if self.has_rest else [])
        terms += [_interaction(data, terms, group) for group in self.interactions]
        supplied = {_effect(data, term) for term in terms if _holds_its_effect(data, term)}
        expanded = []
        for term in terms:
            lower = term._lower_effects() if isinstance(term, Tensor) else []
            missing = [piece for piece in lower if _effect(data, piece) not in supplied]
            supplied |= {_effect(data, piece) for piece in missing}
            expanded.append([*missing, term])
        return expanded

    def _rest(self, data: Data, source: Key | None) -> list[Term]:
        keys = [key for term in self.terms for key in term._keys()]
        used = _find(data, keys if source is None else [*keys, source])
        return [_default(data, j) for j in range(len(data.schema.fields)) if j not in used]


def _find(data: Data, keys: Any) -> list[int]:
    return [find_column(key, data.schema.names) for key in keys]


def _interaction(data: Data, terms: list[Term], group: tuple[Any, ...]) -> Tensor:
    """Each margin follows its column's last term, and one without `by` if there is one."""
    margins = []
    for column in _find(data, group):
        own = [t for t in terms if _find(data, t._keys()) == [column] and not isinstance(t, Offset)]
        plain = [term for term in own if term._by() is None] or [*map(_without_by, own)]
        margins.append(_unsized(plain[-1] if plain else _default(data, column)))
    return Tensor(*margins)


def _effect(data: Data, term: Term) -> frozenset[tuple[int, float | None]]:
    """A term's columns, each with its period if the data wrap around: a season is no trend."""
    if isinstance(term, Tensor):
        return frozenset().union(*(_effect(data, margin) for margin in term.terms))
    columns, period = _find(data, term._keys()), getattr(term, "_period", None)
    wraps = period is not None and np.ptp(data.bounds[:, columns[0]]) > period
    return frozenset((column, period if wraps else None) for column in columns)


def _holds_its_effect(data: Data, term: Term) -> bool:
    """A curve for each level holds their common curve too; one times a number does not."""
    if (by := term._by()) is None:
        return not isinstance(term, Offset | Front)
    return data.schema.fields[_find(data, [by])[0]].kind == "category"


def _default(data: Data, column: int) -> Term:
    if data.schema.fields[column].kind == "category":
        return Factor(column)
    return Linear(column) if data.has_two_values(column) else Spline(column)


def _without_by(term: Any) -> Term:
    return replace(term, by=None)


def _unsized(term: Term) -> Term:
    """A main effect's size would be far too large for a margin, and its operator is its own."""
    if not isinstance(term, Spline):
        return term
    return replace(term, n_basis="all" if term.n_basis == "all" else "auto", operator=None)


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | dict)
