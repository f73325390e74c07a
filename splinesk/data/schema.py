"""What a model remembers about the columns of X, and how they become a table of floats."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import is_integer, listed
from splinesk._saving import saved
from splinesk.data.columns import Column, is_missing
from splinesk.data.containers import EXACT_INTEGERS
from splinesk.data.text import Notation, find_notation, has_many_values, read_text, reading
from splinesk.exceptions import UnseenLevelWarning, warn

GAP = "(missing)"  # the level of a missing value, in a factor that takes them
OTHERS = "(other)"  # the last level of a factor that pools its rare ones

_NUMERAL = re.compile(r"\s*[-+$€£]?\s*\d*[\d.,][\d.,:/ -]*([eE][-+]?\d+)?\s*%?\s*")
_COARSEST_ROUNDING = 1e-3  # of a column's range; a coarser one would show as steps in a curve


@saved("field")
@dataclass(frozen=True)
class Field:
    """One column: "number", "date" (in days), "category" (codes, < -1 if unseen) or "unused"."""

    name: str
    kind: str
    levels: tuple[Any, ...] = ()
    has_large_integers: bool = False  # among its levels, and they were not read as floats
    takes_gaps: bool = False  # as NaN, or as the level `GAP`
    pools_others: bool = False  # any value that is not a level counts as `OTHERS`
    notation: Notation | None = None  # where fit had to make out how the column is written
    starts: tuple[tuple[str, float], ...] = ()  # of the levels that are periods, in days

    def encode(self, column: Column) -> Array:
        if self.kind == "unused" or not len(column.values):
            return np.zeros(len(column.values))
        check_complete(column, self.name, self.takes_gaps)
        if self.kind == "category":
            return self._codes(self._labels(column))
        return self.as_numbers(column).values

    def as_numbers(self, column: Column) -> Column:
        """A column as this field's numbers or dates. One that takes gaps also reads text."""
        if self.takes_gaps and column.is_empty:
            return Column(column.label, "number", np.full(len(column.values), np.nan))
        if column.kind == "category":
            check_complete(column := column.undeclared, self.name, self.takes_gaps)
        if self.takes_gaps and column.kind == "text":
            column = read_text(column, self.name, self.kind, self.notation or Notation())
            check_complete(column, self.name, takes_gaps=True)
        if not column.is_numeric:
            raise _not_numeric(column, self.name)
        if column.kind != self.kind:
            raise ValueError(
                f"Column {self.name!r} of X held {self.kind}s in fit, but now holds "
                f"{column.kind}s. Pass {self.kind}s."
            )
        return column

    def match(self, values: Iterable[Any]) -> list[Any]:
        """Each value as a level, which may be the same date or number in another type."""
        known, values = set(self.levels), list(values)
        levels = list(map(as_level, values))
        unknown = [i for i, level in enumerate(levels) if level not in known and level != GAP]
        for i in unknown if unknown and (by_number := self._levels_by_number()) else ():
            own = reading(values[i])
            if len(alike := by_number.get((own.number, own.symbol), [])) == 1:
                is_spelling = isinstance(values[i], str) and isinstance(alike[0], str)
                if not (is_spelling and own.kind == "number"):  # "7" and "007" are two labels
                    levels[i] = alike[0]
        return levels

    def _levels_by_number(self) -> dict[tuple[float, str], list[Any]]:
        found: dict[tuple[float, str], list[Any]] = {}
        starts = dict(self.starts)
        for level in self.levels:
            own = reading(starts.get(level, level))
            if own.kind not in ("gap", "label"):
                found.setdefault((own.number, own.symbol), []).append(level)
        return found

    @property
    def remark(self) -> str:
        """What `summary` should say of how the column was read."""
        return self.notation.remark if self.notation else ""

    def show(self, value: float) -> str:
        """An encoded number or date, for a message."""
        if self.kind != "date":
            return f"{value:g}"
        return str(np.datetime_as_string(np.datetime64(round(value * 86_400), "s"), "auto"))

    def _labels(self, column: Column) -> Array:
        """The values of a factor, as precise as its levels."""
        if column.kind == "mixed":
            check_labels(column.values, self.name)
        if self.has_large_integers and _has_large_floats(column):
            raise ValueError(
                f"Column {self.name!r} of X held integers above 2**53 in fit, but now holds "
                "floats, which lose their last digits. Pass integers, in a data frame."
            )
        if column.integers is None or self.has_large_integers:
            return column.exact
        is_rounded = any(map(_is_large, self.levels))  # so fit was given floats
        is_known = {*self.levels, GAP}.issuperset(map(as_level, column.integers.tolist()))
        return column.values if is_rounded and not is_known else column.integers

    def _codes(self, values: Array) -> Array:
        index = {level: code for code, level in enumerate(self.levels)}
        is_numeric = values.dtype != object
        distinct = np.unique(values).tolist() if is_numeric else [*dict.fromkeys(values.tolist())]
        default = len(index) - 1 if self.pools_others else -1
        lookup = {x: index.get(level, default) for x, level in zip(distinct, self.match(distinct))}
        if unseen := sorted((value for value, code in lookup.items() if code < 0), key=repr):
            labels = list(dict.fromkeys(map(as_level, unseen)))
            warn(
                f"Column {self.name!r} has levels that fit did not see: {listed(labels)}. "
                "They get the average effect.",
                UnseenLevelWarning,
            )
            codes = {label: -2 - i for i, label in enumerate(labels)}  # each is its own level
            lookup |= {value: codes[as_level(value)] for value in unseen}
        if is_numeric:
            return np.array([*lookup.values()], float)[
                np.searchsorted(np.array(distinct, values.dtype), values)
            ]
        return np.fromiter(map(lookup.get, values.tolist()), float, len(values))


