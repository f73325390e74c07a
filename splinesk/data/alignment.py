"""Dask collections as delayed parts, in which each row of X meets its own y and weight.

Dask promises no order of rows after a shuffle, which `merge`, `set_index` and `sort_values` all
use. Its optimizer gives each selection of columns a shuffle of its own, and each selection from a
Parquet file partitions of its own. So two collections agree only if they share their tasks.
"""

import re
from typing import Any

import numpy as np

from splinesk.data.containers import as_array, dataset_columns, is_lazy, provides
from splinesk.data.training import check_length

# The tasks that move a frame's rows. Those that index or rechunk an array keep a known order.
_SHUFFLE = re.compile("(disk|task|simple|p2p)shuffle|hashjoinp2p|broadcastjoin")
_ONE_FRAME = "Take X, y and the weights as columns of one Dask frame, and pass them as they are."


def as_collection(value: Any) -> Any:
    """The Dask array or frame in a lazy value, which may be an xarray object."""
    if provides(value, "data_vars"):
        return value.to_dask_dataframe()[dataset_columns(value)]
    value = value.data if provides(value, "coords") else value
    if not (is_array(value) or provides(value, "to_delayed", "known_divisions")):
        raise TypeError(f"Expected a Dask array or data frame; got {type(value).__name__}.")
    return value


def is_array(collection: Any) -> bool:
    return provides(collection, "rechunk")


def without_rows(X: Any) -> Any:
    """A table in memory with the columns of a Dask collection or a mapped array."""
    X = as_collection(X) if is_lazy(X) else X
    return X._meta if provides(X, "known_divisions") else np.empty((0, *X.shape[1:]), X.dtype)


def shuffles(value: Any) -> set[str]:
    """The names of the shuffles that computing a value would run."""
    if not is_lazy(value):
        return set()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in value.__dask_graph__()}
    return set(filter(_SHUFFLE.search, names))


def partitions(collection: Any, is_shuffled: bool) -> list[Any]:
    """A Dask array or frame as delayed blocks of whole rows, with no tasks fused or replaced."""
    if is_array(collection):
        whole_rows = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
        return list(whole_rows.to_delayed(optimize_graph=False).ravel())
    # Simplifying keeps unused columns from being read, but it would also rewrite a shuffle.
    frame = collection if is_shuffled else collection.simplify()
    return list(frame.to_delayed(optimize_graph=False))


def aligned_parts(X: Any, y: Any, weight: Any) -> list[tuple[Any, ...]]:
    """For each partition, its X, y and weights. What cannot be shown to line up is refused."""
    import dask

    X = as_collection(X)
    given = {"y": y, "sample_weight": weight}
    vectors = {
        name: as_collection(value) if is_lazy(value) else value
        for name, value in given.items()
        if not (value is None or np.isscalar(value))
    }
    own = shuffles(X)
    apart = {name for name, value in vectors.items() if shuffles(value) != own}
    for name in sorted(apart):
        if not all(getattr(value, "known_divisions", False) for value in (X, vectors[name])):
            raise _shuffled_apart(name)
    if is_array(X):
        X, vectors = _chunked_alike(X, vectors)
    parts = partitions(X, bool(own))
    others = {name: [value] * len(parts) for name, value in given.items()}
    for name, value in vectors.items():
        pieces = partitions(value, bool(own)) if is_lazy(value) else []
        if len(pieces) != len(parts):
            raise ValueError(
                f"{name} must be a Dask collection with the same partitions as X. {_ONE_FRAME}"
            )
        if not (is_array(X) or is_array(value)):
            check = dask.delayed(_with_same_index)
            pieces = [check(name, name in apart, *pair) for pair in zip(parts, pieces)]
        others[name] = pieces
    return list(zip(parts, *others.values()))


def _chunked_alike(X: Any, vectors: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Cut the arrays where X is cut. Unknown lengths cost a pass, so they are a last resort."""
    import dask.array

    chunked = {}
    for name, value in vectors.items():
        if not is_lazy(value):
            value = dask.array.from_array(as_array(value), asarray=False)
        if is_array(value):
            if value.numblocks[0] != X.numblocks[0]:
                X, value = _measured(X), _measured(value)
            if not np.isnan(X.shape[0] + value.shape[0]):
                check_length(name, value, X.shape[0])
                value = value.rechunk({0: X.chunks[0]})
        chunked[name] = value
    return X, chunked


def _measured(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def _with_same_index(name: str, is_shuffled_apart: bool, X: Any, values: Any) -> Any:
    """One partition of y or the weights, once its index is found to agree with that of X."""
    check_length(name, values, len(X))
    if is_shuffled_apart and not X.index.is_unique:
        raise _shuffled_apart(name)
    first, second = X.index, values.index
    if first.equals(second):
        return values
    # An index that only counts the rows, as after reset_index, says nothing against another.
    counter = np.arange(len(X))
    is_reset = any(
        index.nlevels == 1 and np.array_equal(index, counter) for index in (first, second)
    )
    if is_shuffled_apart or not is_reset or first.isin(second).all():
        raise ValueError(
            f"X and {name} have different indexes, so their rows may be in different orders. "
            + _ONE_FRAME
        )
    return values


def _shuffled_apart(name: str) -> ValueError:
    return ValueError(
        f"X and {name} are shuffled apart, so their rows may be in different orders. Dask "
        "shuffles in merge, set_index and sort_values, and again for each array made from the "
        f"result. {_ONE_FRAME} For arrays, persist() that frame first."
    )
