"""A fitted model of one likelihood beside its training data, and what it can be asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.data.training import Data, read_labels, read_numbers, read_weights
from splinesk.estimators.view import View
from splinesk.likelihoods.losses import Pinball
from splinesk.model.evidence import find_evidence
from splinesk.results.fitted_model import FittedModel

_ONE_CLASS = "for one class of a multinomial model (pass the classifier itself)"
_WEIGHTED = "with class weights"


@dataclass(frozen=True)
class Subject:
    view: View
    positive_class: Any = None  # where y is read as that class against the rest

    @classmethod
    def of(cls, model: Any) -> "Subject":
        view = View.of(model)
        if len(view.parts) > 1 and not view.is_multinomial:
            raise ValueError(
                "This needs a model of one response. Pass one of the classifier's estimators_, "
                "with y == its class as y. For inference on all the classes at once, fit with "
                "multi_class='multinomial'."
            )
        return cls(view, None if view.classes is None or view.is_multinomial else view.classes[1])

    @property
    def fitted(self) -> FittedModel:
        return self.view.fitted

    @property
    def is_joint(self) -> bool:
        """Whether y holds the classes of a multinomial model."""
        return self.view.classes is not None and self.positive_class is None

    def response(self, y: Any) -> Array:
        if self.positive_class is not None:
            y = read_labels(y) == self.positive_class
        elif (classes := self.view.classes) is not None:
            is_own = read_labels(y)[:, None] == classes
            if not is_own.any(axis=1).all():
                raise ValueError(f"y has a label outside the classes, {listed(classes.tolist())}.")
            y = is_own.argmax(axis=1)
        return read_numbers(y, "y")

    def training_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Array]:
        """The data as the fit weighted them, and a mark for each row of positive weight."""
        return self._read(X, y, sample_weight)[:2]

    def independent_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """The training data without copies of rows and without class weights."""
        data, _, classes = self._read(X, y, sample_weight)
        specify = self.view.specification
        if classes is None:
            return find_evidence(specify(data), data).data
        if self.is_joint:
            return classes.joint_evidence(specify(data), self.view.likelihood).data
        return classes.one_against_the_rest(1, specify)[1].data

    def lacks_influence(self) -> str | None:
        """Why the leverages do not follow from the posterior, if they do not."""
        if self.view.is_multinomial and not self.is_joint:
            return _ONE_CLASS
        if self.fitted.fit.evidence.class_weights is not None:
            return _WEIGHTED
        is_speckman = getattr(self.view.estimator, "method", "") == "speckman"
        return "for method='speckman'" if is_speckman else self._oddity()

    def lacks_resampling(self) -> str | None:
        """Why new responses cannot be simulated, if they cannot."""
        fit = self.fitted.fit
        if self.view.is_multinomial and not self.is_joint:
            return _ONE_CLASS
        if fit.errors and isinstance(fit.errors.loss, Pinball):
            return "under a quantile loss, which gives y no distribution"
        if fit.evidence.class_weights is not None:
            return _WEIGHTED
        return None if np.isfinite(self.fitted.context.scale) else "for a fit that interpolates"

    def lacks_tests(self) -> str | None:
        """Why the simulated tests do not apply, if they do not."""
        if self.view.is_multinomial and not self.is_joint:
            return _ONE_CLASS
        if self.fitted.fit.errors:
            return "under a robust or quantile loss, or noise that varies"
        if self.fitted.fit.kernels:
            return "with an estimated kernel (fit again with the one in kernels_, held fixed)"
        return self._oddity()

    def _oddity(self) -> str | None:
        if self.fitted.fit.noise:
            return "with a noise model"
        return "under an active constraint" if self.fitted.fit.is_constrained else None

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Array, Any]:
        """y may be None, unless classes were weighted."""
        fit, mean_weight = self.fitted.fit, self.fitted.context.mean_weight
        columns = self.view.columns(X)
        n = len(columns[0].values)
        response = np.zeros(n) if y is None else self.response(y)
        data = Data.of(columns, response, sample_weight, lambda _: self.fitted.schema)
        if y is None and getattr(self.view.estimator, "class_weight", None) is not None:
            raise ValueError("This classifier has a class_weight, so its rows need their y.")
        if (classes := self.view.weighted_classes(data)) is not None:
            data = classes.weighted
        if data.n != fit.n or not np.isclose(data.mean_weight, mean_weight):
            raise ValueError(
                f"The model was fitted to {fit.n} rows of mean weight {mean_weight:g}, but these "
                f"are {data.n} of mean weight {data.mean_weight:g}. Pass the X, y and "
                "sample_weight that fit had."
            )
        return data, read_weights(sample_weight, n) > 0, classes
