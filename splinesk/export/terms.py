"""Any fitted function as an intercept plus named terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.fixed import LineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.products import Feature
from splinesk.bases.representers import RepresenterBasis
from splinesk.estimators.view import View
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.fitted_model import FittedModel
from splinesk.results.level_posterior import LevelPosterior


@dataclass(frozen=True)
class FittedTerm:
    name: str
    function: Any  # its posterior
    margins: list[Feature]  # whose columns it depends on, and whose knots say where the data lay

    @property
    def is_line(self) -> bool:
        return len(self.margins) == 1 and isinstance(self.margins[0].basis, LineBasis)


def split_into_terms(view: View) -> tuple[float, float, list[FittedTerm]]:
    """The intercept, its variance at unit noise, and the terms of a model of one response.

    An exact spline is not centred, and a model's only spline need not be, so these keep the level.
    """
    function = view.fitted.fit.function
    if isinstance(function, ClassOdds):
        function = function.score
    if isinstance(function, ExactPosterior):
        return 0.0, 0.0, _exact_terms(view.fitted, function)
    if not isinstance(function, BasisPosterior | LevelPosterior):
        raise ValueError(
            f"{view.name} cannot be exported as tables: its fitted function, a "
            f"{type(function).__name__}, is no sum of terms."
        )
    names = view.fitted.term_names
    if len(names) == 1 and not view.is_additive:
        return 0.0, 0.0, [FittedTerm(names[0], function, _margins(function))]
    parts = [function.term(i) for i in range(len(names))]
    terms = [FittedTerm(name, part, _margins(part)) for name, part in zip(names, parts)]
    return function.intercept, function.intercept_variance, terms


def _margins(function: BasisPosterior | LevelPosterior) -> list[Feature]:
    """Those of products first, so that a curve's own column comes before that of `by`."""
    features = sorted(function.design.features, key=lambda feature: -len(feature.margins))
    offsets = [Feature((j,), LineBasis(0.0)) for j in function.design.offsets]
    return [margin for feature in features for margin in feature.margins] + offsets


def _exact_terms(model: FittedModel, function: ExactPosterior) -> list[FittedTerm]:
    names, features = model.term_names, function.design.features
    smooth: Any = function.posterior.smooth
    sites = smooth.sites if hasattr(smooth, "sites") else function.knots()[:, None]
    basis = RepresenterBasis(getattr(smooth, "kernel", None), sites, len(sites))  # type: ignore[arg-type]
    spline = _SplineAlone(function) if features else function
    terms = [FittedTerm(names[0], spline, [Feature(function.columns, basis)])]
    for i, feature in enumerate(features):
        terms.append(FittedTerm(names[i + 1], function.linear_part().term(i), [feature]))
    return terms


@dataclass(frozen=True)
class _SplineAlone:
    """A partial spline where all its other terms are zero."""

    whole: ExactPosterior

    def mean(self, functionals: Functionals) -> Array:
        return self.whole.posterior.mean(*self._split(functionals))

    def variance(self, functionals: Functionals) -> Array:
        return self.whole.posterior.variance(*self._split(functionals))

    def _split(self, functionals: Functionals) -> tuple[Functionals, Array]:
        linear = np.tile(self.whole.transform[0], (len(functionals), 1))
        return Functionals(functionals.points[:, self.whole.columns]), linear
