"""A classifier for any table, which chooses its own terms."""

from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.data.training import Data
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.parts.automatic import Automatic, read_directions
from splinesk.estimators.parts.class_weights import WeightedClasses
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.likelihoods.families import Binomial
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.links import LINKS
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.term_search.response import Response


@public("splinesk")
@shared_docs
class SplineClassifier(Automatic, PenalizedGLMClassifier):
    """A smoothing-spline ANOVA classifier of any table, with no settings (Wahba 1990, chapter 10).

    It chooses its terms as `SplineRegressor` does. The fit is that of a `PenalizedGLMClassifier`
    with the terms in `terms_` and ``multi_class="multinomial"``, and has all its methods.
    Whole sample weights count cases; other weights are relative, so their scale does not matter.

    Parameters
    ----------
    {automatic}
    class_weight : dict or "balanced", optional
        As for `PenalizedGLMClassifier`.
    {independent_rows}
    verbose : bool, default=False
        Print progress.

    Attributes
    ----------
    classes_, class_prior_, estimators_
        As for `PenalizedGLMClassifier`, which also gives the shapes for more than two classes.
    {terms_}
    {term_attributes}
    {importances}
    {fitted}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from splinesk import SplineClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> SplineClassifier().fit(X, y).predict(X[[0, 50, 100]])
    array([0, 1, 2])
    """

    multi_class = "multinomial"

    def __init__(
        self,
        *,
        interactions: Any = "auto",
        class_weight: Any = None,
        monotonic_cst: Any = None,
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.interactions = interactions
        self.class_weight = class_weight
        self.monotonic_cst = monotonic_cst
        self.independent_rows = independent_rows
        self.verbose = verbose

    def _binomial(self) -> PenalizedGLM:
        terms, variance = getattr(self, "terms_", []), getattr(self, "_weight_unit", None)
        model = PenalizedGLM(terms, "binomial", noise_variance=variance, verbose=self.verbose)
        model.independent_rows = self.independent_rows
        model._is_searched = True
        return model

    def _fit_classes(self, classes: WeightedClasses, present: Array) -> None:
        self._weight_unit = _weight_of_a_case(classes.plain.sample)
        specify, unit = self._binomial()._specification, self._weight_unit or 1.0
        if len(present) == 2:
            data, evidence = classes.one_against_the_rest(present[1], specify)
            family: Likelihood = Binomial(LINKS["logit"])
        else:
            if any(read_directions(self.monotonic_cst, classes.weighted)):
                raise ValueError(
                    f"monotonic_cst needs two classes, but y has {len(present)}. Drop it, or fit "
                    "a classifier for the one class that it suits."
                )
            data, family = classes.weighted, Multinomial(codes=tuple(present.tolist()))
            evidence = classes.joint_evidence(specify(classes.marked(present[0])), family)
        self._choose_terms(data, evidence, partial(_response, family, unit))
        super()._fit_classes(classes, present)


def _weight_of_a_case(rows: Data) -> float | None:
    """Whole weights count cases. Others only say which rows matter more (Kish 1965)."""
    weight = rows.weight * rows.mean_weight
    is_whole = np.allclose(weight, weight.round(), atol=0)
    return None if is_whole else float(weight @ weight / weight.sum())


def _response(family: Likelihood, unit: float, rows: Data) -> Response:
    return Response.of(family, rows.y, rows.weight, unit / rows.mean_weight, True, False)
