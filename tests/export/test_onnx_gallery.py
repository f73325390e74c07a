"""ONNX Runtime against `predict`: the gallery, the saved models, and real tables."""

import numpy as np
import pytest
from sklearn import datasets
from support.gallery import GALLERY
from support.serving import assert_served, with_strange_rows
from support.stored import stored_models

import splinesk as sk
from splinesk.export import to_onnx

REFUSED = {
    "exotic": r"the Kernel of \['even'\] calls the Python function bell",
    "averages": "GeneralSpline .* observation Average",
    "transform": "GeneralSpline .* observation IntegralTransform",
    "nonlinear": "GeneralSpline .* observation Nonlinear",
    "rays": "GeneralSpline .* observation LineIntegral",
    "system": "SystemSpline cannot be exported",
    "parametric": "NonlinearPartialSpline cannot be exported",
    "winds": "VectorSphericalSpline cannot be exported",
}


def check(name, model):
    if name in REFUSED:
        with pytest.raises((TypeError, ValueError), match=REFUSED[name]):
            to_onnx(model)
    else:
        exhibit = GALLERY[name]
        assert_served(model, with_strange_rows(exhibit.data(80, seed=1)[0]))
        assert_served(model, exhibit.data()[0])  # on the knots


@pytest.mark.parametrize("name", GALLERY)
def test_every_exhibit_is_reproduced_or_refused_by_name(name):
    check(name, GALLERY[name].model().fit(*GALLERY[name].data()))


@pytest.mark.parametrize("version", [1, 2])
def test_released_models_export(version):
    for name, (model, _) in stored_models(version).items():
        check(name, model)


@pytest.mark.parametrize(
    ("load", "model"),
    [
        (datasets.load_diabetes, sk.SplineRegressor("gamma", interactions=[("bmi", "bp")])),
        (datasets.load_diabetes, sk.PartialSpline(["bmi", "s5"])),
        (datasets.load_wine, sk.SplineClassifier(interactions=0)),
        (datasets.load_iris, sk.PenalizedGLMClassifier(link="probit", select=True, lam=1e-3)),
    ],
)
def test_real_tables(load, model):
    X, y = load(return_X_y=True, as_frame=True)
    if model.__sklearn_tags__().input_tags.allow_nan:
        X = X.mask(np.random.default_rng(0).random(X.shape) < 0.05)
    assert_served(model.fit(X, y), with_strange_rows(X))
