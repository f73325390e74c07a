"""A y with a column for each of many curves, for `SmoothingSpline`."""

from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk.data.curves import Curves, has_many_columns, read_curves
from splinesk.data.training import Data, check_length, read_weights
from splinesk.estimators.parts.curve_set import CurveSet
from splinesk.estimators.parts.lazy import in_memory
from splinesk.estimators.parts.regressor import Regressor
from splinesk.results.fit import Fit
from splinesk.results.summary import Summary
from splinesk.terms import Spline

_MOST_LISTED = 20  # curves in a summary; more are described by their quartiles
_FIGURES = {"lam": "lam", "df": "df", "GCV": "gcv", "noise variance": "noise_variance"}


class TakesCurves(Regressor):
    """A model of one curve that fits a table of them too. Its `_result` is then a `CurveSet`."""

    share_lam: bool
    period: Any

    def curve(self, key: int | str) -> Self:
        """The model of one curve, by its position or its name among the columns of y.

        It is what `fit` gives for that column alone, without the rows of its gaps and at any shared
        `lam`. The functions in `inference` and `plotting` take it.
        """
        check_is_fitted(self)
        if not self._has_many_curves:
            raise ValueError("This model was fitted to one curve, so use the model itself.")
        return self._curves.model(_position(self._curves, key))

    @in_memory
    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², or under ``loss="quantile"`` the share of the pinball loss that is explained.

        For many curves it is their mean, leaving out gaps.
        """
        if not self._has_many_curves:
            return super().score(X, y, sample_weight)
        return _mean_score(self._metric, self.predict(X), y, sample_weight)

    def summary(self) -> Summary:
        """The fit in figures and words, as text or in a notebook."""
        return _summary(self) if self._has_many_curves else super().summary()

    @property
    def _has_many_curves(self) -> bool:
        return isinstance(vars(self).get("_result"), CurveSet)

    @property
    def _curves(self) -> CurveSet:
        return cast(CurveSet, self._result)

    def _fits(self) -> list[Fit]:
        if not self._has_many_curves:
            return super()._fits()
        return [self._curves.model(j)._result for j in range(len(self._curves.curves))]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not isinstance(self.share_lam, bool | np.bool_):
            raise ValueError(f"share_lam must be True or False; got {self.share_lam!r}.")

    def _read_data(self, X: Any, y: Any, sample_weight: Any) -> Any:
        if not has_many_columns(y):
            return super()._read_data(X, y, sample_weight)
        columns, (values, names) = self._split(X, reset=True), read_curves(y)
        rows = np.arange(values.shape[1])  # in place of y, they tell which rows have weight
        data = Data.of(columns, rows, sample_weight, self._learn_schema)
        values = values if data.n == len(rows) else values.take(data.y, axis=1)
        table = data.table.copy()  # it is kept, and may be the caller's array
        return Curves(data.schema, table, values, data.weight, data.mean_weight, names)

    def _fit_data(self, data: Any, evidence: Any = None) -> None:
        if not isinstance(data, Curves):
            return super()._fit_data(data, evidence)
        fitted = CurveSet.fit(self, data, bool(self.share_lam))
        self._result = cast(Any, fitted)
        self._period = Spline(0, period=self.period)._period
        has_tails = all(hasattr(model, "tail_df_") for _, model in fitted.singles)
        for figure in ["order", *_FIGURES.values()] + ["tail_df"] * (
            has_tails and not fitted.batches
        ):
            setattr(self, f"{figure}_", fitted.each(figure))
        if fitted.path is not None:
            self.criterion_path_ = fitted.path
        return fitted.warn()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _position(fitted: CurveSet, key: Any) -> int:
    """The position of a curve, from that or from its name."""
    names, count = fitted.curves.names or (), len(fitted.curves)
    if not isinstance(key, str):
        check_integer("The position of a curve", key, -count, count - 1)
        return int(key) % count
    if names.count(key) != 1:
        raise ValueError(
            f"y had {names.count(key) or 'no'} columns named {key!r}. Give the curve's position."
        )
    return names.index(key)


def _mean_score(metric: Any, predicted: Array, y: Any, sample_weight: Any) -> float:
    """The mean of the curves' scores, each over the rows where it has a value."""
    values = read_curves(y)[0].T if has_many_columns(y) else np.empty((0, 1))
    if values.shape[1] != predicted.shape[1]:
        raise ValueError(f"y must have {predicted.shape[1]} columns, one for each curve.")
    check_length("y", values, len(predicted))
    weight, is_seen = read_weights(sample_weight, len(values)), ~np.isnan(values)
    if is_seen.all():
        return float(metric(values, predicted, sample_weight=weight))
    scores = [
        metric(observed[seen], curve[seen], sample_weight=weight[seen])
        for observed, curve, seen in zip(values.T, predicted.T, is_seen.T & (weight > 0))
        if seen.sum() > 1  # fewer values have no score
    ]
    return float(np.mean(scores)) if scores else np.nan


def _summary(model: Any) -> Summary:
    """The figures of each curve, or their quartiles if the curves are many."""
    fitted: CurveSet = model._curves
    curves = fitted.curves
    facts = {"column": curves.schema.fields[0].name, "curves": len(curves)}
    facts["rows"] = len(curves.table)
    if gaps := int(np.isnan(curves.values).sum()):
        facts["gaps"] = gaps
    facts["lam"] = "one for each" if fitted.template.lam is None else float(fitted.template.lam)
    facts["mean GCV"] = float(model.gcv_.mean())
    figures = {"order": model.order_} | {k: fitted.each(v) for k, v in _FIGURES.items()}
    if len(curves) <= _MOST_LISTED:
        table = {"curve": [curves.label(j) for j in range(len(curves))]}
    else:
        table = {"of the curves": ["least", "lower quartile", "median", "upper quartile", "most"]}
        ranks = np.linspace(0, len(curves) - 1, 5).round().astype(int)
        figures = {name: np.sort(values)[ranks] for name, values in figures.items()}
    table |= {name: values.tolist() for name, values in figures.items()}
    hint = "curve(j).summary() also checks one curve's residuals."
    notes = (*(text for _, text in fitted.notes), hint)
    return Summary(type(model).__name__, facts, {"Curves": table}, notes)
