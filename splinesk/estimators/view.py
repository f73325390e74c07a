"""All that `inference`, `plotting` and `export` see of an estimator, beside its public methods."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import Column
from splinesk.data.schema import Schema
from splinesk.data.training import Data
from splinesk.estimators.parts.additive import Additive
from splinesk.estimators.parts.automatic import Automatic
from splinesk.estimators.parts.base import Model, altered
from splinesk.estimators.parts.class_weights import WeightedClasses
from splinesk.estimators.parts.curve_results import AllCurves
from splinesk.estimators.parts.wrappers import unwrapped
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.specification import Specification
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.fitted_model import FittedModel
from splinesk.terms.base import Term


@dataclass(frozen=True)
class View:
    """The estimator inside any of scikit-learn's wrappers, and the transformers before it."""

    estimator: Any
    steps: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def inside(cls, wrapped: Any) -> "View":
        """Of any estimator, before it is known to be a fitted one of ours."""
        estimator, steps = unwrapped(wrapped)
        return cls(estimator, tuple(steps))

    @classmethod
    def of(cls, wrapped: Any) -> "View":
        """Of a fitted model that is not one of many curves."""
        view = cls.inside(wrapped)
        if not isinstance(view.estimator, Model):
            raise TypeError(f"Expected a fitted splinesk model; got {view.name}.")
        check_is_fitted(view.estimator)
        if view.curves is not None:
            raise ValueError(
                "This needs a model of one response, and this one holds many curves. Pass one of "
                "them, as model.curve(j), with column j of y and without the rows of its gaps."
            )
        return view

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @cached_property
    def parts(self) -> list["View"]:
        """The model itself, or a classifier's model of each class."""
        if not get_tags(self.estimator).target_tags.single_output:
            raise ValueError("This is not available for vector fields: it needs one value a row.")
        if self.classes is None:
            return [self]
        return [replace(self, estimator=each) for each in self.estimator.estimators_]

    @cached_property
    def fitted(self) -> FittedModel:
        """Of a classifier, that of its first model."""
        return self._first._fitted

    @property
    def classes(self) -> Array | None:
        return getattr(self.estimator, "classes_", None)

    @property
    def curves(self) -> AllCurves | None:
        has_many = getattr(self.estimator, "_has_many_curves", False)
        return AllCurves(self.estimator._curves) if has_many else None

    @property
    def period(self) -> float | None:
        """Of a `SmoothingSpline`."""
        return self.estimator._period

    @property
    def schema(self) -> Schema:
        return self.estimator._schema

    @property
    def is_multinomial(self) -> bool:
        """Whether it is a multinomial classifier, or the model of one of its classes."""
        return isinstance(self.fitted.fit.function, ClassOdds)

    @property
    def is_additive(self) -> bool:
        return isinstance(self._first, Additive)

    @property
    def is_searched(self) -> bool:
        """Whether its terms were chosen on the training rows."""
        return isinstance(self.estimator, Automatic)

    @property
    def criterion_name(self) -> str:
        return self._first._criterion_name

    @property
    def given_terms(self) -> list[Term]:
        """As the user wrote them, without those that `Rest` or `interactions` supplied."""
        return self._first._formula.terms if self.is_additive else []

    @property
    def smooth_columns(self) -> list[int] | None:
        """Of a `PartialSpline`."""
        find = getattr(self.estimator, "_smooth_columns", None)
        return find and find(self.schema.names)

    @property
    def accepts_vector(self) -> bool:
        return self.estimator._accepts_vector

    def transform(self, X: Any) -> Any:
        """X as the model at the end of a pipeline sees it."""
        for _, step in self.steps:
            X = step.transform(X)
        return X

    def columns(self, X: Any, unused: Collection[int] | None = None) -> list[Column]:
        """One for each that fit saw. X may lack those in `unused`."""
        if unused is None:
            return self.estimator._split(self.transform(X), reset=False)
        return self.estimator._match(self.transform(X), self.schema.ignoring(unused))

    def functionals(self, X: Any, for_terms: bool = False) -> Functionals:
        """The model's values at X. Its terms can do without the labels of the noise's sources."""
        if for_terms and self.is_additive:
            return Functionals(self._first._encode_for_terms(self.transform(X)))
        return self._first._functionals(self.transform(X))

    def on_tables(self) -> Any:
        """The estimator, with methods that take encoded tables, which can hold any point."""
        return altered(self.estimator, _encode=lambda X, unused=(): np.asarray(X))

    def weighted_classes(self, data: Data) -> WeightedClasses | None:
        """The rows under a classifier's `class_weight`, if it has one."""
        if (class_weight := getattr(self.estimator, "class_weight", None)) is None:
            return None
        model = self.estimator
        return WeightedClasses.of(data, model.classes_, class_weight, model.independent_rows)

    def specification(self, data: Data) -> Specification:
        """The model that was fitted, silent and at its order. A class is coded by its position."""
        order = {"order": self._first.order_} if hasattr(self._first, "order_") else {}
        model = altered(self._first, verbose=False, **order)
        if not self.is_multinomial:
            return model._specification(data)
        binomial = model._specification(replace(data, y=np.minimum(data.y, 1)))
        return replace(binomial, family=self.likelihood)

    @property
    def likelihood(self) -> Any:
        """The family of the whole fit."""
        if not self.is_multinomial:
            return self.fitted.family
        return Multinomial(codes=tuple(range(len(self.fitted.fit.function.scores.coef))))

    @property
    def _first(self) -> Any:
        return self.estimator if self.classes is None else self.estimator.estimators_[0]
