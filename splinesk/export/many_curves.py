"""What the tables need of a `SmoothingSpline` that was fitted to many curves."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.products import Feature
from splinesk.estimators.parts.curve_results import AllCurves
from splinesk.estimators.parts.curve_set import CurveSet


def curve_labels(fitted: CurveSet) -> list[str]:
    return [str(fitted.curves.label(j)) for j in range(len(fitted.curves))]


def curve_margin(model: Any) -> Feature:
    """A basis whose knots span the data of all the curves, or one period."""
    knots = AllCurves(model._curves).knots()
    if model._period is not None:
        knots = np.union1d(knots % model._period, [0.0, model._period])
    return Feature((0,), BSplineBasis(knots, 1))


def curve_moments(fitted: CurveSet, rows: Array) -> tuple[Array, Array]:
    """The means and standard errors, of shape (curves, rows)."""
    functionals = Functionals(rows)
    std = np.empty((len(fitted.curves), len(rows)))
    for batch in fitted.batches:
        std[batch.curves] = batch.std(functionals).T
    for j, single in fitted.singles:
        std[j] = single._estimates(functionals).std()
    return AllCurves(fitted).mean(functionals), std
