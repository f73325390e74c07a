"""`feature_importances_`, and scikit-learn's selectors."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, SelectFromModel
from support.stored import stored_models

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.terms import Linear, Offset, Spline, Tensor, ThinPlate

RNG, N = np.random.default_rng(0), 600
X = pd.DataFrame(RNG.random((N, 4)), columns=["t", "idle", "big", "spare"])
NOISE = RNG.normal(0, 0.1, N)
SIGNAL = np.sin(6 * X.t) + 4 * X.big
Y = SIGNAL + NOISE
VARIANCES = np.array([np.sin(6 * X.t).var(), 0, (4 * X.big).var(), 0])
MODELS = [
    (PartialSpline(), Y),
    (PartialSpline(n_basis=20), Y),
    (PartialSpline(breaks=[(0.5, 0)]), Y),
    (AdditiveSpline(), Y),
    (PenalizedGLM(family="poisson"), RNG.poisson(np.exp(3 + SIGNAL))),
    (PenalizedGLMClassifier(), 2 * SIGNAL + RNG.logistic(size=N) > 4),
    (PenalizedGLMClassifier(), np.digitize(2 * SIGNAL + RNG.logistic(size=N), [3, 5])),
]
every_model = pytest.mark.parametrize(("model", "y"), MODELS)


@every_model
def test_importances_are_the_shares_of_variance_in_any_units(model, y):
    found = clone(model).fit(X, y).feature_importances_
    assert found.min() >= 0
    assert found.sum() == pytest.approx(1)
    is_exact_truth = not isinstance(model, PenalizedGLMClassifier)
    assert_allclose(found, VARIANCES / VARIANCES.sum(), atol=0.02 if is_exact_truth else 0.1)
    rescaled = X * [1, 1e6, -1e-6, 1] + [0, 0, 0, 1e3]
    assert_allclose(clone(model).fit(rescaled, y).feature_importances_, found, atol=1e-3)


@every_model
def test_selectors_keep_the_columns_that_matter(model, y):
    getter = "feature_importances_" if isinstance(model, PartialSpline) else "auto"
    by_threshold = SelectFromModel(model, threshold="median", importance_getter=getter)
    for selector in (by_threshold, RFE(model, n_features_to_select=2, importance_getter=getter)):
        assert list(selector.fit(X, y).get_feature_names_out()) == ["t", "big"]


@pytest.mark.parametrize(
    "model",
    [
        AdditiveSpline([ThinPlate(["t", "idle"]), Linear("big")]),
        AdditiveSpline([Tensor(Spline("t"), Spline("idle")), Linear("big")]),
        AdditiveSpline([Spline("t"), Spline("big", by="idle"), Spline("big")]),
        PartialSpline(["t", "idle"]),
    ],
)
def test_an_idle_column_gets_nothing_from_the_term_that_it_shares(model):
    found = model.fit(X, Y).feature_importances_
    assert_allclose(found, VARIANCES / VARIANCES.sum(), atol=0.02)
    backwards = clone(model).fit(X[::-1], Y[::-1]).feature_importances_
    assert_allclose(backwards, found, atol=1e-3)


@pytest.mark.parametrize(
    "term", [Tensor(Spline("t"), Spline("big")), ThinPlate(["t", "big"]), Spline("t", by="big")]
)
def test_a_pure_interaction_is_shared_evenly_and_unused_columns_get_zero(term):
    centred = X - 0.5
    found = AdditiveSpline([term]).fit(centred, 9 * centred.t * centred.big + NOISE)
    assert_allclose(found.feature_importances_[[0, 2]], 0.5, atol=0.06)
    assert_array_equal(found.feature_importances_[[1, 3]], 0)


def test_a_factor_is_one_column_and_rows_count_by_their_weight():
    frame, weight = X[["t"]].assign(g=np.arange(N) % 3), np.array([1, 1, 8])[np.arange(N) % 3]
    effects = np.array([np.sin(6 * X.t), 1.0 * frame.g])
    variances = np.diag(np.cov(effects, aweights=weight))
    for model in (PartialSpline(), AdditiveSpline()):
        model.fit(frame.astype({"g": "category"}), effects.sum(axis=0) + NOISE, weight)
        assert_allclose(model.feature_importances_, variances / variances.sum(), atol=0.02)


def test_an_offset_counts_as_it_moves_the_predictions():
    model = AdditiveSpline([Linear("t"), Offset("big")]).fit(X, X.t + X.big + NOISE)
    assert_allclose(model.feature_importances_, [0.5, 0, 0.5, 0], atol=0.04)


@pytest.mark.parametrize("level", [0.0, 1e9 / 3])
def test_a_constant_fit_favours_none_of_its_columns(level):
    y = np.full(N, level)
    assert_array_equal(PartialSpline().fit(X, y).feature_importances_, 0.25)
    model = AdditiveSpline([Spline("t"), Linear("big")]).fit(X, y)
    assert_array_equal(model.feature_importances_, [0.5, 0, 0.5, 0])


@pytest.mark.parametrize(("model", "y"), [MODELS[1], MODELS[3], MODELS[6]])
def test_data_in_parts_give_the_same_importances(model, y):
    parts = dd.from_pandas(X.assign(y=y), npartitions=3)
    found = clone(model).fit(parts[list(X)], parts.y).feature_importances_
    assert_allclose(found, clone(model).fit(X, y).feature_importances_, atol=1e-4)


@every_model
def test_importances_need_a_fit_and_survive_saving(model, y):
    with pytest.raises(NotFittedError):
        _ = clone(model).feature_importances_
    fitted = clone(model).fit(X, y)
    loaded = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(loaded.feature_importances_, fitted.feature_importances_)


def test_a_model_saved_without_importances_says_so():
    models = [model for model, _ in stored_models(1).values()]
    for kind in (PartialSpline, AdditiveSpline, PenalizedGLM, PenalizedGLMClassifier):
        model = next(model for model in models if type(model) is kind)
        with pytest.raises(AttributeError, match="Fit it again"):
            _ = model.feature_importances_
