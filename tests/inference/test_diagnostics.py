"""Leverage, leave-one-out residuals and Cook's distance."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.samples import curve, surface, tied_curve
from support.zoo import every_case

from splinesk import PenalizedGLMClassifier, SmoothingSpline, VectorSphericalSpline
from splinesk.inference import bootstrap_interval, cooks_distance, leverage, loo_residuals


def test_vector_fields_are_refused_by_name():
    X = np.random.default_rng(0).uniform(-80, 80, (30, 2))
    model = VectorSphericalSpline(n_basis=16, lam=1e-3).fit(X, np.sin(X / 30))
    with pytest.raises(ValueError, match="vector fields"):
        loo_residuals(model, X, np.sin(X / 30))


@every_case()
def test_leverage_is_the_response_to_a_rows_own_y(case):
    X, y, w = case.data()
    w[0] = 0
    model = case.model(lam=case.lam).fit(X, y, w)
    values = leverage(model, X, sample_weight=w)
    moved = clone(model).fit(X, y + (np.arange(len(y)) == 7), w).predict(X) - model.predict(X)
    assert values[7] == pytest.approx(moved[7], rel=1e-5)
    assert values.sum() == pytest.approx(model.df_)
    assert values[0] == 0


def test_leave_one_out_and_cooks_distance_match_refits():
    x, y, w = tied_curve()
    model = SmoothingSpline().fit(x, y, w)
    residuals, distances = loo_residuals(model, x, y, w), cooks_distance(model, x, y, w)
    for i in 0, 33:
        others = w * (np.arange(len(x)) != i)
        refit = SmoothingSpline(lam=model.lam_ * w.sum() / others.sum()).fit(x, y, others)
        assert residuals[i] == pytest.approx(y[i] - refit.predict(x[i])[0])
        mean, std = model.predict(x[i], return_std=True)
        assert distances[i] == pytest.approx(
            ((refit.predict(x[i]) - mean) / std)[0] ** 2 / model.df_
        )


def test_pipelines_and_classifiers_are_unwrapped():
    X, y, _, _ = surface(n=200)
    labels = np.where(y + np.random.default_rng(0).normal(size=200) > 0, "up", "down")
    pipeline = make_pipeline(StandardScaler(), PenalizedGLMClassifier()).fit(X, labels)
    assert leverage(pipeline, X).sum() == pytest.approx(pipeline[-1].df_)
    assert_array_equal(loo_residuals(pipeline, X, labels) > 0, labels == "up")
    limits = bootstrap_interval(pipeline, X, labels, X[:3], n_resamples=5)
    assert ((limits > 0) & (limits < 1)).all()
    assert (limits[:, 0] < limits[:, 1]).all()


def test_other_data_are_refused():
    x, y, w = curve()
    with pytest.raises(ValueError, match="sample_weight that fit had"):
        loo_residuals(SmoothingSpline().fit(x, y, w), x, y)
