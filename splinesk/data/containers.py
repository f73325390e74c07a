"""The tables and arrays of other libraries, taken apart into vectors. None of them is imported.

A container is known by its type, never by its own attributes: pandas, Dask and xarray make an
attribute of every column, and a column may be called "chunks" or "columns".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array, require_memory

EXACT_INTEGERS = 2**53  # from here on, float64 skips integers
_DENSE_COPIES = 3  # of a sparse X: as it is made dense, as floats, and encoded
_COLLECTORS = ("collect", "read_all", "to_table")  # a polars query, an Arrow stream, an Arrow file


def provides(value: Any, *names: str) -> bool:
    """Whether the type of a value has all these attributes."""
    return all(hasattr(type(value), name) for name in names)


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask collection, or an xarray object that holds one."""
    if provides(value, "coords", "__dask_graph__"):
        return value.__dask_graph__() is not None
    return provides(value, "__dask_graph__")


def refuse_lazy(value: Any, name: str) -> None:
    """Refuse data that have yet to be computed or read."""
    if is_lazy(value):
        raise ValueError(
            f"{name} is a Dask collection, which this would have to collect in memory. If it fits "
            f"there, pass {name}.compute()."
        )
    for method in _COLLECTORS:
        if provides(value, method):
            raise ValueError(
                f"{name} is a {type(value).__name__}, whose rows have yet to be read. Call "
                f".{method}() once, and take X and y from the result."
            )


def named_vectors(X: Any) -> list[tuple[Any, Any]] | None:
    """Each column of a table, after its name. None for an array, whose columns have no names."""
    if isinstance(X, np.ndarray):
        names = X.dtype.names if X.ndim == 1 else None
        return None if names is None else [(name, X[name]) for name in names]
    if provides(X, "get_columns"):  # polars
        return [(series.name, series) for series in X.get_columns()]
    if provides(X, "column_names", "columns"):  # an Arrow table or record batch
        return list(zip(X.column_names, X.columns))
    if provides(X, "columns", "items"):  # pandas
        return list(X.items())
    if provides(X, "data_vars"):
        return [(name, X[name]) for name in dataset_columns(X)]
    return None


def dataset_columns(dataset: Any) -> list[Any]:
    """The names of an xarray Dataset's variables, which must all run along one dimension."""
    shapes = {variable.dims for variable in dataset.data_vars.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise ValueError(
            "The variables of an xarray Dataset must share one dimension, and have no other. "
            "Flatten it first, as with to_dataframe()."
        )
    return list(dataset.data_vars)


def is_vector(X: Any) -> bool:
    """Whether X is one column without an axis for columns, or a single value."""
    if isinstance(X, np.ndarray):
        return X.ndim < 2 and X.dtype.names is None
    if provides(X, "data_vars"):
        return False
    if _is_arrow(X):
        return True
    return len(X.shape) < 2 if hasattr(X, "shape") else np.asarray(X, dtype=object).ndim < 2


def as_array(values: Any) -> Array:
    """A NumPy array with the same values, and with their mask if they have one."""
    if isinstance(values, np.ma.MaskedArray):
        return values
    if sparse.issparse(values):
        require_memory(
            _DENSE_COPIES * np.prod(values.shape, dtype=float),
            f"A sparse matrix of shape {values.shape} is made dense, which",
            "Pass one column of labels for each factor in place of its one-hot columns.",
        )
        return values.toarray()
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    types = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in types):
        return np.ma.stack([np.ma.asarray(item) for item in values])
    try:
        array = np.asarray(values)
    except ValueError:  # of uneven shape, as when one column holds lists
        return np.asarray(values, dtype=object)
    # To give a list one type, NumPy turns numbers into text or durations, and rounds integers.
    kind = array.dtype.kind
    is_coerced = kind in "US" or (kind == "m" and types <= {list, tuple})
    if is_coerced or (kind == "f" and (np.abs(array) >= np.float64(EXACT_INTEGERS)).any()):
        return np.asarray(values, dtype=object)
    return array


def read_vector(values: Any) -> tuple[Array, tuple[Any, ...] | None]:
    """One column as an array, and its categories if its type has them: () if in no set order."""
    if isinstance(values, np.ndarray):
        return values if np.ma.isMaskedArray(values) else np.asarray(values), None
    dtype: Any = getattr(values, "dtype", None)
    if provides(dtype, "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    if _is_arrow(values):
        return _read_arrow(values)
    if (name := str(dtype)).startswith(("category", "Categorical", "Enum")):
        declared = () if name.startswith("Categorical") else tuple(dtype.categories)
        return _read_categories(values), declared
    if name in ("Int128", "UInt128"):  # polars has no NumPy type for these
        return np.array(values.to_list(), dtype=object), None
    if name in ("Int64", "UInt64") and provides(values, "null_count"):
        return _unrounded(as_array(values), values.to_list), None
    if not isinstance(dtype, np.dtype) and hasattr(dtype, "kind"):  # a pandas extension type
        if dtype.kind in "iu" and not np.any(values.isna()):
            return values.to_numpy(dtype=f"{dtype.kind}8"), None
        if dtype.kind in "biuf":
            floats = values.to_numpy(dtype=float, na_value=np.nan)
            return _unrounded(floats, values.tolist) if dtype.kind in "iu" else floats, None
        if getattr(dtype, "tz", None) is not None:
            return values.to_numpy(dtype=f"datetime64[{dtype.unit}]"), None
    return as_array(values), None


def _unrounded(array: Array, to_list: Callable[[], list[Any]]) -> Array:
    """A gap turns integers into floats. If that may have cost digits, take them as objects."""
    if array.dtype.kind == "f" and (np.abs(array) >= np.float64(EXACT_INTEGERS)).any():
        return np.fromiter(to_list(), object, len(array))
    return array


def _read_categories(values: Any) -> Array:
    """By their codes, since with a gap pandas would pass integers through floats."""
    categorical = values.array if provides(values, "array") else values
    if not provides(categorical, "codes", "categories"):
        return np.asarray(values, dtype=object)
    labels = [*categorical.categories.tolist(), np.nan]  # the code of a gap is -1
    return np.fromiter(labels, object, len(labels))[categorical.codes]


def _is_arrow(values: Any) -> bool:
    return provides(values, "type", "null_count", "to_pylist")


def _read_arrow(values: Any) -> tuple[Array, tuple[Any, ...] | None]:
    if not hasattr(values.type, "index_type"):
        try:
            return _unrounded(np.asarray(values), values.to_pylist), None
        except (NotImplementedError, ValueError):  # no NumPy type holds it
            return np.fromiter(values.to_pylist(), object, len(values)), None
    declared: tuple[Any, ...] = ()
    if values.type.ordered:
        chunks = getattr(values, "chunks", [values])
        declared = tuple(dict.fromkeys(x for chunk in chunks for x in chunk.dictionary.to_pylist()))
    return np.fromiter(values.to_pylist(), object, len(values)), declared
