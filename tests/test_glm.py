"""PenalizedGLM and its classifier."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import from_r
from scipy import optimize, special, stats
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from test_additive import A, B, smooth

from splinesk import AdditiveSpline, PenalizedGLM, PenalizedGLMClassifier, gcv_scorer
from splinesk.selection.criteria import Criterion
from splinesk.solvers.reduced import outer, tuning
from splinesk.terms import Factor, Linear, Offset, Spline

R = from_r()
X, NEW, COUNTS = R["X"], R["new"], R["counts"]
RESPONSES = {
    "binomial": COUNTS > 4,
    "poisson": COUNTS,
    "tweedie": COUNTS,
    "negative_binomial": COUNTS,
}
PAIRS = [tuple(name[4:].rsplit("_", 1)) for name in R if name.startswith("glm_")]


def response(family):
    return RESPONSES.get(family, COUNTS + 1.0)


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_linear_terms_match_glm_in_r(family, link):
    model = PenalizedGLM([Linear(j) for j in range(3)], family, link, shape=3).fit(
        X, response(family)
    )
    mean, std, deviance = R[f"glm_{family}_{link}"]
    assert_allclose(model.predict_link(NEW, return_std=True), [mean, std], rtol=1e-5, atol=1e-7)
    assert model.gcv_ == pytest.approx(deviance[0] / 80 / (1 - 4 / 80) ** 2)


def test_the_gaussian_family_is_the_additive_spline():
    expected = AdditiveSpline().fit(X, R["y"]).predict_interval(NEW, kind="prediction")
    assert_array_equal(
        PenalizedGLM().fit(X, R["y"]).predict_interval(NEW, kind="prediction"), expected
    )


def dense_poisson(lams):
    """Newton's method on the exact model (Wahba 1990, (9.2.14)); returns the mean and scores."""
    values, vectors = np.linalg.eigh(sum(smooth(x, x) / lam for x, lam in zip(X.T, lams)))
    design = np.c_[np.ones(80), X[:, :2], vectors * np.sqrt(np.maximum(values, 0))]
    penalty, coef = np.diag(np.r_[0, 0, 0, np.full(80, 80.0)]), np.r_[2.0, np.zeros(82)]
    for _ in range(30):
        mean = np.exp(design @ coef)
        hessian = design.T * mean @ design + penalty
        coef += np.linalg.solve(hessian, design.T @ (COUNTS - mean) - penalty @ coef)
    df, deviance = (
        83 - np.trace(np.linalg.solve(hessian, penalty)),
        2 * special.kl_div(COUNTS, mean).sum(),
    )
    return mean, {
        "gcv": 80 * np.log(deviance / (80 - df) ** 2),
        "gcv_pearson": 80 * np.log(np.sum((COUNTS - mean) ** 2 / mean) / (80 - df) ** 2),
        "ubr": deviance + 2 * df,
        "gml": deviance + coef @ penalty @ coef + np.linalg.slogdet(hessian)[1],
    }


@pytest.mark.parametrize("criterion", ["gcv", "gcv_pearson", "ubr", "gml"])
def test_the_converged_criterion_is_minimized(criterion):
    model = PenalizedGLM([A, B], "poisson", criterion=criterion, n_basis="all").fit(X, COUNTS)
    mean, scores = dense_poisson(model.lam_)
    assert_allclose(model.predict(X), mean, rtol=1e-7)
    score = lambda rho: dense_poisson(np.exp(rho))[1][criterion]  # noqa: E731
    best = optimize.minimize(
        score, np.log(model.lam_), method="Nelder-Mead", options={"maxfev": 40}
    )
    assert scores[criterion] < best.fun + 1e-3


@pytest.fixture
def objective(monkeypatch):
    """Captures the function that Newton's method is given last."""
    calls, descend = [], tuning.descend

    def spy(solve, rhos, free, criterion, max_iter, jets=None, *rest, **options):
        if jets is not None:
            calls.append(lambda rho: criterion.deviance(jets(solve(rho, 1e-18))))
            return descend(solve, rhos, free, criterion, max_iter, jets, *rest, **options)
        calls.append(lambda rho: criterion.deviance(solve(rho).jets()))
        return descend(solve, rhos, free, criterion, max_iter, **options)

    monkeypatch.setattr(tuning, "descend", spy)
    monkeypatch.setattr(outer, "descend", spy)
    return lambda rho: calls[-1](rho)


