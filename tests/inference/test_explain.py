"""`explain` divides a prediction among the terms, and loses nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.gallery import GALLERY, frame, labels

import splinesk as sk
from splinesk.exceptions import UnseenLevelWarning
from splinesk.inference import explain

WITHOUT_TERMS = {"averages", "rays", "system", "transform", "nonlinear", "parametric", "winds"}


def link(model, X):
    methods = ("decision_function", "predict_link", "predict")
    return next(getattr(model, name) for name in methods if hasattr(model, name))(X)


@pytest.mark.parametrize("name", GALLERY)
def test_contributions_sum_to_the_prediction(name):
    exhibit = GALLERY[name]
    with warnings.catch_warnings(action="ignore"):
        model = exhibit.model().fit(*exhibit.data())
        X = exhibit.data(50, seed=1)[0].copy()
        if "g" in X:
            X.loc[:3, "g"] = "new"
        if exhibit.chooses_terms:
            X.loc[2:6, "a"] = np.nan
        if name in WITHOUT_TERMS:
            with pytest.raises(ValueError, match=r"sum of terms|vector fields"):
                explain(model, X)
            return
        for each in [model, *getattr(model, "estimators_", [])]:
            parts = explain(each, X)
            assert_allclose(sum(parts.values()), link(each, X), rtol=1e-12, atol=1e-12)
        if hasattr(model, "term_names_"):
            parts = explain(model, X)
            own = [not name.startswith("scale: ") for name in model.term_names_]
            assert list(parts) == ["intercept", *model.term_names_[own]]
            assert_allclose(np.stack([*parts.values()][1:], axis=1), model.predict_terms(X)[:, own])


def test_a_partial_spline_is_explained_alike_by_both_solvers():
    X, y = frame(200)
    X, weight = X[["b", "a", "g"]], np.linspace(1, 3, 200)
    model = sk.PartialSpline("a", breaks=[(0.5, 0)], lam=1e-5)
    exact = pd.DataFrame(explain(model.fit(X, y, weight), X))
    reduced = pd.DataFrame(explain(model.set_params(n_basis=150).fit(X, y, weight), X))
    assert list(exact) == list(reduced) == ["intercept", "a", "b", "g", "jump in a at 0.5"]
    assert_allclose(exact, reduced, atol=1e-3)
    assert_allclose(
        np.average(exact, 0, weight), [y @ weight / weight.sum(), 0, 0, 0, 0], atol=1e-9
    )


def test_a_surface_has_one_name_under_both_solvers():
    X, y = frame(60)
    X = X[["a", "b"]]
    exact, reduced = (
        explain(sk.ThinPlateSpline(n_basis=k, df=9).fit(X, y), X) for k in ("all", 20)
    )
    assert list(exact) == list(reduced)


def test_a_column_named_intercept_keeps_its_own_entry():
    X, y = frame()
    X = X[["a"]].set_axis(["intercept"], axis=1)
    assert list(explain(sk.AdditiveSpline().fit(X, y), X)) == ["(intercept)", "intercept"]


def test_pipelines_and_unseen_levels():
    X, y = frame(90)
    pipeline = make_pipeline(StandardScaler(), sk.PenalizedGLMClassifier(lam=1e-3))
    pipeline.fit(X[["a", "b"]], labels(y))
    total = sum(explain(pipeline, X[["a", "b"]]).values())
    assert_allclose(total, pipeline.decision_function(X[["a", "b"]]))
    model = sk.AdditiveSpline().fit(X[["a", "g"]], y)
    with pytest.warns(UnseenLevelWarning):
        assert_allclose(explain(model, X[["a"]].assign(g="new"))["g"], 0, atol=1e-12)
    with pytest.raises(NotFittedError):
        explain(sk.AdditiveSpline(), X)
