"""Any fitted function as an intercept plus named terms."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.fixed import LineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.products import Feature
from splinesk.bases.representers import RepresenterBasis
from splinesk.estimators.view import View
from splinesk.likelihoods.links import Link
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.fitted_model import FittedModel
from splinesk.results.level_posterior import LevelPosterior
from splinesk.results.parameter_posterior import ParameterPosterior


class Intercept(NamedTuple):
    value: float
    variance: float  # at unit noise
    link: Link


@dataclass(frozen=True)
class FittedTerm:
    name: str
    function: Any  # its posterior
    margins: list[Feature]  # whose columns it depends on, and whose knots say where the data lay
    link: Link | None = None  # of its predictor, where the model has several

    @property
    def is_line(self) -> bool:
        return len(self.margins) == 1 and isinstance(self.margins[0].basis, LineBasis)


def split_into_terms(view: View) -> tuple[dict[str, Intercept], list[FittedTerm]]:
    """The intercept of each predictor, and the terms of a model of one response.

    An exact spline is not centred, and a model's only spline need not be, so these keep the level.
    """
    function, link = view.fitted.fit.function, view.fitted.family.link
    level = {"intercept": Intercept(0.0, 0.0, link)}
    if isinstance(function, ParameterPosterior):
        return _of_parameters(view.fitted.term_names, function)
    if isinstance(function, ClassOdds):
        function = function.score
    if isinstance(function, ExactPosterior):
        return level, _exact_terms(view.fitted, function)
    if not isinstance(function, BasisPosterior | LevelPosterior):
        raise ValueError(
            f"{view.name} cannot be exported as tables: its fitted function, a "
            f"{type(function).__name__}, is no sum of terms."
        )
    names = view.fitted.term_names
    if len(names) == 1 and not view.is_additive:
        return level, [FittedTerm(names[0], function, _margins(function))]
    parts = [function.term(i) for i in range(len(names))]
    terms = [FittedTerm(name, part, _margins(part)) for name, part in zip(names, parts)]
    return {"intercept": Intercept(function.intercept, function.intercept_variance, link)}, terms


def _of_parameters(
    names: list[str], function: ParameterPosterior
) -> tuple[dict[str, Intercept], list[FittedTerm]]:
    family, intercepts = function.family, {}
    for k, (name, own, link) in enumerate(zip(family.links, function.predictors, family.each_link)):
        prefix = f"{name}: " if k else ""
        intercepts[f"{prefix}intercept"] = Intercept(own.intercept, own.intercept_variance, link)
    parts = [function.term(i) for i in range(len(names))]
    links = [family.each_link[k] for k in function.term_predictors]
    return intercepts, list(map(FittedTerm, names, parts, map(_margins, parts), links))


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
