"""GCV as a scorer, for our estimators and for any regressor."""

import numpy as np
import pytest
from scipy import linalg
from scipy.interpolate import make_lsq_spline
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from support.daily import DAILY, SCATTERED
from support.samples import curve

from splinesk import FullSample, PenalizedGLM, SmoothingSpline, gcv_scorer, make_gcv_scorer
from splinesk.terms import Spline


def test_gcv_does_not_compare_models_that_estimate_their_shape():
    model = PenalizedGLM([Spline("x")], "negative_binomial")
    with pytest.raises(ValueError, match="Give shape"):
        gcv_scorer(model.fit(DAILY, SCATTERED), DAILY)
    assert gcv_scorer(model.set_params(shape=3).fit(DAILY, SCATTERED), DAILY) == -model.gcv_


def test_randomized_gcv_of_ridge_is_the_known_one():
    X, y = load_diabetes(return_X_y=True)
    model, singular = Ridge(0.1).fit(X, y), linalg.svdvals(X) ** 2
    df = 1 + np.sum(singular / (singular + 0.1))
    score = -make_gcv_scorer(200)(model, X, y)
    estimated = len(y) * (1 - np.sqrt(np.mean((y - model.predict(X)) ** 2) / score))
    assert estimated == pytest.approx(df, abs=3 * np.sqrt(2 * df / 200))


def test_unlike_models_share_one_search():
    x, y, _ = curve(200)
    forest = RandomForestRegressor(5, min_samples_leaf=3)
    models = [SmoothingSpline(), Ridge(), KNeighborsRegressor(1), KNeighborsRegressor(10), forest]
    search = GridSearchCV(
        Pipeline([("model", Ridge())]),
        {"model": models[:2] + models[3:]},
        scoring=make_gcv_scorer(5),
        cv=FullSample(),
    ).fit(x[:, None], y)
    assert isinstance(search.best_params_["model"], SmoothingSpline)
    assert search.best_score_ == -search.best_estimator_[-1].gcv_
    assert make_gcv_scorer()(models[2].fit(x[:, None], y), x[:, None], y) == -np.inf


@pytest.mark.parametrize("model", [Ridge(), SmoothingSpline()])
def test_randomized_gcv_refuses_held_out_rows(model):
    x, y, _ = curve()
    with pytest.raises(ValueError, match="FullSample"):
        make_gcv_scorer()(model.fit(x[:40, None], y[:40]), x[40:, None], y[40:])


def test_grid_search_by_gcv_scores_each_candidate_on_all_rows():
    x, y, w = curve()
    pipeline = make_pipeline(StandardScaler(), make_pipeline(SmoothingSpline()))
    grid = {"pipeline__smoothingspline__order": [1, 2, 3]}
    search = GridSearchCV(pipeline, grid, scoring=gcv_scorer, cv=FullSample())
    search.fit(x[:, None], y, pipeline__smoothingspline__sample_weight=w)
    expected = [-SmoothingSpline(order).fit(x, y, w).gcv_ for order in (1, 2, 3)]
    assert search.cv_results_["mean_test_score"] == pytest.approx(expected)
    assert search.n_splits_ == 1


def test_another_splitter_gives_the_gcv_of_the_training_fold():
    x, y, _ = curve()
    scores = cross_val_score(SmoothingSpline(), x, y, scoring=gcv_scorer, cv=KFold(2))
    assert scores[0] == -SmoothingSpline().fit(x[30:], y[30:]).gcv_


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (
            TransformedTargetRegressor(SmoothingSpline(), func=np.sinh, inverse_func=np.arcsinh),
            "units",
        ),
        (make_pipeline(StandardScaler(), Ridge()), "Ridge has none"),
    ],
)
def test_the_scorer_refuses_where_gcv_would_mislead(estimator, reason):
    x, y, _ = curve()
    with pytest.raises(ValueError, match=reason):
        gcv_scorer(estimator.fit(x[:, None], y), x[:, None], y)


def test_gcv_chooses_the_size_of_a_regression_spline():
    """Wahba (1990, section 7.2), against least squares in SciPy's B-splines."""
    x = np.linspace(0, 1, 101)
    y, sizes = np.sin(9 * x) + np.random.default_rng(0).normal(0, 0.2, 101), [4, 5, 7, 8, 13, 23]
    search = GridSearchCV(
        SmoothingSpline(lam=0), {"n_basis": sizes}, scoring=gcv_scorer, cv=FullSample()
    ).fit(x[:, None], y)
    for size, score in zip(sizes, search.cv_results_["mean_test_score"]):
        knots = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
        residuals = y - make_lsq_spline(x, y, knots)(x)
        assert -score == pytest.approx(np.mean(residuals**2) / (1 - size / 101) ** 2)


def test_a_quantile_is_scored_by_its_own_loss():
    rng = np.random.default_rng(0)
    x = rng.random((400, 1))
    y = x[:, 0] + np.exp(2 * np.sin(6 * x[:, 0])) * rng.normal(size=400)
    model = SmoothingSpline(loss="quantile", quantile=0.9, df=6)

    def pinball(residuals):
        return np.maximum(0.9 * residuals, -0.1 * residuals).sum()

    expected = 1 - pinball(y - model.fit(x, y).predict(x)) / min(pinball(y - c) for c in y)
    assert model.score(x, y) == pytest.approx(expected, rel=1e-3)
    Y = np.c_[y, y]
    assert model.fit(x, Y).score(x, Y) == pytest.approx(expected, rel=1e-3)
    assert GridSearchCV(model, {"df": [2, 7]}, cv=2).fit(x, y).best_params_ == {"df": 7}
    by_r2 = GridSearchCV(model, {"df": [2, 7]}, cv=2, scoring="r2").fit(x, y)
    assert by_r2.best_params_ == {"df": 2}
