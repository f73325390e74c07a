"""scikit-learn's own checks of an estimator."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from splinesk import (
    AdditiveSpline,
    DistributionalSpline,
    GeneralSpline,
    NonlinearPartialSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SphericalSpline,
    SplineClassifier,
    SplineRegressor,
    SystemSpline,
    ThinPlateSpline,
    VectorSphericalSpline,
)
from splinesk.data.schema import Field
from splinesk.data.training import read_numbers
from splinesk.observations import Derivative
from splinesk.terms import Spline


class PicksColumns:
    """Lets an estimator of fixed width take the suite's wide tables, so that the checks run."""

    _accepts_vector = False
    width = 1

    def _split(self, X, reset):
        columns = super()._split(X, reset)
        for column in columns:
            Field("any", "number").encode(column)
        if len(columns) < self.width:
            raise ValueError(f"X has {len(columns)} feature(s).")
        # Only column 4 of the suite's regression data carries signal.
        return columns[4 * (len(columns) == 10) :][: self.width]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = False, True
        return tags


class WideSmoothingSpline(PicksColumns, SmoothingSpline):
    pass


class OnSphere(PicksColumns):
    width = 2

    def _split(self, X, reset):
        columns = super()._split(X, reset)
        return [replace(column, values=np.degrees(np.arctan(column.values))) for column in columns]


class WideSphericalSpline(OnSphere, SphericalSpline):
    pass


class EastwardSpline(OnSphere, VectorSphericalSpline):
    """Takes and returns one component, as the suite's targets have one column."""

    def _read_response(self, y):
        return np.outer(read_numbers(y, "y"), [1, 0.5])

    def predict(self, X):
        return super().predict(X)[:, 0]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = False, True
        return tags


class WideGeneralSpline(PicksColumns, GeneralSpline):
    pass


class WideSystemSpline(PicksColumns, SystemSpline):
    pass


def plane(X, params):
    return params[0] * np.asarray(X, float).sum(axis=1)


def curve_and_plane(X, f, slope):
    return f(np.tanh(X[:, 0])) + slope * X.sum(axis=1)


WEIGHTS_AS_REPEATS = {
    f"check_sample_weight_equivalence_on_{kind}_data": "Weights are precisions, so repeating a row "
    "changes n and with it the chosen lam. The check runs at a fixed lam."
    for kind in ("dense", "sparse")
}
ESTIMATORS = [
    WideSmoothingSpline(),
    WideSmoothingSpline(period=7.3),
    WideSmoothingSpline(n_basis=8),
    WideSphericalSpline(),
    EastwardSpline(n_basis=30),
    ThinPlateSpline(),
    PartialSpline(),
    WideGeneralSpline(Spline(0), Derivative(1), n_basis=12),
    NonlinearPartialSpline(plane, (1.0,)),
    WideSystemSpline(curve_and_plane, {"f": (-1, 1)}, p0={"slope": 1}, n_basis=6),
    AdditiveSpline(),
    PenalizedGLM(),
    PenalizedGLM(family="poisson"),
    DistributionalSpline(n_basis=4, max_iter=20),
    PenalizedGLMClassifier(),
    PenalizedGLMClassifier(multi_class="multinomial"),
]
ESTIMATORS += [clone(estimator).set_params(lam=1e-3) for estimator in ESTIMATORS]
ESTIMATORS += [SplineRegressor(), SplineClassifier()]
ESTIMATORS += [
    WideSmoothingSpline(adaptive=True),
    WideSmoothingSpline(loss="quantile"),
    PartialSpline(noise="varying"),
    AdditiveSpline(loss="student_t"),
    SplineRegressor(loss="student_t", noise="varying"),
]


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.filterwarnings("ignore::splinesk.exceptions.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
@pytest.mark.filterwarnings("ignore:.*likelihood may have no maximum")  # y is often noise-free
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda model: type(model).__name__)
def test_every_estimator_passes_the_checks_of_scikit_learn(estimator):
    expected = WEIGHTS_AS_REPEATS if getattr(estimator, "lam", None) is None else {}
    results = check_estimator(
        estimator, expected_failed_checks=expected, on_skip=None, on_fail=None
    )
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(result["status"] == "passed" for result in results) >= 50
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_smoothing_spline_declares_one_dimensional_input():
    assert get_tags(SmoothingSpline()).input_tags.one_d_array
