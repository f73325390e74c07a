"""The fitted regressor inside whatever the user passed, and its training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk.data.training import Data, read_labels, read_numbers, read_weights
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.general_spline import GeneralSpline
from splinesk.estimators.nonlinear_partial_spline import NonlinearPartialSpline
from splinesk.estimators.parts.class_weights import WeightedClasses
from splinesk.estimators.parts.regressor import Regressor
from splinesk.estimators.parts.wrappers import unwrapped
from splinesk.estimators.system_spline import SystemSpline
from splinesk.model.evidence import find_evidence
from splinesk.results.class_posterior import ClassOdds

_MULTINOMIAL = "for a multinomial model (use a PenalizedGLMClassifier with multi_class='ovr')"
_REWEIGHTED = "under a robust or quantile loss, or noise that varies"
_ESTIMATED_KERNEL = "with an estimated kernel (fit again with the one in kernels_, held fixed)"


def fitted_model(estimator: Any) -> tuple[Any, tuple[Any, ...]]:
    """The splinesk model inside any of scikit-learn's wrappers, and the transformers before it."""
    estimator, steps = unwrapped(estimator)
    if not isinstance(estimator, Regressor | PenalizedGLMClassifier):
        raise TypeError(f"Expected a fitted splinesk model; got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    if getattr(estimator, "_has_many_curves", False):
        raise ValueError(
            "This needs a model of one response, and this one holds many curves. Pass one of them, "
            "as model.curve(j), with column j of y and without the rows of its gaps."
        )
    return estimator, tuple(step for _, step in steps)


def transformed(steps: tuple[Any, ...], X: Any) -> Any:
    """X as the model at the end of a pipeline sees it."""
    for step in steps:
        X = step.transform(X)
    return X


def responses(model: Any) -> list[Regressor]:
    """The model itself, or a classifier's model of each class."""
    if not get_tags(model).target_tags.single_output:
        raise ValueError("This is not available for vector fields: it needs one value a row.")
    return [model] if isinstance(model, Regressor) else list(model.estimators_)


@dataclass(frozen=True)
class Subject:
    model: Regressor
    steps: tuple[Any, ...] = ()  # the transformers before it
    positive_class: Any = None
    classifier: Any = None

    @classmethod
    def of(cls, model: Any) -> "Subject":
        model, steps = fitted_model(model)
        first = responses(model)[0]
        if model is first:
            return cls(model, steps)
        if model._is_joint:
            raise ValueError(
                "This needs a model of one response, and is not available for a multinomial model. "
                "To draw one class, pass its entry of estimators_, with y == that class as y. For "
                "anything else, fit a PenalizedGLMClassifier with multi_class='ovr' and do the "
                "same."
            )
        if len(model.classes_) > 2:
            raise ValueError(
                "This needs a model of one response. Pass one of the classifier's estimators_, "
                "with y == its class as y."
            )
        return cls(first, steps, model.classes_[1], model)

    def transform(self, X: Any) -> Any:
        return transformed(self.steps, X)

    def response(self, y: Any) -> Array:
        if self.positive_class is not None:
            y = read_labels(y) == self.positive_class
        return read_numbers(y, "y")

    def training_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Array]:
        """The data as the fit weighted them, and a mark for each row of positive weight."""
        return self._read(X, y, sample_weight)[:2]

    def independent_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """The training data without copies of rows and without class weights."""
        data, _, classes = self._read(X, y, sample_weight)
        if classes is not None:
            return classes.one_against_the_rest(1, self.model._specification)[1].data
        return find_evidence(self.model._specification(data), data).data

    def _read(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Data, Array, WeightedClasses | None]:
        """y may be None, unless classes were weighted."""
        model, classes = self.model, None
        columns = model._split(self.transform(X), reset=False)
        n = len(columns[0].values)
        response = np.zeros(n) if y is None else self.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: model._schema)
        if (class_weight := getattr(self.classifier, "class_weight", None)) is not None:
            if y is None:
                raise ValueError("This classifier has a class_weight, so its rows need their y.")
            trusts_rows = self.classifier.independent_rows
            classes = WeightedClasses.of(data, self.classifier.classes_, class_weight, trusts_rows)
            data = classes.weighted
        has_same_weight = np.isclose(data.mean_weight, model._context.mean_weight)
        if data.n != model._result.n or not has_same_weight:
            raise ValueError(
                f"The model was fitted to {model._result.n} rows of mean weight "
                f"{model._context.mean_weight:g}, but these are {data.n} of mean weight "
                f"{data.mean_weight:g}. Pass the X, y and sample_weight that fit had."
            )
        return data, read_weights(sample_weight, n) > 0, classes


def lacks_influence(model: Regressor) -> str | None:
    """Why a model's leverages do not follow from its posterior, if they do not."""
    if _is_multinomial(model):
        return _MULTINOMIAL
    if model._result.evidence.class_weights is not None:
        return "with class weights"
    return "for method='speckman'" if getattr(model, "method", "") == "speckman" else _oddity(model)


def lacks_resampling(model: Regressor) -> str | None:
    """Why new responses cannot be simulated from a model, if they cannot."""
    if _is_multinomial(model):
        return _MULTINOMIAL
    if model._result.noise:
        return "with a noise model"
    if model._result.kernels:
        return _ESTIMATED_KERNEL
    if model._result.errors:
        return _REWEIGHTED
    if model._result.evidence.class_weights is not None:
        return "with class weights"
    return None if np.isfinite(model._context.scale) else "for a fit that interpolates"


def lacks_tests(model: Regressor) -> str | None:
    """Why the tests do not apply to a model, if they do not."""
    if _is_multinomial(model):
        return _MULTINOMIAL
    if model._result.errors:
        return _REWEIGHTED
    if model._result.kernels:
        return _ESTIMATED_KERNEL
    if isinstance(model, GeneralSpline | SystemSpline):
        return "for indirect observations"
    return "for a nonlinear model" if isinstance(model, NonlinearPartialSpline) else _oddity(model)


def _is_multinomial(model: Regressor) -> bool:
    return isinstance(model._result.function, ClassOdds)


def _oddity(model: Regressor) -> str | None:
    if model._result.noise:
        return "with a noise model"
    return "under an active constraint" if model._result.is_constrained else None
