"""What all estimators share: reading the data, and saving."""

import inspect
import time
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._saving import dump_state, load_state
from splinesk.data.alignment import without_rows
from splinesk.data.columns import Column, split_columns
from splinesk.data.containers import is_lazy, is_vector, provides
from splinesk.data.names import feature_names, match_columns
from splinesk.data.partitioned import Partitioned
from splinesk.data.schema import Schema
from splinesk.data.sources import DaskSource, MappedSource, is_mapped
from splinesk.data.training import Data, read_numbers
from splinesk.estimators.parts import assessed
from splinesk.exceptions import warn
from splinesk.results.fit import Fit

_PRIVATE = ("_schema", "_result", "_context", "_column_uses", "_weight_unit")  # set by fit


class Saved(BaseEstimator):
    """An estimator that is saved in the tagged format."""

    def __getstate__(self) -> dict[str, Any]:
        return dump_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_defaults(type(self)) | load_state(state))

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Give a subclass's own `__setstate__` plain attributes, as it would get elsewhere."""
        super().__init_subclass__(**kwargs)
        if (own := cls.__setstate__) is not Saved.__setstate__:

            @wraps(own)
            def set_state(self: Saved, state: Any) -> None:
                own(self, load_state(state))

            cls.__setstate__ = set_state  # type: ignore[method-assign]


class Model(Saved):
    """A subclass says which columns it uses in `_learn_schema`, and fits them in `_fit_data`."""

    _schema: Schema
    _set_by_fit: list[str]  # the public attributes, as opposed to those of a user's subclass
    independent_rows: bool
    verbose: bool

    deviance_explained_ = property(assessed.deviance_explained)
    log_likelihood_ = property(assessed.log_likelihood)
    aic_ = property(assessed.aic)
    term_pvalues_ = property(assessed.term_pvalues)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing the smoothing unless it is given.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Dates and times count in days. Models with a reduced basis also take Dask collections.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            Precisions: row i has variance ``noise_variance_ / sample_weight[i]``. A row of
            weight zero is absent.
        """
        self._forget()
        before = dict(vars(self))
        try:
            self._check_parameters()
            data = self._read_data(X, y, sample_weight)
            self._schema = data.schema
            self._fit_data(data)
        except BaseException:
            self._set_by_fit = self._fitted_since(before)
            self._forget()
            raise
        self._set_by_fit = self._fitted_since(before)
        return self

    @property
    def _accepts_vector(self) -> bool:
        """Whether X may be one-dimensional."""
        return False

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _fit_data(self, data: Data) -> None:
        raise NotImplementedError

    def _fits(self) -> list[Fit]:
        """Each fit that has a likelihood of its own."""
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
        self._split(without_rows(X), reset=True)
        source = (DaskSource if is_lazy(X) else MappedSource)(X, y, sample_weight)
        return Partitioned.read(source, self._learn_schema, is_classifier(self))

    def _encode(self, X: Any, unused: Collection[int] = ()) -> Array:
        """X as a table of floats. It may lack the columns in `unused`, which are not read."""
        check_is_fitted(self)
        schema = self._schema.ignoring(unused)
        return schema.encode(self._match(X, schema) if unused else self._split(X, reset=False))

    def _split(self, X: Any, reset: bool) -> list[Column]:
        """The columns of X. Their names and number are recorded, or checked against the record."""
        if not reset:
            return self._match(X, self._schema)
        columns = split_columns(X, self._accepts_vector)
        self.n_features_in_ = len(columns)
        if (names := feature_names(X)) is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        return columns

    def _match(self, X: Any, schema: Schema) -> list[Column]:
        """A column of X for each that fit saw. A table with names may lack the unused ones."""
        fitted = getattr(self, "feature_names_in_", None)
        is_record = provides(X, "keys") and not is_lazy(X) and is_vector(X)
        if is_record and fitted is not None and len(fitted) > 1:
            raise ValueError(  # scikit-learn's advice, to reshape an array, would lose the names
                f"Expected a table, and got a {type(X).__name__}. Reshape your data to a data "
                "frame: one row of pandas is X.iloc[[i]], and a record is DataFrame([record])."
            )
        columns, names = split_columns(X, self._accepts_vector), feature_names(X)
        if names is not None and fitted is not None:
            return match_columns(columns, names, fitted.tolist(), schema.unused_names)
        owner = type(self).__name__
        # One column cannot be out of order, so its name is checked only where both sides have one.
        is_single = self._accepts_vector and len(columns) == 1
        if names is not None and not is_single:
            message = f"X has feature names, but {owner} was fitted without feature names"
            warn(message)
        if fitted is not None and not is_single:
            message = (
                f"X does not have valid feature names, but {owner} was fitted with feature names"
            )
            warn(message)
        if len(columns) != self.n_features_in_:
            hint = " Reshape your data to one row for each sample." if is_vector(X) else ""
            raise ValueError(
                f"X has {len(columns)} features, but {owner} is expecting "
                f"{self.n_features_in_} features as input.{hint}"
            )
        return columns

    def _fitted_since(self, before: dict[str, Any]) -> list[str]:
        """The names of the public fitted attributes that differ from an earlier `vars(self)`."""
        changed = (k for k, v in vars(self).items() if k not in before or before[k] is not v)
        return [name for name in changed if name.endswith("_") and not name.startswith("_")]

    def _forget(self) -> None:
        """Remove what the last fit set. A model from an older file kept no list of that."""
        unlisted = self._fitted_since({}) if self.__sklearn_is_fitted__() else []
        for name in [*self.__dict__.pop("_set_by_fit", unlisted), *_PRIVATE]:
            self.__dict__.pop(name, None)

    def _reporter(self) -> Callable[[str], None]:
        start, verbose, name = time.perf_counter(), self.verbose, type(self).__name__

        def report(message: str) -> None:
            if verbose:
                print(f"[{name} {time.perf_counter() - start:6.2f} s] {message}", flush=True)

        return report

    def __sklearn_is_fitted__(self) -> bool:
        return "_schema" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def altered(estimator: Any, **attributes: Any) -> Any:
    """A shallow copy. `copy` would pack and unpack the whole state, as for a file."""
    other = object.__new__(type(estimator))
    vars(other).update(vars(estimator), **attributes)
    return other


def _defaults(cls: type[Saved]) -> dict[str, Any]:
    """The defaults of the parameters, some of which an older saved model may lack."""
    parameters = inspect.signature(cls.__init__).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