@saved("schema")
@dataclass(frozen=True)
class Schema:
    fields: tuple[Field, ...]

    @classmethod
    def learn(
        cls,
        columns: list[Column],
        numeric: Collection[int],
        categorical: Collection[int],
        gappy: Collection[int] = (),
        kept: Mapping[int, tuple[Any, ...]] | None = None,
        notations: Mapping[int, Notation] | None = None,
    ) -> "Schema":
        """The columns in neither of the first two collections are not used, and may hold anything.

        `gappy` ones may have missing values, and numbers as text, whose `notations` may be known
        already. A factor in `kept` pools all but those levels.
        """
        fields = []
        for i, (name, column) in enumerate(zip(column_names(columns), columns)):
            notation = (notations or {}).get(i)
            if i in categorical:
                factor = _factor(column, name, i in gappy, (kept or {}).get(i))
                fields.append(replace(factor, notation=notation))
            elif i not in numeric:
                fields.append(Field(name, "unused"))
            else:
                fields.append(_numbers(column, name, i in gappy, notation))
        return cls(tuple(fields))

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def unused_names(self) -> set[str]:
        return {field.name for field in self.fields if field.kind == "unused"}

    def ignoring(self, unused: Collection[int]) -> "Schema":
        """The same schema, with these columns no longer read."""
        fields = (
            replace(f, kind="unused") if j in unused else f for j, f in enumerate(self.fields)
        )
        return Schema(tuple(fields)) if unused else self

    def encode(self, columns: list[Column]) -> Array:
        """A new array, with each column contiguous."""
        return np.array([field.encode(column) for field, column in zip(self.fields, columns)]).T


def column_names(columns: list[Column]) -> list[str]:
    return [column.label or f"x{i}" for i, column in enumerate(columns)]


def find_column(key: Any, names: list[str]) -> int:
    """The position of a column given by name or by position."""
    if is_integer(key):
        if -len(names) <= int(key) < len(names):
            return int(key) % len(names)
        raise ValueError(f"Column {key} is out of range: X has {len(names)} feature(s).")
    if isinstance(key, str) and key in names:
        return names.index(key)
    if names == [f"x{i}" for i in range(len(names))]:
        raise ValueError(
            f"X has no column {key!r}: its columns have no names. Give a position, or pass a data "
            "frame. In a pipeline, set_output(transform='pandas') keeps the names."
        )
    raise ValueError(
        f"X has no column {key!r}. Its columns are {listed(names, 30)}. Give one of these, or a "
        "position."
    )


def levels_of(values: Array, declared: tuple[Any, ...] = ()) -> tuple[Any, ...]:
    """Those that occur, in their declared order or else sorted. A gap comes last."""
    values = values if values.dtype == object else np.unique(values)
    if values.dtype.kind in "iuf" and not declared:  # these are in order already
        return tuple(map(as_level, values.tolist()))
    levels = set(map(as_level, set(values.tolist())))
    rank = {as_level(level): i for i, level in enumerate(declared)}
    rank.setdefault(GAP, len(rank) + 1)
    return tuple(sorted(levels, key=lambda x: (rank.get(x, len(declared)), isinstance(x, str), x)))


def is_categorical(column: Column, name: str) -> bool:
    """Whether a column that no term describes is a factor. Ids are refused."""
    if column.kind != "text":
        return column.kind == "category"
    _check_not_numerals(column, name)
    count, n = len(levels_of(column.values)), len(column.values)
    if count > max(10, n / 2):
        raise ValueError(
            f"Column {name!r} of X is text with {count} different values in {n} rows, "
            "too many for a factor. Drop it, or declare it categorical with a category dtype "
            "or a Factor term."
        )
    return True


def _check_not_numerals(column: Column, name: str) -> None:
    """Refuse numbers or dates that were left as text."""
    levels, n = [x for x in levels_of(column.values) if x != GAP], len(column.values)
    numerals = [x for x in levels if not isinstance(x, str) or _NUMERAL.fullmatch(x)]
    if 2 * len(numerals) >= len(levels) and has_many_values(len(levels), n):
        raise ValueError(
            f"Column {name!r} of X looks like numbers or dates stored as text, such as "
            f"{numerals[0]!r}. Convert it, or declare it categorical with a category dtype or "
            "a Factor term."
        )


