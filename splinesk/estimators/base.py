"""What all estimators share: reading the data, keeping a fit, predicting, and saving."""

import inspect
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from splinesk._arrays import EPS, Array
from splinesk._checks import check_choice, check_integer, check_number
from splinesk._saving import dump_state, load_state, saved
from splinesk.estimators.belief import Belief
from splinesk.estimators.summary import Summary
from splinesk.fitting.result import WARNINGS, Fit
from splinesk.fitting.smoothing import Smoothing
from splinesk.kernels.probe import Probe
from splinesk.selection.criteria import DEFINITIONS, Criterion
from splinesk.tables.columns import Column, is_frame, is_vector, split_columns
from splinesk.tables.data import Data, read_numbers, read_weights
from splinesk.tables.schema import Schema


@saved("context")
@dataclass(frozen=True)
class Context:
    """What a `Fit` needs beside it to speak in the user's units."""

    scale: float  # the noise variance of a row of mean weight
    t_df: float  # of the estimate of that variance; infinite where it is known
    mean_weight: float
    rule: str  # what set the smoothing


class Model(BaseEstimator):
    """A subclass says which columns it uses in `_learn_schema`, and fits them in `_fit_data`."""

    _accepts_vector: ClassVar[bool] = False
    _schema: Schema
    verbose: bool

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing the smoothing unless it is given.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Dates and times count in days.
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
        columns = self._split(X, reset=True)
        return Data.of(columns, self._read_response(y), sample_weight, self._learn_schema)

    def _encode(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._schema.encode(self._split(X, reset=False))

    def _split(self, X: Any, reset: bool) -> list[Column]:
        columns = split_columns(X, self._accepts_vector)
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


class Regressor(RegressorMixin, Model):
    """A model of one response. A subclass returns its `Fit` from `_solve`."""

    _criteria: ClassVar[tuple[str, ...]] = tuple(DEFINITIONS)
    lam: Any
    criterion: str
    df_cost: float
    noise_variance: float | None
    max_df_fraction: float
    n_basis: int | str

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The posterior mean of f, with its standard deviation or covariance if asked.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
        return_std, return_cov : bool, default=False
            At most one may be set. Both describe f, without the noise of a new observation.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,), if `return_std`
        cov : ndarray of shape (n_samples, n_samples), if `return_cov`
        """
        return self._belief(self._probe(X)).moments(return_std, return_cov)

    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Bayesian intervals, by Student's t on n - df where the noise variance is estimated.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
        level : float, default=0.95
        kind : {"confidence", "prediction", "simultaneous"}, default="confidence"
            For f at each row, for a new observation there, or for f at all the rows at once.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the new observations, for "prediction". The default is 1.

        Returns
        -------
        limits : ndarray of shape (n_samples, 2)
        """
        probe = self._probe(X)
        with np.errstate(divide="ignore"):
            noise = self.noise_variance_ / read_weights(sample_weight, len(probe))
        return self._belief(probe).interval(level, kind, noise)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draws of f from its posterior, in an array of shape (n_rows, n_samples)."""
        return self._belief(self._probe(X)).draws(n_samples, random_state)

    def summary(self) -> Summary:
        """The fit in figures and words, as text or in a notebook."""
        check_is_fitted(self)
        notes = tuple(text for _, text in self._result.notes)
        return Summary(type(self).__name__, self._facts(), self._tables(), notes)

    def _solve(self, data: Data, smoothing: Smoothing) -> Fit:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        self._check_lam()
        check_choice("criterion", self.criterion, self._criteria)
        check_number("df_cost", self.df_cost, 0)
        check_number("noise_variance", self.noise_variance, 0, optional=True)
        check_number("max_df_fraction", self.max_df_fraction, 0, 1, ends="(]")
        check_integer("n_basis", self.n_basis, 2, words=("auto", "all"))

    def _check_lam(self) -> None:
        df = getattr(self, "df", None)
        check_number("lam", self.lam, 0, ends="[]", optional=True)
        check_number("df", df, 0, ends="[)", optional=True)
        if self.lam is not None and df is not None:
            raise ValueError("lam and df both fix the smoothing. Give one of them, or neither.")

    def _fit_data(self, data: Data) -> None:
        if data.n < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 rows of positive weight; got 1 sample."
            )
        smoothing = self._smoothing(data)
        fit = self._solve(data, smoothing)
        self._keep(fit, data, smoothing)
        smoothing.report(f"done: {fit.df:.2f} degrees of freedom, GCV {fit.gcv:.6g}")
        for kind, text in fit.notes:
            warnings.warn(text, WARNINGS[kind], stacklevel=3)

    def _smoothing(self, data: Data) -> Smoothing:
        variance, df = self.noise_variance, getattr(self, "df", None)
        if variance is None and DEFINITIONS[self.criterion].needs_variance:
            raise ValueError(
                f"criterion={self.criterion!r} needs a known noise_variance. Give it, or use "
                "criterion='gcv', 'gml' or 'loo'."
            )
        criterion = Criterion(
            name=self.criterion,
            df_cost=float(self.df_cost),
            variance=None if variance is None else float(variance) / data.mean_weight,
            max_df_fraction=float(self.max_df_fraction),
            resolution=_resolution(data.y),
        )
        lam = None if self.lam is None else float(self.lam)
        df = None if df is None else float(df)
        return Smoothing(criterion, lam, df, self.n_basis, self._reporter())

    def _keep(self, fit: Fit, data: Data, smoothing: Smoothing) -> None:
        known = smoothing.criterion.variance
        scale = fit.estimated_variance if known is None else known
        t_df = fit.residual_df if known is None else np.inf
        rule = "lam" if np.isnan(fit.score) else smoothing.criterion.name
        self._result = fit
        self._context = Context(scale, t_df, data.mean_weight, "df" if smoothing.df else rule)
        self.lam_, self.df_, self.gcv_ = fit.lam, float(fit.df), fit.gcv
        self.noise_variance_ = float(scale * data.mean_weight)
        self.criterion_path_ = fit.path

    def _probe(self, X: Any) -> Probe:
        return Probe(self._encode(X))

    def _belief(self, probe: Probe, function: Any = None) -> Belief:
        function = function or self._result.function
        return Belief(function, probe, self._context.scale, self._context.t_df, self.df_)

    def _facts(self) -> dict[str, Any]:
        fit = self._result
        facts = {"rows": fit.n, "lam": fit.lam} if np.ndim(fit.lam) == 0 else {"rows": fit.n}
        noise = "noise variance" + (" (known)" if np.isinf(self._context.t_df) else "")
        return facts | {
            "smoothing set by": self._context.rule,
            "df": self.df_,
            "GCV": self.gcv_,
            noise: self.noise_variance_,
        }

    def _tables(self) -> dict[str, dict[str, list[Any]]]:
        return {}


def _resolution(y: Array) -> float:
    """The residual sum of squares that rounding alone can leave."""
    low, high = y.min(), y.max()
    return float(len(y) * max(2 * EPS * max(-low, high), 1e-12 * (high - low)) ** 2)


def _defaults(cls: type[Model]) -> dict[str, Any]:
    """The defaults of the parameters, some of which an older saved model may lack."""
    parameters = inspect.signature(cls.__init__).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
