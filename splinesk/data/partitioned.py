"""Training data that stay in their parts. Two passes find what a fit must know beforehand."""

import sys
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.data.columns import Column, is_missing, read_column, split_columns
from splinesk.data.schema import GAP, Field, Schema, as_level, infinity_error, levels_of
from splinesk.data.sources import Source
from splinesk.data.training import (
    SAMPLE_SIZE,
    Data,
    Rework,
    check_length,
    read_labels,
    read_numbers,
    read_weights,
    sample_rows,
)

_MOST_LEVELS = 5000  # that are counted before a column is known to be a factor


class _Profile(NamedTuple):
    """Of one column, in one part."""

    is_complete: bool
    low: float
    high: float
    levels: Counter[Any] | None  # the weight of each value; None if they are too many
    has_large_integers: bool = False
    is_numeric: bool = True  # or else the bounds are not known


@dataclass(frozen=True)
class Reader:
    """Turns one part into checked arrays, on whichever worker holds it."""

    schema: Schema
    response: Field | None  # for labels
    mean_weight: float
    transform: Callable[[Array], Array] | None = None  # of the response
    class_weights: Array | float = 1.0  # by the response's code, before any transform
    reworks: tuple[Rework, ...] = ()  # applied last, in turn

    def __call__(self, X: Any, y: Any, weight: Any) -> tuple[Array, Array, Array]:
        return self.encode(*_present(X, y, weight, self.response is not None))

    def encode(self, columns: list[Column], weight: Array) -> tuple[Array, Array, Array]:
        y = columns[-1].values if self.response is None else self.response.encode(columns[-1])
        if isinstance(self.class_weights, np.ndarray):
            weight = weight * self.class_weights[y.astype(np.intp)]
        y = y if self.transform is None else self.transform(y)
        table, weight = self.schema.encode(columns[:-1]), weight / self.mean_weight
        for rework in self.reworks:
            y, weight = rework(table, y, weight)
        return table, y, weight


