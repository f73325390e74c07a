"""Predictions that stay lazy for Dask collections."""

from collections.abc import Callable
from copy import copy
from functools import partial, wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np

from splinesk.data.containers import is_lazy, refuse_lazy
from splinesk.data.sources import map_rows

Method = TypeVar("Method", bound=Callable[..., Any])


def row_by_row(method: Method) -> Method:
    """Mark a method of X whose rows do not interact, so that it can be mapped over partitions."""

    @wraps(method)
    def wrapper(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        if not is_lazy(X):
            return method(self, X, *args, **kwargs)
        options = dict(signature(method).bind(self, X, *args, **kwargs).arguments)
        del options["self"], options["X"]
        if (
            options.get("return_cov")
            or options.get("kind") == "simultaneous"
            or np.ndim(options.get("sample_weight", 1))
        ):
            raise ValueError(
                "return_cov, simultaneous bands and a weight for each row need all the rows at "
                "once, so they cannot be lazy. Pass X.compute(), or fewer rows."
            )
        # A copy, because the estimator may be fitted again before the result is computed.
        return map_rows(partial(_call, copy(self), method.__name__, options), X)

    return cast(Method, wrapper)


def in_memory(method: Method) -> Method:
    """Mark a method of scikit-learn's that would collect a Dask collection, or drop a mask."""

    @wraps(method)
    def wrapper(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        refuse_lazy(X, "X")
        for name, value in [*zip(("y", "sample_weight"), args), *kwargs.items()]:
            refuse_lazy(value, name)
            if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
                raise ValueError(f"Input {name} contains a masked value. Drop those rows.")
        return method(self, X, *args, **kwargs)

    return cast(Method, wrapper)


def _call(model: Any, name: str, options: dict[str, Any], X: Any) -> Any:
    return getattr(model, name)(X, **options)