@pytest.mark.parametrize("criterion", ["gcv", "gcv_pearson", "ubr", "gml"])
@pytest.mark.parametrize(
    ("family", "link"),
    [("gaussian", "identity"), ("poisson", "log"), ("binomial", "cloglog"), ("gamma", "log")],
)
def test_derivatives_match_finite_differences(family, link, criterion, objective):
    variance = 0.5 if criterion == "ubr" else None
    model = PenalizedGLM(
        None, family, link, criterion, noise_variance=variance, n_basis=6, df_cost=1.4
    )
    model.fit(X, response(family))
    rho, h = np.array([-4.0, -3.0, -2.0]), 1e-3
    jet, pairs = objective(rho), [(objective(rho + e), objective(rho - e)) for e in h * np.eye(3)]
    assert_allclose(jet.gradient, [(a.value - b.value) / (2 * h) for a, b in pairs], atol=2e-5)
    if family == "gaussian":
        assert_allclose(
            jet.hessian, [(a.gradient - b.gradient) / (2 * h) for a, b in pairs], atol=2e-5
        )


def test_the_score_is_the_criterions_own():
    model = PenalizedGLM(family="gamma").fit(X, COUNTS + 1)
    assert model.criterion_path_["score"][-1] == pytest.approx(model.gcv_, rel=1e-5)
    assert Criterion().name == model.summary().facts["smoothing set by"]


def test_intervals_are_formed_on_the_link_scale():
    model = PenalizedGLM(family="poisson").fit(X, COUNTS)
    eta, std = model.predict_link(NEW, return_std=True)
    limits = eta[:, None] + std[:, None] * stats.norm.ppf([0.025, 0.975])
    assert_allclose(model.predict_interval(NEW), np.exp(limits))
    assert_allclose(model.predict(NEW, return_std=True), [np.exp(eta), np.exp(eta) * std])
    assert_allclose(model.intercept_ + model.predict_terms(NEW).sum(axis=1), eta)
    assert_allclose(np.log(model.sample_y(NEW, 4000)).std(axis=1), std, rtol=0.05)


DRAWS = {
    "poisson": lambda rng, mean: rng.poisson(mean),
    "gamma": lambda rng, mean: rng.gamma(4, mean / 4),
    "inverse_gaussian": lambda rng, mean: rng.wald(mean, 100),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(3, 3 / (3 + mean)),
    "tweedie": lambda rng, mean: rng.gamma(rng.poisson(2 * mean**0.5), 0.5 * mean**0.5),
}


@pytest.mark.parametrize("family", DRAWS)
def test_each_family_recovers_its_mean_and_predicts_new_rows(family):
    rng = np.random.default_rng(0)
    x = rng.random((3000, 2))
    mean = np.exp(3 + np.sin(6 * x[:, 0]) + x[:, 1] ** 2)
    model = PenalizedGLM(family=family).fit(x, DRAWS[family](rng, mean))
    assert np.std(np.log(model.predict(x) / mean)) < 0.06
    low, high = model.predict_interval(x[:100], 0.8, "prediction").T
    new = DRAWS[family](rng, np.tile(mean[:100], (50, 1)))
    assert 0.77 < np.mean((low <= new) & (new <= high)) < 0.87
    assert getattr(model, "shape_", 3) == pytest.approx(3, rel=0.1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(x), model.predict(x))


