"""What the two estimators that choose their own terms share."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from splinesk._arrays import Array
from splinesk._checks import is_integer, is_word
from splinesk._threads import serial_blas
from splinesk.data.columns import Column, convert_object, is_missing
from splinesk.data.schema import (
    GAP,
    Schema,
    as_level,
    column_names,
    find_column,
    levels_of,
    rounds_together,
)
from splinesk.data.text import Notation, find_notation
from splinesk.data.training import Data
from splinesk.estimators.parts.base import Model
from splinesk.model.evidence import Evidence
from splinesk.results.summary import Summary
from splinesk.term_search.response import Response
from splinesk.term_search.search import Wanted, search_terms
from splinesk.terms import Effect, Factor, Product
from splinesk.terms.base import Term

_FEW_LEVELS = 200  # up to here every level has its own effect; beyond, not those of one row
_MOST_LEVELS = 2500  # of all the factors; the solver is dense, so the rarest beyond share an effect
_DIRECTIONS = {1: "increasing", -1: "decreasing", 0: None}
_SEARCHED = (
    "The terms and their shapes were chosen on these rows. So the p-values are too small, most of "
    "all for interactions, and the AIC and GCV are too low. To test the terms, fit terms_ to other "
    "rows."
)


class Automatic(Model):
    """Gives `terms_` to an estimator, which then fits them as any others."""

    interactions: Any
    terms_: list[Term]
    monotonic_cst: Any

    def summary(self) -> Summary:
        """The fit in figures and words, with what became of each column."""
        summary = super().summary()
        columns = {"column": self._schema.names, "treated as": self._column_uses}
        facts = summary.facts | {"smoothing set by": "gml"}
        tables = {"Columns": columns} | summary.tables
        footnotes = summary.footnotes + (_SEARCHED,) * hasattr(self, "term_pvalues_")
        return replace(summary, facts=facts, tables=tables, footnotes=footnotes)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        interactions = self.interactions
        is_count = is_integer(interactions) and interactions >= 0
        is_list = isinstance(interactions, list | tuple) and all(
            isinstance(group, list | tuple) and len(group) > 1 for group in interactions
        )
        if not (is_word(interactions, "auto") or is_count or is_list):
            raise ValueError(
                "interactions must be 'auto', a number of at least 0, or a list of tuples of two "
                f"or more columns, such as [('a', 'b')]; got {interactions!r}."
            )

    def _learn_schema(self, columns: list[Column]) -> Schema:
        """Read numbers and dates as such, and anything else as a factor. All may have gaps."""
        notations = list(map(_notation, columns, column_names(columns)))
        factors = {j: _ranked_levels(columns[j]) for j, n in enumerate(notations) if not n.is_read}
        room = _MOST_LEVELS // max(len(getattr(self, "classes_", ())) - 1, 1)
        most = _fair_share([len(levels) for levels, _ in factors.values()], room)
        kept = {
            j: levels_of(np.array(levels[:most], object), columns[j].declared)
            for j, (levels, count) in factors.items()
            if min(len(levels), most) < count
        }
        every = range(len(columns))
        return Schema.learn(columns, every, factors, every, kept, dict(enumerate(notations)))

    def _choose_terms(
        self,
        data: Data,
        evidence: Evidence,
        respond: Callable[[Data], Response],
        link_falls: bool = False,
        working: Data | None = None,
    ) -> None:
        names, keys = data.schema.names, self._keys(data)
        directions = read_directions(self.monotonic_cst, data, link_falls)
        given = self.interactions if isinstance(self.interactions, list | tuple) else []
        groups = dict.fromkeys(_group(each, data) for each in given)
        unused = _unusable(data, named={j for group in groups for j in group})
        usable = (j for j in range(len(names)) if j not in unused)
        wanted = Wanted([_main(data, j, keys[j], directions[j]) for j in usable])
        if is_integer(self.interactions):
            wanted = replace(wanted, most_interactions=self.interactions)
        elif not isinstance(self.interactions, str):
            groups_left = [group for group in groups if not set(group) & set(unused)]
            wanted = replace(wanted, interactions=groups_left)
        with serial_blas():
            found, response = search_terms(
                wanted, evidence.data, respond, self._reporter(), working
            )
        # The prior stands against the information in all the rows, as in `fit_all_rows`.
        information = data.n * data.mean_weight / (evidence.design_effect or 1.0)
        noise = response.dispersion * (working or evidence.data).mean_weight / information
        shapes = {key: direction for key, direction in zip(keys, directions) if direction}
        self.terms_ = [_constrained(candidate.finished(noise), shapes) for candidate in found]
        uses = (unused.get(j) or _use(data, j, key, self.terms_) for j, key in enumerate(keys))
        remarks = (field.remark for field in data.schema.fields)
        self._column_uses = ["; ".join(filter(None, pair)) for pair in zip(remarks, uses)]
        used = {find_column(key, names) for term in self._all_terms for key in term._all_keys()}
        # Plots can use an idle column of numbers. One of text, or of no type, is read no more.
        is_empty = np.isnan(data.sample.table).mean(axis=0) == 1
        fields = enumerate(data.schema.fields)
        idle = [j for j, f in fields if j not in used and (f.levels or f.remark or is_empty[j])]
        self._schema = data.schema.ignoring(idle)

    def _main_effects(self, rows: Data, respond: Callable[[Data], Response]) -> list[Term]:
        """The terms of an additive model of some other response, without constraints."""
        keys, unused = self._keys(rows), _unusable(rows, named=set())
        mains = [_main(rows, j, key, None) for j, key in enumerate(keys) if j not in unused]
        with serial_blas():
            found, response = search_terms(Wanted(mains, 0), rows, respond, self._reporter())
        return [candidate.finished(response.dispersion / rows.n) for candidate in found]

    def _keys(self, data: Data) -> list[Any]:
        names = data.schema.names
        return names if hasattr(self, "feature_names_in_") else [*range(len(names))]

    @property
    def _all_terms(self) -> list[Term]:
        """Those of the mean, and of anything else that the model fits."""
        return self.terms_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _notation(column: Column, name: str) -> Notation:
    """Whether a column holds labels, and anything that `summary` should say of how it is read."""
    if column.kind == "text":
        return find_notation(column, name)
    if rounds_together(column):
        return Notation("label", remark="read as labels, being integers that floats would merge")
    if column.kind == "mixed" and all(isinstance(x, Hashable) for x in column.values):
        present = (x for x in column.values if not is_missing(x))
        if all(convert_object(x)[0] == "mixed" for x in present):  # intervals, say, or UUIDs
            return Notation("label")
    return Notation("label" if column.kind == "category" else column.kind)


def _ranked_levels(column: Column) -> tuple[list[Any], int]:
    """The levels that could have an effect of their own, the commonest first; and all, counted."""
    named: Counter[Any] = Counter()
    for value, count in Counter(column.exact.tolist()).items():
        named[as_level(value)] += count
    is_id = len(named) > _FEW_LEVELS or len(named) == len(column.values) > 10
    ranked = sorted(named, key=lambda level: (-named[level], str(level)))
    return [level for level in ranked if named[level] > is_id], len(named)


def _fair_share(sizes: list[int], room: int) -> int:
    """The greatest cap on some sizes under which they fit in a room; but no less than 20."""
    caps = np.arange(20, max([20, *sizes]) + 1)
    totals = np.minimum.outer(caps, np.array(sizes, int)).sum(axis=1)
    return int(caps[totals <= room].max(initial=20))


def _unusable(data: Data, named: set[int]) -> dict[int, str]:
    """The columns that can have no effect of their own, each with the reason.

    A copy stays if it is `named` in an interaction, which would otherwise go with it.
    """
    reasons = {}
    seen: dict[tuple[bool, bytes], str] = {}
    where = f" in the {data.sample.n:,} rows searched" if data.sample.n < data.n else ""
    for j, field in enumerate(data.schema.fields):
        values = data.sample.table[:, j]
        key = field.kind == "category", np.nan_to_num(values, nan=np.inf).tobytes()
        if field.pools_others and len(field.levels) == 1:
            reasons[j] = "left out: an id, with a different value in every row"
        elif np.isnan(values).all():
            reasons[j] = f"left out: always missing{where}"
        elif (values == values[0]).all():
            reasons[j] = f"left out: constant{where}"
        elif seen.setdefault(key, field.name) != field.name and j not in named:
            reasons[j] = f"left out: a copy of {seen[key]}{where}"
    return reasons


def _main(data: Data, j: int, key: Any, direction: str | None) -> Effect | Factor:
    field = data.schema.fields[j]
    if field.kind != "category":
        return Effect(key, scatter=0.1, constraint=direction)
    levels = field.levels[:-1] if field.pools_others else None
    return Factor(key, random=True, missing=True, levels=levels, constraint=direction)


def read_directions(monotonic_cst: Any, data: Data, link_falls: bool = False) -> list[str | None]:
    """Each column's constraint on the link scale. `monotonic_cst` speaks of the prediction."""
    names = data.schema.names
    signs: list[Any] = [0] * len(names)
    if isinstance(monotonic_cst, Mapping):
        for key, sign in monotonic_cst.items():
            signs[find_column(key, names)] = sign
    elif monotonic_cst is not None:
        signs = np.ravel(monotonic_cst).tolist()
    if len(signs) != len(names) or any(sign not in (1, 0, -1) for sign in signs):
        raise ValueError(
            f"monotonic_cst must give 1, 0 or -1 for each of the {len(names)} columns, or be a "
            f"dict from some columns to these; got {monotonic_cst!r}."
        )
    for field, sign in zip(data.schema.fields, signs):
        labels = [level for level in field.levels if level != GAP]
        is_sorted_text = all(isinstance(x, str) for x in labels) and labels == sorted(labels)
        if sign and field.kind == "category" and is_sorted_text:
            raise ValueError(
                f"monotonic_cst cannot apply to {field.name!r}, which is categorical with its "
                "levels in alphabetical order. If they have an order, give them as numbers."
            )
    return [_DIRECTIONS[-sign if link_falls else sign] for sign in signs]