@dataclass(frozen=True)
class Partitioned(Data):
    """`table`, `y` and `weight` hold no rows. Only the sample is in memory."""

    is_local = False

    source: Any = None
    reader: Any = None
    count: int = 0
    collected: Any = None
    profiles: list[_Profile] = field(default_factory=list)  # of each column, and then of y

    @classmethod
    def read(
        cls, source: Source, learn: Callable[[list[Column]], Schema], has_labels: bool
    ) -> "Partitioned":
        counts, totals, profiles = zip(*source.map(partial(_profile_part, has_labels, {}, set())))
        if (n := sum(counts)) == 0:
            raise ValueError("X has no rows of positive sample_weight, and a fit needs at least 2.")
        merged = [_merge(column) for column in zip(*filter(None, profiles))]
        rows = np.arange(n) if n <= SAMPLE_SIZE else sample_rows(n)
        ends = np.cumsum(counts)
        shares = np.split(rows, np.searchsorted(rows, ends[:-1]))
        picks = [share - (end - count) for share, end, count in zip(shares, ends, counts)]
        picked = source.map(partial(_pick, has_labels), list(zip(counts, picks)))
        parts = [part for part in picked if len(part[1])]
        columns = [_join(pieces) for pieces in zip(*(part[0] for part in parts))]
        columns[-1] = replace(columns[-1], declared=())  # classes are sorted
        response = Field("y", "category" if has_labels else "number")
        fields = [*learn(columns[:-1]).fields, response]
        numeric = (j for j, each in enumerate(fields) if each.kind in ("number", "date"))
        converted = {j: fields[j] for j in numeric if not merged[j].is_numeric}
        factors = {j for j, f in enumerate(fields) if f.kind == "category" and not f.pools_others}
        if converted or any(merged[j].levels is None for j in factors):
            again = partial(_profile_part, has_labels, converted, factors)
            parts_of = zip(*filter(None, [*zip(*source.map(again))][2]))
            merged = [_merge(column, j in factors) for j, column in enumerate(parts_of)]
        *fields, response = map(_completed, fields, merged, columns)
        reader = Reader(Schema(tuple(fields)), response if has_labels else None, sum(totals) / n)
        weight = np.concatenate([part[1] for part in parts])
        sample = Data(reader.schema, *reader.encode(columns, weight), reader.mean_weight)
        no_rows = vars(sample.take(rows[:0]))
        return cls(
            **no_rows, source=source, reader=reader, count=n, collected=sample, profiles=merged
        )

    @property
    def n(self) -> int:
        return self.count

    @cached_property
    def sample(self) -> Data:
        return self.collected

    @cached_property
    def bounds(self) -> Array:
        bounds = np.array([[p.low, p.high] for p in self.profiles]).T
        if self.reader.response is not None:
            bounds[:, -1] = 0, 1 if self.reader.transform else len(self.reader.response.levels) - 1
        return bounds

    def shares(self, column: int) -> Array:
        weights = self.profiles[column].levels or Counter()
        described = (*self.schema.fields, self.reader.response)[column]
        if described is not None and described.pools_others:  # too many to have been counted
            return self.sample.shares(column)
        levels = (0, 1) if described is None else described.levels  # y of 0 and 1 has no labels
        totals = np.array([weights[level] for level in levels], float)
        totals *= self.reader.class_weights if column < 0 else 1.0
        return totals / totals.sum()

    def with_class_weights(self, factors: Array) -> "Partitioned":
        mean_weight = self.mean_weight * float(self.shares(-1) @ factors)
        combined = self.reader.class_weights * factors
        reader = replace(self.reader, mean_weight=mean_weight, class_weights=combined)
        sample = self.collected.with_class_weights(factors)
        return replace(self, reader=reader, mean_weight=mean_weight, collected=sample)

    def sum(self, function: Callable[[Array, Array, Array], tuple[Any, ...]]) -> tuple[Any, ...]:
        return self.source.sum(partial(_of_part, self.reader, function))

    def has_two_values(self, column: int) -> bool:
        levels = self.profiles[column].levels
        return levels is not None and len(levels) <= 2

    def reworked(self, function: Rework) -> "Partitioned":
        reader = replace(self.reader, reworks=(*self.reader.reworks, function))
        return replace(self, reader=reader, collected=self.collected.reworked(function))

    def with_response(self, function: Callable[[Array], Array]) -> "Partitioned":
        reader = replace(self.reader, transform=function)
        return replace(self, reader=reader, collected=self.collected.with_response(function))


def _of_part(
    reader: Reader, function: Callable[..., tuple[Any, ...]], *part: Any
) -> tuple[Any, ...]:
    rows = reader(*part)
    return function(*rows) if len(rows[1]) else ()


def _present(X: Any, y: Any, weight: Any, has_labels: bool) -> tuple[list[Column], Array]:
    """The columns, with y last, and the weights, of the rows of positive weight."""
    columns, weights = _all_rows(X, y, weight, has_labels)
    if (present := weights > 0).all():
        return columns, weights
    return [column.take(present) for column in columns], weights[present]


def _all_rows(X: Any, y: Any, weight: Any, has_labels: bool) -> tuple[list[Column], Array]:
    columns = split_columns(X, allow_vector=True)
    response = (
        read_column(read_labels(y)) if has_labels else Column(None, "number", read_numbers(y, "y"))
    )
    check_length("y", response.values, len(columns[0].values))
    return [*columns, response], read_weights(weight, len(response.values), may_vanish=True)


def _profile_part(
    has_labels: bool, converted: dict[int, Field], factors: set[int], X: Any, y: Any, weight: Any
) -> tuple[int, float, list[_Profile]]:
    """`converted` has the fields whose numbers or dates come as text or as categories.

    The levels of `factors` are counted however many they are.
    """
    columns, weights = _all_rows(X, y, weight, has_labels)
    if not len(weights):
        return 0, 0.0, []
    columns = [converted[j].as_numbers(c) if j in converted else c for j, c in enumerate(columns)]
    present = slice(None) if (weights > 0).all() else weights > 0
    most = (sys.maxsize if j in factors else _MOST_LEVELS for j in range(len(columns)))
    profiles = [_profile(c, present, weights[present], m) for c, m in zip(columns, most)]
    return len(weights[present]), weights.sum(), profiles