def test_many_rows_give_nearly_the_outer_iterations_choice(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random((60_000, 2))
    y = rng.random(len(x)) < special.expit(2 * np.sin(6 * x[:, 0]) + 3 * x[:, 1] ** 2)
    quick = PenalizedGLM(family="binomial").fit(x, y)
    monkeypatch.setattr(outer, "OUTER_LIMIT", 10**6)
    mean, std = PenalizedGLM(family="binomial").fit(x, y).predict_link(x[:500], return_std=True)
    assert np.abs((quick.predict_link(x[:500]) - mean) / std).max() < 0.05


def test_counts_from_zero_to_fifty_thousand():
    x = np.linspace(0, 1, 200)[:, None]
    y = np.random.default_rng(0).poisson(50_000 * np.exp(-(((x[:, 0] - 0.5) / 0.08) ** 2)))
    fitted = PenalizedGLM(family="poisson").fit(x, y).predict(x)
    assert fitted.sum() == pytest.approx(y.sum(), rel=1e-9)
    assert np.abs(fitted - y).max() < 1000


def test_exposures_as_weights_or_as_an_offset():
    exposure = np.linspace(0.3, 2, 80)
    rates, tenfold = (
        PenalizedGLM([A, B], "poisson").fit(X, COUNTS / (k * exposure), k * exposure)
        for k in (1, 10)
    )
    assert tenfold.intercept_ == pytest.approx(rates.intercept_ - np.log(10))
    assert_allclose(tenfold.predict_terms(NEW), rates.predict_terms(NEW), atol=1e-7)
    table = np.c_[X[:, :2], np.log(exposure)]
    offset = PenalizedGLM([A, B, Offset(2)], "poisson").fit(table, COUNTS)
    assert_allclose(offset.predict(table), exposure * rates.predict(X), rtol=2e-3)


def test_binomial_weights_are_trials():
    trials, rng = np.arange(80) % 4 + 1, np.random.default_rng(0)
    rows = np.repeat(np.arange(80), trials)
    outcomes = rng.random(len(rows)) < special.expit(R["y"] - 1)[rows]
    model = PenalizedGLM(family="binomial", n_basis=8)
    grouped = model.fit(X, np.bincount(rows, outcomes) / trials, trials).predict_interval(NEW)
    assert_allclose(grouped, model.fit(X[rows], outcomes).predict_interval(NEW), atol=2e-3)


@pytest.mark.parametrize("label", [X[:, 0] > 0.5, np.abs(X[:, 0] - 0.5) > 0.25])
def test_separable_classes(label):
    with pytest.warns(ConvergenceWarning, match="separated"):
        model = PenalizedGLMClassifier().fit(X, label)
    assert model.score(X, label) > 0.95
    assert np.isfinite(model.predict_log_proba([[1e6, -1e6, 1e6]])).all()


def test_a_level_with_only_zeros_keeps_a_usable_rate():
    codes = np.arange(80)[:, None] % 8
    with pytest.warns(ConvergenceWarning, match="separated"):
        model = PenalizedGLM([Factor(0)], "poisson").fit(codes, COUNTS * (codes[:, 0] != 3))
    assert 1e-3 < model.predict([[3]])[0] < 0.1


def test_max_iter_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        PenalizedGLM(family="poisson", max_iter=1).fit(X, COUNTS)


def test_df_can_be_set():
    assert PenalizedGLM(family="poisson", df=8).fit(X, COUNTS).df_ == pytest.approx(8, abs=1e-5)


@pytest.mark.parametrize(
    ("parameters", "y", "message"),
    [
        ({"family": "binomial"}, COUNTS, "proportion"),
        ({"family": "poisson"}, -COUNTS, "zero or more"),
        ({"family": "gamma"}, 0 * COUNTS, "positive"),
        ({"family": "cauchy"}, COUNTS, "family must be"),
        ({"family": "poisson", "link": "logit"}, COUNTS, "link must be"),
        ({"family": "poisson", "criterion": "loo"}, COUNTS, "least squares"),
        ({"family": "gamma", "criterion": "ubr"}, COUNTS + 1, "noise_variance"),
    ],
)
def test_bad_families(parameters, y, message):
    with pytest.raises(ValueError, match=message):
        PenalizedGLM(**parameters).fit(X, y)


@pytest.mark.parametrize(
    ("family", "value"), [("poisson", 0), ("poisson", 3), ("gamma", 2.5), ("binomial", 1)]
)
@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
def test_constant_responses(family, value):
    model = PenalizedGLM(family=family).fit(X, np.full(80, value))
    assert_allclose(model.predict(NEW), value, atol=1e-6)
    assert not np.isnan(model.predict_interval(NEW)).any()


@pytest.mark.parametrize("labels", [["cat", "dog"], [-1, 1]])
def test_two_classes_are_the_binomial_model(labels):
    model = PenalizedGLMClassifier().fit(X, np.array(labels)[(COUNTS > 4).astype(int)])
    binomial = PenalizedGLM(family="binomial").fit(X, COUNTS > 4)
    assert model.classes_.tolist() == labels
    assert_allclose(model.predict_proba(NEW)[:, 1], binomial.predict(NEW))
    assert_allclose(model.predict_interval(NEW), binomial.predict_interval(NEW))
    assert_allclose(model.predict_terms(NEW, True), binomial.predict_terms(NEW, True))
    assert model.predict(NEW).tolist() == [labels[int(p > 0.5)] for p in binomial.predict(NEW)]
    assert gcv_scorer(model, X) == -binomial.gcv_


@pytest.mark.filterwarnings("ignore:The responses are perfectly separated")
def test_three_classes():
    x, y = load_iris(return_X_y=True)
    model = PenalizedGLMClassifier().fit(x, y)
    assert model.score(x, y) > 0.95
    assert model.predict_terms(x).shape == (150, 4, 3)
    assert "2 against the rest" in str(model.summary())


def test_log_likelihood_ratio_corrects_for_class_sizes():
    rng, t = np.random.default_rng(0), np.linspace(-1.5, 2, 9)
    x = np.r_[rng.normal(0, 1, 20_000), rng.normal(1, 1.5, 3000)][:, None]
    model = PenalizedGLMClassifier([Spline(0, order=3)]).fit(x, np.arange(len(x)) >= 20_000)
    expected = stats.norm.logpdf(t, 1, 1.5) - stats.norm.logpdf(t)
    assert_allclose(model.log_likelihood_ratio(t[:, None]), expected, atol=0.1)


def test_verbose_reports_iterations(capsys):
    PenalizedGLMClassifier(verbose=True).fit(X, COUNTS > 4)
    assert "iteration 2" in capsys.readouterr().out
