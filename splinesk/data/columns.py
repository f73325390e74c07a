"""Arrays, lists and data frames as typed columns. Neither pandas nor polars is imported."""

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from splinesk._arrays import Array

# "text" is strings that nobody declared categorical; "mixed" is neither numbers nor labels.
Kind = Literal["number", "date", "category", "text", "mixed"]

_DAY = np.timedelta64(1, "D")
_DATES = (datetime.date, np.datetime64)
_DURATIONS = (datetime.timedelta, np.timedelta64)


@dataclass(frozen=True)
class Column:
    label: str | None
    kind: Kind
    values: Array  # floats for numbers and dates, in days; objects otherwise
    declared: tuple[Any, ...] = ()  # the categories, where the data type gives their order

    def take(self, rows: Array) -> "Column":
        return replace(self, values=self.values[rows])

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "date")


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def is_vector(X: Any) -> bool:
    """Whether X is one column without an axis for columns, or a single value."""
    return len(X.shape) < 2 if hasattr(X, "shape") else np.asarray(X, dtype=object).ndim < 2


def is_lazy(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def refuse_lazy(value: Any, name: str) -> None:
    if is_lazy(value):
        raise ValueError(
            f"{name} is a Dask collection, which this would have to collect in memory. If it fits "
            f"there, pass {name}.compute()."
        )


def split_columns(X: Any, allow_vector: bool) -> list[Column]:
    """The columns of X, unchecked for missing values."""
    if X is None:
        raise ValueError("X is None; expected an array or a data frame.")
    refuse_lazy(X, "X")
    if is_frame(X) and X.shape[1] > 0:
        series = X.get_columns() if hasattr(X, "get_columns") else [s for _, s in X.items()]
        return [read_column(s) for s in series]
    if not sparse.issparse(X) and not is_frame(X):
        if allow_vector and is_vector(X):
            return [read_column(X)]
        X = _as_array(X)
    if type(X) is not np.ndarray or X.dtype != float or X.ndim != 2 or not X.size:  # slow to ask
        X = check_array(
            X, dtype=None, ensure_all_finite=False, ensure_min_samples=0, input_name="X"
        )
    return [read_column(values) for values in X.T]


def read_column(values: Any) -> Column:
    name = getattr(values, "name", None)
    dtype: Any = getattr(values, "dtype", None)
    label = name if isinstance(name, str) and name else None
    if str(dtype).startswith(("category", "Categorical", "Enum")):
        declared = () if str(dtype).startswith("Categorical") else tuple(dtype.categories)
        return Column(label, "category", np.asarray(values, dtype=object), declared)
    if not isinstance(dtype, np.dtype) and hasattr(dtype, "kind"):  # a pandas extension type
        if dtype.kind in "biuf":
            values = values.to_numpy(dtype=float, na_value=np.nan)
        elif getattr(dtype, "tz", None) is not None:
            values = values.to_numpy(dtype=f"datetime64[{dtype.unit}]")
    return Column(label, *_convert(np.atleast_1d(_as_array(values))))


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
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _as_array(values: Any) -> Array:
    array = np.asarray(values)
    if array.dtype.kind in "US" and not hasattr(values, "dtype"):
        return np.asarray(values, dtype=object)  # NumPy would turn a list's numbers into text
    return array


def _convert(values: Array) -> tuple[Kind, Array]:
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError("Complex data not supported. Fit the real and imaginary parts apart.")
    if kind in "biuf":
        return "number", values.astype(float, copy=False)
    if kind == "M":
        return "date", _date_days(values)
    if kind == "m":
        return "number", values / _DAY
    return _convert_objects(values.astype(object, copy=False))


def _convert_objects(values: Array) -> tuple[Kind, Array]:
    types = set(map(type, values))
    if any(issubclass(t, str | bytes) for t in types):
        return "text", values
    if all(issubclass(t, float | int) for t in types):
        return "number", values.astype(float)
    converted = [_convert_object(value) for value in values if not is_missing(value)]
    kinds = {kind for kind, _ in converted} or {"number"}
    if len(kinds) > 1 or "mixed" in kinds:
        return "mixed", values
    numbers = np.full(len(values), np.nan)
    numbers[[not is_missing(value) for value in values]] = [number for _, number in converted]
    return kinds.pop(), numbers


def _convert_object(value: Any) -> tuple[Kind, float]:
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp()
    if isinstance(value, _DURATIONS):
        return "number", np.timedelta64(value) / _DAY
    if isinstance(value, Real | Decimal | np.bool_):
        return "number", float(value)
    if isinstance(value, datetime.time):
        moment = datetime.datetime.combine(datetime.date(1970, 1, 1), value.replace(tzinfo=None))
        return "number", float(_date_days(np.datetime64(moment)))
    if hasattr(value, "to_datetime64"):
        value = value.to_datetime64()
    elif isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, _DATES):
        return "date", float(_date_days(np.datetime64(value)))
    return "mixed", np.nan


def _date_days(dates: Any) -> Any:
    """Days since 1970, UTC. Whole days are split off so that every unit rounds alike."""
    days = dates.astype("datetime64[D]")
    return (days - np.datetime64(0, "D")) / _DAY + (dates - days) / _DAY
