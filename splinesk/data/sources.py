"""Rows that come in parts: Dask collections, and arrays mapped from files.

Dask is imported only once one of its collections has been passed in.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import blocks
from splinesk._threads import in_threads
from splinesk.data.columns import is_lazy
from splinesk.data.training import check_length

_MAPPED_ROWS = 2**17  # in one part; a smaller array is simply read
_FAN_IN = 8


class Source(Protocol):
    """Functions receive one part's X, y and weights, and then that part's own extra argument."""

    def map(
        self, function: Callable[..., Any], extras: Sequence[Any] | None = None
    ) -> list[Any]: ...

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """Entry by entry. A part may return an empty tuple."""


def is_mapped(X: Any) -> bool:
    return isinstance(X, np.memmap) and len(X) > _MAPPED_ROWS


def add_up(results: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    total: tuple[Any, ...] = ()
    with np.errstate(invalid="ignore", over="ignore"):  # a failed step shows in the sums
        for result in filter(len, results):
            total = tuple(a + b for a, b in zip(total, result)) if total else result
    return total


class MappedSource:
    def __init__(self, X: Any, y: Any, weight: Any) -> None:
        others: list[Any] = [
            value if value is None or np.isscalar(value) else np.asanyarray(value)
            for value in (y, weight)
        ]
        for name, value in zip(("y", "sample_weight"), others):
            if np.ndim(value):
                check_length(name, value, len(X))
        self._parts = [
            [value[rows] if np.ndim(value) else value for value in (X, *others)]
            for rows in blocks(len(X), _MAPPED_ROWS)
        ]

    def map(self, function: Callable[..., Any], extras: Sequence[Any] | None = None) -> list[Any]:
        parts = self._parts if extras is None else [[*p, e] for p, e in zip(self._parts, extras)]
        return list(in_threads(lambda part: function(*part), parts))

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        return add_up(in_threads(lambda part: function(*part), self._parts))


class DaskSource:
    """Work goes through the current Dask scheduler, with its retries and its dashboard."""

    def __init__(self, X: Any, y: Any, weight: Any) -> None:
        parts = partitions(X)
        responses = _aligned("y", y, X, len(parts))
        weights = _aligned("sample_weight", weight, X, len(parts))
        self._parts = list(zip(parts, responses, weights))

    def map(self, function: Callable[..., Any], extras: Sequence[Any] | None = None) -> list[Any]:
        import dask

        return list(dask.compute(*self._tasks(function, extras)))

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """The adding is a tree on the workers, so one total comes back."""
        import dask

        tasks = self._tasks(function, None)
        while len(tasks) > 1:
            tasks = [dask.delayed(add_up)(tasks[group]) for group in blocks(len(tasks), _FAN_IN)]
        return tasks[0].compute()

    def _tasks(self, function: Callable[..., Any], extras: Sequence[Any] | None) -> list[Any]:
        import dask

        shared = dask.delayed(_Shipped(function), traverse=False)
        parts = self._parts if extras is None else [(*p, e) for p, e in zip(self._parts, extras)]
        return [dask.delayed(_Shipped.call)(shared, *part) for part in parts]


class _Shipped:
    """Makes a function one piece of data in the graph, so that it travels to each worker once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def call(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def partitions(collection: Any) -> list[Any]:
    """A Dask array or frame as delayed blocks of whole rows."""
    if hasattr(collection, "chunks"):
        whole_rows = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
        return list(whole_rows.to_delayed(optimize_graph=False).ravel())
    if not hasattr(collection, "to_delayed") or not hasattr(collection, "_meta"):
        raise TypeError(f"Expected a Dask array or data frame; got {type(collection).__name__}.")
    return list(collection.to_delayed())


def map_rows(function: Callable[[Any], Any], X: Any) -> Any:
    """Apply a function of rows lazily. Returns a Dask array, or a tuple of them."""
    import dask
    import dask.array

    parts = partitions(X)
    shared = dask.delayed(_Shipped(function), traverse=False)
    template = function(np.empty((0, *X.shape[1:]), X.dtype) if hasattr(X, "chunks") else X._meta)
    lengths = X.chunks[0] if hasattr(X, "chunks") else [np.nan] * len(parts)
    results = [dask.delayed(_Shipped.call)(shared, part) for part in parts]

    def gather(like: Any, pieces: list[Any]) -> Any:
        arrays = [
            dask.array.from_delayed(p, (n, *like.shape[1:]), like.dtype)
            for p, n in zip(pieces, lengths)
        ]
        return dask.array.concatenate(arrays)

    if isinstance(template, tuple):
        return tuple(
            gather(like, [result[i] for result in results]) for i, like in enumerate(template)
        )
    return gather(template, results)


def _aligned(name: str, value: Any, X: Any, count: int) -> list[Any]:
    import dask.array

    if value is None or np.isscalar(value):
        return [value] * count
    if hasattr(X, "chunks") and not np.isnan(X.shape[0]):
        value = value if is_lazy(value) else dask.array.from_array(np.asarray(value))
        if hasattr(value, "chunks") and not np.isnan(value.shape[0]):
            check_length(name, value, X.shape[0])
            value = value.rechunk({0: X.chunks[0]})
    if not is_lazy(value) or len(parts := partitions(value)) != count:
        raise ValueError(
            f"{name} must be a Dask collection with the same partitions as X, such as a column "
            "of the same frame."
        )
    return parts
