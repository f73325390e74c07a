"""Arrays, lists and tables as typed columns."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from sklearn.utils import check_array

from splinesk._arrays import Array
from splinesk.data.containers import (
    EXACT_INTEGERS,
    as_array,
    is_vector,
    named_vectors,
    read_vector,
    refuse_lazy,
)

# "text" is strings that nobody declared categorical; "mixed" is neither numbers nor labels.
Kind = Literal["number", "date", "category", "text", "mixed"]

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Column:
    label: str | None
    kind: Kind
    values: Array  # floats for numbers and dates, in days; objects otherwise
    declared: tuple[Any, ...] = ()  # the categories, where the data type gives their order
    integers: Array | None = None  # with every digit, where floats may have lost some; NaN for gaps

    def take(self, rows: Array) -> "Column":
        integers = None if self.integers is None else self.integers[rows]
        return replace(self, values=self.values[rows], integers=integers)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "date")

    @property
    def is_empty(self) -> bool:
        """Whether it has only gaps, and so no type."""
        return all(map(is_missing, self.values))

    @property
    def undeclared(self) -> "Column":
        """Categories as the numbers, dates or text that they are."""
        return read_column(self.values, self.label) if self.kind == "category" else self

    @property
    def exact(self) -> Array:
        """The values as labels, among which large integers stay apart."""
        return self.values if self.integers is None else self.integers


def split_columns(X: Any, allow_vector: bool) -> list[Column]:
    """The columns of X, unchecked for missing values."""
    if X is None:
        raise ValueError("X is None; expected an array or a data frame.")
    refuse_lazy(X, "X")
    if vectors := named_vectors(X):
        return [read_column(values, name) for name, values in vectors]
    if allow_vector and is_vector(X):
        return [read_column(X)]
    X = as_array(X)
    if X.dtype.kind == "c" or X.ndim != 2 or not X.size:  # scikit-learn words the refusal
        check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0, input_name="X")
    return [read_column(values) for values in X.T]


def read_column(values: Any, name: Any = None) -> Column:
    """One vector of any library. A masked entry becomes a missing value."""
    name = getattr(values, "name", None) if name is None else name
    label = str(name) if isinstance(name, str) and name else None
    array, declared = read_vector(values)
    if declared is not None:
        return Column(label, "category", array, declared)
    array = np.atleast_1d(array)
    if array.ndim > 1 or array.dtype.names:  # each entry is a list or a record
        return Column(label, "mixed", np.fromiter(array, object, len(array)))
    if np.ma.is_masked(array):
        present = ~np.ma.getmaskarray(array)
        rest = read_column(np.asarray(array)[present])
        integers = None if rest.integers is None else _with_gaps(rest.integers, present, object)
        values = _with_gaps(rest.values, present, rest.values.dtype)
        return Column(label, rest.kind, values, integers=integers)
    array = np.asarray(array)
    kind, converted = _convert(array)
    integers = _large_integers(array, converted) if kind == "number" else None
    return Column(label, kind, converted, integers=integers)


def as_number(name: str, value: Any) -> float:
    """A number, or a date or duration in days."""
    column = read_column([value])
    if not column.is_numeric or column.values.shape != (1,) or not np.isfinite(column.values[0]):
        hint = " Convert text first, as with pandas.Timestamp or Timedelta." * isinstance(
            value, str
        )
        raise ValueError(f"{name} must be a finite number, date or duration; got {value!r}.{hint}")
    return float(column.values[0])


def is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "MaskedConstant"):
        return True
    return isinstance(value, Hashable) and bool(value != value)


def _large_integers(array: Array, floats: Array) -> Array | None:
    """The entries themselves, if they are integers too large to be sure of as floats."""
    if array.dtype.kind not in "iuO" or not (np.abs(floats) >= EXACT_INTEGERS).any():
        return None
    if array.dtype != object:
        return array
    is_large = np.abs(floats) >= EXACT_INTEGERS
    if np.isinf(floats).any() or not all(
        isinstance(x, Integral | Decimal) for x in array[is_large]
    ):
        return None
    exact = floats.astype(object)
    exact[is_large] = [int(x) for x in array[is_large]]
    return exact


def _with_gaps(values: Array, present: Array, dtype: Any) -> Array:
    filled = np.full(len(present), np.nan, dtype)
    filled[present] = values
    return filled


def _convert(values: Array) -> tuple[Kind, Array]:
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError("Complex data not supported. Fit the real and imaginary parts apart.")
    if kind in "biuf":
        return "number", values.astype(float, copy=False)
    if kind == "M":
        return "date", _date_days(values)
    if kind == "m":
        return "number", _duration_days(values)
    return _convert_objects(values.astype(object, copy=False))


def _convert_objects(values: Array) -> tuple[Kind, Array]:
    types = set(map(type, values))
    if any(issubclass(t, str | bytes) for t in types):
        has_lists = not all(issubclass(t, Hashable) for t in types)
        return "mixed" if has_lists else "text", values
    if all(issubclass(t, float | int) for t in types):
        return "number", values.astype(float)
    converted = [convert_object(value) for value in values if not is_missing(value)]
    kinds = {kind for kind, _ in converted} or {"number"}
    if len(kinds) > 1 or "mixed" in kinds:
        return "mixed", values
    numbers = np.full(len(values), np.nan)
    numbers[[not is_missing(value) for value in values]] = [number for _, number in converted]
    return kinds.pop(), numbers


def convert_object(value: Any) -> tuple[Kind, float]:
    """One number, date or duration; anything else is "mixed"."""
    value = as_numpy_time(value)
    if isinstance(value, np.timedelta64):
        return "number", float(_duration_days(value))
    if isinstance(value, np.datetime64):
        return "date", float(_date_days(value))
    if isinstance(value, Real | Decimal | np.bool_):
        return "number", float(value)
    if isinstance(value, datetime.time):
        moment = datetime.datetime.combine(datetime.date(1970, 1, 1), value.replace(tzinfo=None))
        return "number", float(_date_days(np.datetime64(moment)))
    return "mixed", np.nan


def as_numpy_time(value: Any) -> Any:
    """A date, in UTC, or a duration of any library as NumPy's. Anything else stays as it is."""
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp()
    if hasattr(value, "to_timedelta64"):
        return value.to_timedelta64()
    if hasattr(value, "to_datetime64"):
        return value.to_datetime64()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value) if isinstance(value, datetime.date) else value


def from_days(days: Any, dtype: Any) -> Array:
    """Days as dates or durations. Floats hold them to a microsecond or two, so that is noise."""
    return np.round(np.multiply(days, 86_400_000.0)).astype(f"{dtype.kind}8[ms]").astype(dtype)


def _duration_days(durations: Any) -> Any:
    if np.datetime_data(durations.dtype)[0] in ("M", "Y"):
        raise ValueError(
            "A duration in months or years has no fixed length. Give it in days, such as 365.25."
        )
    return durations / _DAY


def _date_days(dates: Any) -> Any:
    """Days since 1970, UTC. Whole days are split off so that every unit rounds alike."""
    days = dates.astype("datetime64[D]")
    return (days - np.datetime64(0, "D")) / _DAY + (dates - days) / _DAY