def check_complete(column: Column, name: str, takes_gaps: bool = False) -> None:
    values = column.values
    if takes_gaps:
        if column.is_numeric and (bad := np.isinf(values)).any():
            raise infinity_error(name, f", first in row {bad.argmax()}")
        return
    if column.is_numeric:
        if np.isfinite(values).all():
            return
        bad = ~np.isfinite(values)
    elif column.kind != "mixed" and any(map(is_missing, set(values.tolist()))):
        bad = np.array([is_missing(value) for value in values])
    else:
        return
    raise ValueError(
        f"Input X contains NaN, infinity or a missing or masked value in column {name!r}, first "
        f"in row {bad.argmax()}. Drop those rows or impute the values, as with SimpleImputer. "
        "SplineRegressor and SplineClassifier take missing values."
    )


def infinity_error(name: str, place: str = "") -> ValueError:
    return ValueError(
        f"Input X contains infinity in column {name!r}{place}. Replace it by NaN, which counts as "
        "missing, or by a finite number."
    )


def check_labels(values: Array, name: str) -> None:
    """Refuse lists and the like as the levels of a factor."""
    if odd := [kind for kind in set(map(type, values)) if not issubclass(kind, Hashable)]:
        raise TypeError(
            f"Column {name!r} of X holds values of type {odd[0].__name__}, which cannot be the "
            "levels of a factor. Convert them to text."
        )


def as_level(value: Any) -> Any:
    """A level as a built-in number or string, which any saved format can hold."""
    if type(value) in (str, int):
        return value
    if type(value) is float and value.is_integer():  # as numeric codes arrive, and they may be many
        return int(value)
    if is_missing(value):
        return GAP
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, np.timedelta64):  # which counts as an integer, in its own unit
        return as_level(reading(value).number)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return int(float(value)) if float(value).is_integer() else float(value)
    return str(value)


def _factor(column: Column, name: str, takes_gaps: bool, kept: tuple[Any, ...] | None) -> Field:
    if column.kind == "mixed":
        check_labels(column.values, name)
    levels = levels_of(column.exact, column.declared) if kept is None else (*kept, OTHERS)
    is_large = any(map(_is_large, levels)) and not _has_large_floats(column)
    periods = (x for x in column.declared if hasattr(x, "to_timestamp"))
    starts = tuple((as_level(period), reading(period).number) for period in periods)
    return Field(name, "category", levels, is_large, takes_gaps, kept is not None, starts=starts)


def _numbers(column: Column, name: str, takes_gaps: bool, notation: Notation | None) -> Field:
    if (
        takes_gaps
        and column.kind == "text"
        and (notation := notation or find_notation(column, name)).is_read
    ):
        kind = "date" if notation.kind == "date" else "number"
        return Field(name, kind, takes_gaps=True, notation=notation)
    if not column.is_numeric and (column.kind != "category" or column.undeclared.kind != "date"):
        raise _not_numeric(column, name)
    if rounds_together(column):
        raise ValueError(
            f"Column {name!r} of X holds integers above 2**53, too close together to tell apart "
            "as floats. If they are ids, declare the column categorical with a category dtype or "
            "a Factor term. Otherwise subtract its least value."
        )
    return Field(name, "date" if column.kind == "category" else column.kind, takes_gaps=takes_gaps)


def rounds_together(column: Column) -> bool:
    """Whether it holds integers so large, and so close together, that floats would merge them."""
    if column.integers is None or not (present := ~np.isnan(column.values)).any():
        return False
    span = int(column.integers[present].max()) - int(column.integers[present].min())
    return bool(0 < span * _COARSEST_ROUNDING < np.spacing(np.abs(column.values[present]).max()))


def _is_large(level: Any) -> bool:
    return isinstance(level, int) and abs(level) >= EXACT_INTEGERS


def _has_large_floats(column: Column) -> bool:
    if column.is_numeric:
        return column.integers is None and bool((np.abs(column.values) >= EXACT_INTEGERS).any())
    distinct = set(column.values.tolist())
    return any(isinstance(x, float) and abs(x) >= EXACT_INTEGERS for x in distinct)


def _not_numeric(column: Column, name: str) -> Exception:
    if column.kind == "mixed":
        return TypeError(
            f"Column {name!r} of X mixes types, or holds lists. Each argument must be a string, a "
            "date or a number, and one column may hold only one of these."
        )
    odd = (x for x in column.values if isinstance(x, str) and not re.fullmatch(r"[-+\d.e]+", x))
    return ValueError(
        f"Column {name!r} of X must hold numbers or dates, but holds text or categories, such "
        f"as {next(odd, column.values[0])!r}. Convert it, as with pandas.to_numeric or to_datetime."
    )
