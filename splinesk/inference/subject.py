"""The fitted regressor inside whatever the user passed, and its training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk.data.training import Data, read_numbers, read_weights
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.general_spline import GeneralSpline
from splinesk.estimators.nonlinear_partial_spline import NonlinearPartialSpline
from splinesk.estimators.regressor import Regressor


def fitted_model(estimator: Any) -> tuple[Any, tuple[Any, ...]]:
    """The splinesk model inside any pipelines and searches, and the transformers before it."""
    steps: list[Any] = []
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if isinstance(estimator, Pipeline):
            steps += [estimator[:-1]] if len(estimator) > 1 else []
            estimator = estimator[-1]
        else:
            estimator = estimator.best_estimator_
    if not isinstance(estimator, Regressor | PenalizedGLMClassifier):
        raise TypeError(f"Expected a fitted splinesk model; got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    return estimator, tuple(steps)


@dataclass(frozen=True)
class Subject:
    model: Regressor
    steps: tuple[Any, ...] = ()  # the transformers before it
    positive_class: Any = None

    @classmethod
    def of(cls, model: Any) -> "Subject":
        model, steps = fitted_model(model)
        if not get_tags(model).target_tags.single_output:
            raise ValueError("This is not available for vector fields: it needs one value a row.")
        if isinstance(model, Regressor):
            return cls(model, steps)
        if len(model.classes_) > 2:
            raise ValueError(
                "This needs a model of one response. Pass one of the classifier's estimators_, "
                "with y == its class as y."
            )
        return cls(model.estimators_[0], steps, model.classes_[1])

    def transform(self, X: Any) -> Any:
        for step in self.steps:
            X = step.transform(X)
        return X

    def response(self, y: Any) -> Array:
        if self.positive_class is not None:
            y = np.ravel(y) == self.positive_class
        return read_numbers(y, "y")

    def training_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Array]:
        """The data, and a mark for each row of positive weight. y may be None."""
        model = self.model
        columns = model._split(self.transform(X), reset=False)
        n = len(columns[0].values)
        response = np.zeros(n) if y is None else self.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: model._schema)
        has_same_weight = np.isclose(data.mean_weight, model._context.mean_weight)
        if data.n != model._result.n or not has_same_weight:
            raise ValueError(
                f"The model was fitted to {model._result.n} rows of mean weight "
                f"{model._context.mean_weight:g}, but these are {data.n} of mean weight "
                f"{data.mean_weight:g}. Pass the X, y and sample_weight that fit had."
            )
        return data, read_weights(sample_weight, n) > 0


def lacks_influence(model: Regressor) -> str | None:
    """Why a model's leverages do not follow from its posterior, if they do not."""
    return "for method='speckman'" if getattr(model, "method", "") == "speckman" else _oddity(model)


def lacks_resampling(model: Regressor) -> str | None:
    """Why new responses cannot be simulated from a model, if they cannot."""
    if model._result.noise:
        return "with a noise model"
    return None if np.isfinite(model._context.scale) else "for a fit that interpolates"


def lacks_tests(model: Regressor) -> str | None:
    """Why the tests do not apply to a model, if they do not."""
    if isinstance(model, GeneralSpline):
        return "for indirect observations"
    return "for a nonlinear model" if isinstance(model, NonlinearPartialSpline) else _oddity(model)


def _oddity(model: Regressor) -> str | None:
    if model._result.noise:
        return "with a noise model"
    return "under an active constraint" if model._result.is_constrained else None
