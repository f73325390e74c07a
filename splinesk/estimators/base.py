"""What all estimators share: reading the data, and saving."""

import inspect
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from splinesk._arrays import Array
from splinesk._saving import dump_state, load_state
from splinesk.data.columns import Column, is_frame, is_lazy, is_vector, split_columns
from splinesk.data.partitioned import Partitioned
from splinesk.data.schema import Schema
from splinesk.data.sources import DaskSource, MappedSource, is_mapped
from splinesk.data.training import Data, read_numbers


class Model(BaseEstimator):
    """A subclass says which columns it uses in `_learn_schema`, and fits them in `_fit_data`."""

    _schema: Schema
    verbose: bool

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing the smoothing unless it is given.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Dates and times count in days. Models with a reduced basis also take Dask collections.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            Precisions: row i has variance ``noise_variance_ / sample_weight[i]``. A row of
            weight zero is absent.
        """
        self._forget()
        try:
            self._check_parameters()
            data = self._read_data(X, y, sample_weight)
            self._schema = data.schema
            self._fit_data(data)
        except BaseException:
            self._forget()
            raise
        return self

    @property
    def _accepts_vector(self) -> bool:
        """Whether X may be one-dimensional."""
        return False

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _fit_data(self, data: Data) -> None:
        raise NotImplementedError

    def _learn_schema(self, columns: list[Column]) -> Schema:
        return Schema.learn(columns, numeric=range(len(columns)), categorical=())

    def _read_response(self, y: Any) -> Array:
        return read_numbers(y, "y")

    def _read_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        may_stream = is_mapped(X) and not (self._needs_all_rows() or self._prefers_all_rows())
        if is_lazy(X) or may_stream:
            return self._read_parts(X, y, sample_weight)
        columns = self._split(X, reset=True)
        return Data.of(columns, self._read_response(y), sample_weight, self._learn_schema)

    def _needs_all_rows(self) -> str | None:
        """The setting, if any, that cannot work on the rows part by part."""
        return type(self).__name__

    def _prefers_all_rows(self) -> bool:
        return False

    def _read_parts(self, X: Any, y: Any, sample_weight: Any) -> Partitioned:
        if setting := self._needs_all_rows():
            raise ValueError(
                f"{setting} needs all the rows in memory, so it cannot be fitted to a Dask "
                "collection. Change that, or pass X.compute() and y.compute()."
            )
        self._split(np.empty((0, *X.shape[1:])) if hasattr(X, "flatten") else X._meta, reset=True)
        source = (DaskSource if is_lazy(X) else MappedSource)(X, y, sample_weight)
        return Partitioned.read(source, self._learn_schema, is_classifier(self))

    def _encode(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._schema.encode(self._split(X, reset=False))

    def _split(self, X: Any, reset: bool) -> list[Column]:
        columns = split_columns(X, self._accepts_vector)
        may_lack_some = not reset and is_frame(X) and hasattr(self, "feature_names_in_")
        if may_lack_some and (filled := self._schema.fill_unused(columns)):
            return filled
        # One column cannot be out of order, so its name is checked only where both sides have one.
        named = is_frame(X) and (reset or hasattr(self, "feature_names_in_"))
        if named or not (self._accepts_vector and len(columns) == 1):
            shaped = X if is_frame(X) else np.empty((1, len(columns)))
            validate_data(self, shaped, reset=reset, skip_check_array=True)
        elif reset:
            self.n_features_in_ = 1
        elif self.n_features_in_ != 1:
            hint = " Reshape your data to one row for each sample." if is_vector(X) else ""
            raise ValueError(
                f"X has 1 features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input.{hint}"
            )
        return columns

    def _forget(self) -> None:
        fitted = (name for name in vars(self) if name.endswith("_") and not name.startswith("_"))
        for name in [*fitted, "_schema", "_result", "_context"]:
            self.__dict__.pop(name, None)

    def _reporter(self) -> Callable[[str], None]:
        start = time.perf_counter()

        def report(message: str) -> None:
            if self.verbose:
                elapsed = time.perf_counter() - start
                print(f"[{type(self).__name__} {elapsed:6.2f} s] {message}", flush=True)

        return report

    def __getstate__(self) -> dict[str, Any]:
        return dump_state(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_defaults(type(self)) | load_state(state))


def _defaults(cls: type[Model]) -> dict[str, Any]:
    """The defaults of the parameters, some of which an older saved model may lack."""
    parameters = inspect.signature(cls.__init__).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
