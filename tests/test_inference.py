"""Diagnostics, the bootstrap, the tests, and GCV for any regressor."""

import numpy as np
import pytest
from dense import dense_curve, monomials, wiener_kernel
from numpy.testing import assert_allclose, assert_array_equal
from samples import curve, surface, tied_curve
from scipy import linalg, signal, stats
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from zoo import every_case

from splinesk import (
    AdditiveSpline,
    FullSample,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    ThinPlateSpline,
    make_gcv_scorer,
)
from splinesk.inference import (
    bootstrap_interval,
    cooks_distance,
    leverage,
    loo_residuals,
    null_space_test,
    term_test,
)
from splinesk.solvers.spectral.decompositions import Tridiagonal
from splinesk.terms import Linear, Spline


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


def test_other_data_are_refused():
    x, y, w = curve()
    with pytest.raises(ValueError, match="sample_weight that fit had"):
        loo_residuals(SmoothingSpline().fit(x, y, w), x, y)


@pytest.mark.parametrize("method", ["parametric", "residual"])
def test_bootstrap_at_a_fixed_lam_has_the_known_spread(method):
    x, y, w = curve()
    model, A = SmoothingSpline(lam=1e-5).fit(x, y, w), dense_curve(x, y, 1e-5, w=w).A
    low, high = bootstrap_interval(
        model, x, y, level=0.8, method=method, n_resamples=300, sample_weight=w
    ).T
    std = np.sqrt(model.noise_variance_ * (A**2 / w).sum(axis=1))
    assert np.mean((high - low) / (2 * stats.norm.ppf(0.9) * std)) == pytest.approx(1, abs=0.06)
    assert_allclose(((low + high) / 2 - A @ A @ y) / std, 0, atol=0.35)


def test_bootstrap_decomposes_once_and_ignores_n_jobs(monkeypatch, capsys):
    X, y, _, new = surface()
    model, calls, decompose = ThinPlateSpline().fit(X, y), [], Tridiagonal.of
    monkeypatch.setattr(Tridiagonal, "of", lambda matrix: calls.append(1) or decompose(matrix))
    limits = bootstrap_interval(model, X, y, new, n_resamples=20, verbose=True)
    assert len(calls) == 1
    assert "20 of 20" in capsys.readouterr().out
    assert_allclose(bootstrap_interval(model, X, y, new, n_resamples=20, n_jobs=2), limits)


@every_case()
def test_bootstrap_and_test_run_for_every_model(case):
    X, y, w = case.data()
    model = case.model().fit(X, y, w)
    low, high = bootstrap_interval(model, X, y, sample_weight=w, n_resamples=9).T
    assert np.mean((low < model.predict(X)) & (model.predict(X) < high)) > 0.7
    if case.is_indirect:
        with pytest.raises(ValueError, match="No test is offered"):
            null_space_test(model, X, y, sample_weight=w)
    else:
        assert null_space_test(model, X, y, n_simulations=99, sample_weight=w).pvalue == 0.01


@pytest.mark.parametrize("name", ["lmp", "gcv", "gml"])
def test_statistics_match_the_books_formulas(name):
    x, y, _ = curve(noise=1.5)
    Q = linalg.null_space(monomials(x, 2).T)
    values, vectors = np.linalg.eigh(Q.T @ wiener_kernel(x, x, 2) @ Q)
    z = (vectors.T @ Q.T @ y) ** 2
    shrink = 1 / (1 + np.outer(values, np.geomspace(1e-2, 1e6, 3000)))
    expected = {
        "lmp": z @ values / z.sum() / values.mean(),
        "gcv": -np.log((z @ shrink**2 / shrink.mean(axis=0) ** 2).min() / z.sum()),
        "gml": -np.log((z @ shrink / stats.gmean(shrink)).min() / z.sum()),
    }[name]
    result = null_space_test(SmoothingSpline().fit(x, y), x, y, name)
    assert result.statistic == pytest.approx(expected, abs=1e-4)


def test_null_p_values_are_uniform():
    rng, x = np.random.default_rng(0), curve(30)[0]
    model = SmoothingSpline(df=4).fit(x, x)
    p = [
        null_space_test(model, x, x + rng.normal(size=30), "lmp", 99, i).pvalue for i in range(200)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_a_linear_terms_test_is_the_t_test():
    X, _, _, _ = surface()
    y = X[:, 0] + np.random.default_rng(0).normal(size=90) * 3
    model = AdditiveSpline([Linear(0), Linear(1)]).fit(X, y)
    table = model.summary().tables["Coefficients"]
    expected = 2 * stats.t.sf(abs(table["estimate"][0]) / table["std error"][0], 87)
    assert term_test(model, X, y, 0, n_simulations=20_000).pvalue == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_term_test_tells_real_terms_from_noise(family):
    rng = np.random.default_rng(0)
    X = rng.random((400, 3))
    y = rng.poisson(np.exp(1 + 0.5 * np.cos(4 * np.pi * X[:, 0]) + X[:, 1]))
    model = PenalizedGLM([Spline(j) for j in range(3)], family).fit(X, y)
    p = [term_test(model, X, y, name).pvalue for name in model.term_names_]
    assert p[0] == p[1] == 0.001
    assert p[2] > 0.05
    with pytest.raises(ValueError, match="has no term"):
        term_test(model, X, y, "age")


def test_intervals_for_derivatives_integrals_and_terms():
    x, y, _ = curve()
    model, t = SmoothingSpline().fit(x, y), np.linspace(0.3, 1.1, 30)
    k = stats.t.ppf([0.025, 0.975], 60 - model.df_)
    for limits, (mean, std) in [
        (model.derivative_interval, model.derivative(t, return_std=True)),
        (lambda t, **kw: model.integral_interval(0.2, t, **kw), model.integrate(0.2, t, True)),
    ]:
        assert_allclose(limits(t), mean[:, None] + std[:, None] * k)
        assert (np.diff(limits(t, kind="simultaneous")) > 1.1 * np.diff(limits(t))).all()
    additive = AdditiveSpline().fit(*surface()[:2])
    values = additive.predict_terms(surface()[3])
    assert_allclose(additive.predict_terms_interval(surface()[3]).mean(axis=2), values)


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("rho", [0, 0.7])
@pytest.mark.parametrize(
    "model", [SmoothingSpline(), SmoothingSpline(df=8), AdditiveSpline(n_basis=10)]
)
def test_summary_remarks_on_autocorrelated_noise(model, rho):
    x = np.linspace(0, 1, 400)[:, None]
    noise = signal.lfilter([0.2], [1, -rho], np.random.default_rng(0).normal(size=400))
    notes = clone(model).fit(x, np.sin(6 * x[:, 0]) + noise).summary().notes
    assert any("correlated" in note for note in notes) == (rho > 0)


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
