"""The fitted regressor inside whatever the user passed, and its training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.regressor import Regressor
from splinesk.estimators.vector_spherical_spline import VectorSphericalSpline
from splinesk.tables.data import Data, read_numbers, read_weights


@dataclass(frozen=True)
class Subject:
    model: Regressor
    steps: tuple[Any, ...] = ()  # the transformers before it
    positive_class: Any = None

    @classmethod
    def of(cls, model: Any) -> "Subject":
        steps: tuple[Any, ...] = ()
        while isinstance(model, Pipeline):
            steps, model = steps + ((model[:-1],) if len(model) > 1 else ()), model[-1]
        if not isinstance(model, Regressor | PenalizedGLMClassifier):
            raise TypeError(f"Expected a fitted splinesk model; got {type(model).__name__}.")
        check_is_fitted(model)
        if isinstance(model, Regressor):
            return cls(model, steps)
        if len(model.classes_) > 2:
            raise ValueError(
                "This needs a model of one response. Pass one of the classifier's estimators_, "
                "with y == its class as y."
            )
        return cls(model.estimators_[0], steps, model.classes_[1])

    def transform(self, X: Any) -> Any:
        if isinstance(self.model, VectorSphericalSpline):
            raise ValueError("This is not available for vector fields: it needs one value a row.")
        for step in self.steps:
            X = step.transform(X)
        return X

    def response(self, y: Any) -> Array:
        return read_numbers(
            y if self.positive_class is None else np.ravel(y) == self.positive_class, "y"
        )

    def training_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Array]:
        """The data, and a mark for each row of positive weight. y may be None."""
        model = self.model
        columns = model._split(self.transform(X), reset=False)
        n = len(columns[0].values)
        response = np.zeros(n) if y is None else self.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: model._schema)
        if data.n != model._result.n or not np.isclose(
            data.mean_weight, model._context.mean_weight
        ):
            raise ValueError(
                f"The model was fitted to {model._result.n} rows of mean weight "
                f"{model._context.mean_weight:g}, but these are {data.n} of mean weight "
                f"{data.mean_weight:g}. Pass the X, y and sample_weight that fit had."
            )
        return data, read_weights(sample_weight, n) > 0
