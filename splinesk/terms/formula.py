"""From an estimator's `terms` and `interactions` to the full list of terms of a model."""

from dataclasses import dataclass, replace
from typing import Any

from splinesk._saving import public
from splinesk.tables.columns import Column
from splinesk.tables.data import Data
from splinesk.tables.schema import Schema, column_names, find_column, is_categorical
from splinesk.terms.base import Term
from splinesk.terms.parametric import Factor, Linear, Offset
from splinesk.terms.spline import Spline
from splinesk.terms.tensor import Tensor
from splinesk.terms.view import Key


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
        return Schema.learn(columns, numeric | open_, declared)

    def expand(self, data: Data, source: Key | None = None) -> list[list[Term]]:
        """Each term as its pieces: an interaction brings the lower effects that are missing."""
        names = data.schema.names

        def columns(term: Term) -> frozenset[int]:
            return frozenset(find_column(key, names) for key in term._keys())

        used = {j for term in self.terms for j in columns(term)}
        used |= set() if source is None else {find_column(source, names)}
        rest = [_default(data, j) for j in range(len(names)) if self.has_rest and j not in used]
        terms = self.terms + rest
        plain = {columns(t): t for t in terms if t._by() is None and not isinstance(t, Offset)}
        varied = [term for term in terms if term._by() is not None]
        models = {columns(term): _without_by(term) for term in varied} | plain
        for group in self.interactions:
            indices = [find_column(key, names) for key in group]
            margins = (models.get(frozenset([j])) or _default(data, j) for j in indices)
            terms = [*terms, Tensor(*map(_unsized, margins))]
            plain[columns(terms[-1])] = terms[-1]
        for term in varied:  # a curve for each level holds their common curve too
            if data.schema.fields[find_column(term._by(), names)].kind == "category":
                plain.setdefault(columns(term), term)
        expanded = []
        for term in terms:
            lower = term._lower_effects() if isinstance(term, Tensor) else []
            missing = {columns(effect): effect for effect in lower if columns(effect) not in plain}
            plain |= missing
            expanded.append([*missing.values(), term])
        return expanded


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