def _profile(column: Column, present: Array | slice, weights: Array, most: int) -> _Profile:
    values = column.values[present]
    if column.kind == "mixed" and not all(isinstance(value, Hashable) for value in column.values):
        return _Profile(True, 0.0, 0.0, None)  # lists, which no term can use
    if not column.is_numeric:
        is_complete = not any(map(is_missing, set(column.values.tolist())))
        return _Profile(
            is_complete, 0.0, 0.0, _counted_objects(values, weights, most), is_numeric=False
        )
    levels = None
    if column.exact.dtype == object:  # large integers, among which a gap cannot be sorted
        levels = _counted_objects(
            np.where(np.isnan(values), GAP, column.exact[present]), weights, most
        )
    elif len(np.unique(values[: 2 * _MOST_LEVELS])) <= most:
        distinct, codes = np.unique(column.exact[present], return_inverse=True)
        levels = _counted(distinct.tolist(), np.bincount(codes, weights).tolist(), most)
    is_complete = bool(np.isfinite(column.values).all())
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return _Profile(is_complete, low, high, levels, column.integers is not None)


def _counted_objects(values: Array, weights: Array, most: int) -> Counter[Any] | None:
    raw: Counter[Any] = Counter()
    for value, weight in zip(values.tolist(), weights.tolist()):
        raw[value] += weight
    return _counted(list(raw), list(raw.values()), most)


def _counted(values: list[Any], weights: list[float], most: int) -> Counter[Any] | None:
    if len(values) > most:
        return None
    levels: Counter[Any] = Counter()
    for value, weight in zip(values, weights):
        levels[as_level(value)] += weight  # type: ignore[assignment]
    return levels


def _merge(profiles: tuple[_Profile, ...], is_factor: bool = False) -> _Profile:
    is_complete, low, high, counters, is_large, is_numeric = zip(*profiles)
    levels: Counter[Any] | None = Counter()
    for counter in counters:
        if counter is None or levels is None or (len(levels) > _MOST_LEVELS and not is_factor):
            levels = None
            break
        levels.update(counter)
    return _Profile(all(is_complete), min(low), max(high), levels, any(is_large), all(is_numeric))


def _pick(
    has_labels: bool, X: Any, y: Any, weight: Any, wanted: tuple[int, Array]
) -> tuple[list[Column], Array]:
    """Some rows of a part, given how many it had in the first pass and which are wanted."""
    count, rows = wanted
    columns, weights = _present(X, y, weight, has_labels)
    if len(weights) != count:
        raise ValueError(
            f"A partition of X had {count} rows in one pass and {len(weights)} in the next, and a "
            "fit needs the same rows in every pass. Call persist() on the collection first."
        )
    return [column.take(rows) for column in columns], weights[rows]


def _join(pieces: tuple[Column, ...]) -> Column:
    first = min(pieces, key=lambda piece: (piece.is_numeric, piece.is_empty))
    declared = first.declared if len({piece.declared for piece in pieces}) == 1 else ()
    values = np.concatenate([piece.values if first.is_numeric else piece.exact for piece in pieces])
    integers = None
    if first.is_numeric and any(piece.integers is not None for piece in pieces):
        integers = np.concatenate([piece.exact.astype(object) for piece in pieces])
    return replace(first, values=values, declared=declared, integers=integers)


def _completed(described: Field, profile: _Profile, sample: Column) -> Field:
    """The sample may have missed rare levels, and missing values."""
    if described.takes_gaps and (profile.low == -np.inf or profile.high == np.inf):
        raise infinity_error(described.name)
    if described.kind != "unused" and not (profile.is_complete or described.takes_gaps):
        raise ValueError(
            f"Input {'y' if described.name == 'y' else 'X'} contains NaN, infinity or a missing "
            f"or masked value in column {described.name!r}. Drop those rows or impute the values."
        )
    if described.kind != "category" or described.pools_others:
        return described
    if profile.levels is None:
        raise ValueError(f"Column {described.name!r} holds lists or the like, which are no labels.")
    levels = levels_of(np.array(list(profile.levels), object), sample.declared)
    is_large = described.has_large_integers or profile.has_large_integers
    return replace(described, levels=levels, has_large_integers=is_large)