def _group(group: Any, data: Data) -> tuple[int, ...]:
    columns = sorted(find_column(key, data.schema.names) for key in group)
    if len(set(columns)) < len(columns):
        raise ValueError(f"An interaction needs different columns; got {group!r}.")
    return tuple(columns)


def _constrained(term: Term, directions: dict[Any, str]) -> Term:
    """Let the directions bind an interaction, and so its sum with the main effects."""
    own = {key: directions[key] for key in term._keys() if key in directions}
    if not (own and isinstance(term, Product)):
        return term
    margins = (replace(margin, constraint=None) for margin in term.terms)
    return Product(*margins, n_basis=term.n_basis, lam=term.lam, constraint=own)


def _use(data: Data, j: int, key: Any, terms: list[Term]) -> str:
    """What the model does with a column, in words."""
    field = data.schema.fields[j]
    own = [term for term in terms if key in term._keys()]
    if not own:
        return "left out: no effect was found"
    words = []
    for term in own:
        if isinstance(term, Effect):
            shape = "line" if len(term.knots) == 2 else f"curve of {len(term.knots)} knots"
            words += [shape, term.constraint or ""]
            words += [f"step at {field.show(place)}" for place, _ in term.jumps]
    if field.kind == "category":
        words.append(f"factor of {len(field.levels):,} levels")
        words += [term.constraint or "" for term in own if isinstance(term, Factor)]
        words.append("the rarest pooled" if field.pools_others else "")
    values: Array = data.sample.table[:, j]
    if GAP in field.levels or np.isnan(values).any():
        words.append("gaps have their own effect")
    if count := sum(isinstance(term, Product) for term in own):
        words.append(f"in {count} interaction{'s' * (count > 1)}")
    return ", ".join(filter(None, words))
