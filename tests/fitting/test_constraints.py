"""What constraints do for a fit: its error, its intervals, where they apply, and their warnings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.optimize import isotonic_regression
from scipy.special import expit
from support.assertions import rms

import splinesk as sk
from splinesk.exceptions import ConstraintWarning
from splinesk.observations import IntegralTransform
from splinesk.terms import Factor, Linear, Spline, Tensor, ThinPlate, Through

GRID = np.linspace(0.01, 0.99, 197)


def table(n=600, seed=0):
    """y rises in a, for any b and g, with a flat stretch in which a free fit wavers."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.random(n), "b": rng.random(n), "g": rng.choice(list("uvw"), n)})
    truth = (
        expit(25 * (X.a - 0.6)) * (0.2 + X.b) * X.g.map({"u": 0.3, "v": 1, "w": 2}).to_numpy(float)
    )
    return X, truth + 0.1 * rng.normal(size=n), truth


def along_a(model, b, g):
    return model.predict(pd.DataFrame({"a": GRID, "b": b, "g": g}))


def test_hundreds_of_cycles_keep_their_detail():
    x = np.arange(4800.0)
    truth = np.maximum(0, np.sin(2 * np.pi * x / 24))
    y = truth + np.random.default_rng(0).normal(0, 0.1, 4800)
    free, held = (sk.SmoothingSpline(constraint=c).fit(x, y) for c in (None, "nonnegative"))
    assert rms(held.predict(x) - truth) < 0.95 * rms(free.predict(x) - truth)
    between = np.linspace(0, 4799, 50_001)
    assert held.predict(between).min() > -1e-9
    assert_allclose(held.to_scipy()(between), held.predict(between), atol=1e-9)
    assert held.integrate(0, 4799) == pytest.approx(trapezoid(held.predict(between), between))
    assert_allclose(pickle.loads(pickle.dumps(held)).predict_interval(x), held.predict_interval(x))


@pytest.mark.parametrize("seed", [2, 8])
def test_positivity_helps_a_deconvolution(seed):
    def blur(t, s):
        return np.exp(-0.5 * ((t - s) / 0.05) ** 2) / (0.05 * np.sqrt(2 * np.pi))

    s, t = np.linspace(0, 1, 2001), np.linspace(0, 1, 96)[:, None]
    f = 3 * np.exp(-0.5 * ((s - 0.35) / 0.035) ** 2) + 2 * np.exp(-0.5 * ((s - 0.55) / 0.04) ** 2)
    y = trapezoid(blur(t, s) * f, s) + np.random.default_rng(seed).normal(0, 0.02, 96)
    free, held = (
        sk.GeneralSpline((0, 1), IntegralTransform(blur), constraint=c).fit(t, y)
        for c in (None, "nonnegative")
    )
    assert rms(held.solution(s) - f) < 0.8 * rms(free.solution(s) - f)
    assert held.solution_interval(s).min() > -1e-9


@pytest.mark.parametrize("kind", ["confidence", "simultaneous"])
@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_have_the_shape_and_are_no_wider_than_the_free_ones(kind, sign):
    X, y, _ = table(200)
    shape = ["increasing", (0, None)] if sign > 0 else ["decreasing", (None, 0)]
    free, held = (sk.SmoothingSpline(constraint=c).fit(X.a, sign * y) for c in (None, shape))
    limits = held.predict_interval(GRID, kind=kind)
    assert (sign * limits).min() > -1e-9
    assert (sign * np.diff(limits, axis=0)).min() > -1e-4
    slack = 1.0 if kind == "confidence" else 1.02  # a band's multiplier is simulated
    assert (np.diff(limits) <= np.diff(free.predict_interval(GRID, kind=kind)) * slack).all()
    assert (sign * held.derivative_interval(GRID)).min() > -1e-9


def test_each_level_of_by_has_the_shape_and_a_derivative():
    X, y, _ = table()
    model = sk.AdditiveSpline([Spline("a", by="g", constraint=["increasing", "nonnegative"])])
    model.fit(X, y)
    for g in "uvw":
        rows, curve = pd.DataFrame({"a": GRID, "b": 0, "g": g}), along_a(model, 0, g)
        assert min(np.diff(curve).min(), curve.min()) > -1e-9
        slopes, std = model.term_derivative(rows, 0, return_std=True)
        ahead, behind = (model.predict(rows.assign(a=GRID + h)) for h in (1e-6, -1e-6))
        assert_allclose(slopes, (ahead - behind) / 2e-6, atol=1e-5)
        covariance = model.predict(rows[:1].loc[[0, 0]].assign(a=[0.3, 0.3001]), return_cov=True)[1]
        expected = np.sqrt(covariance @ [1, -1] @ [1, -1]) / 1e-4
        assert np.interp(0.3, GRID, std) == pytest.approx(expected, rel=0.01)


def test_a_varying_coefficient_has_the_shape():
    X, _, _ = table()
    y = np.maximum(X.a - 0.5, 0) * (X.b - 0.5) * 8 + np.random.default_rng(1).normal(0, 0.1, 600)
    X = X.assign(b=X.b - 0.5)
    model = sk.AdditiveSpline([Spline("a", by="b", constraint=["convex", "nonnegative"])]).fit(X, y)
    coefficient = along_a(model, 1, "u") - along_a(model, 0, "u")
    assert min(coefficient.min(), np.diff(coefficient, 2).min()) > -1e-9
    assert_allclose(coefficient, 8 * np.maximum(GRID - 0.5, 0), atol=0.3)
    rows = pd.DataFrame({"a": [0.8], "b": -0.25, "g": "u"})
    assert model.term_derivative(rows, 0)[0] == pytest.approx(-2, abs=0.3)
    rows = pd.DataFrame({"a": GRID, "b": 0.25, "g": "u"})
    up, down = (model.term_derivative_interval(rows.assign(b=b), 0) for b in (0.25, -0.25))
    assert_allclose(down, -up[:, ::-1], atol=1e-9)


def test_an_ordered_factor_is_isotonic_regression():
    rng = np.random.default_rng(0)
    codes, names = rng.integers(0, 8, 200), list("hgfedcba")
    y = 0.1 * codes + rng.normal(size=200)
    X = pd.DataFrame({"grade": pd.Categorical.from_codes(codes, names, ordered=True)})
    model = sk.AdditiveSpline([Factor("grade", constraint="increasing")]).fit(X, y)
    counts = np.bincount(codes)
    expected = isotonic_regression(np.bincount(codes, y) / counts, weights=counts).x
    assert_allclose(model.predict(pd.DataFrame({"grade": names})), expected)
    model.set_params(terms=[Factor("grade", constraint="decreasing")]).fit(X.astype(str), y)
    assert "alphabetical order" in str(model.summary())
    automatic = sk.SplineRegressor(monotonic_cst=[1]).fit(X, y + 0.1 * codes)
    assert np.diff(automatic.predict(pd.DataFrame({"grade": names}))).min() > -1e-9


@pytest.mark.parametrize(
    "surface",
    [
        lambda c: [Spline("a"), Tensor(Spline("a"), Spline("b"), constraint=c)],
        lambda c: [Tensor(Spline("a"), Linear("b"), constraint=c)],
        lambda c: [ThinPlate(["a", "b"], constraint=c)],
    ],
    ids=["tensor", "linear margin", "thin plate"],
)
def test_a_whole_surface_is_monotone_and_bounded(surface):
    shapes, ratios = (None, [{"a": "increasing"}, "nonnegative"]), []
    for seed in range(3):
        X, y, truth = (each[table(seed=seed)[0].g == "w"] for each in table(seed=seed))
        free, held = (sk.AdditiveSpline(surface(c)).fit(X, y) for c in shapes)
        values = np.array([along_a(held, b, "w") for b in GRID[4:-4:8]])[:, 4:-4]
        assert min(np.diff(values).min(), values.min()) > -1e-3  # off the grid on which they hold
        ratios.append(rms(held.predict(X) - truth) / rms(free.predict(X) - truth))
    assert np.mean(ratios) < 1


def test_an_exact_surface_takes_bounds():
    X, y, truth = table()
    X, y, truth = X.loc[X.g == "w", ["a", "b"]], y[X.g == "w"], truth[X.g == "w"]
    free, held = (sk.ThinPlateSpline(constraint=c).fit(X, y) for c in (None, "nonnegative"))
    assert free.predict(X).min() < -0.02 < -1e-3 < held.predict(X).min()
    assert rms(held.predict(X) - truth) < rms(free.predict(X) - truth)


@pytest.mark.parametrize("kind", [sk.SplineRegressor, sk.SplineClassifier])
def test_monotonic_cst_keeps_its_interactions_and_holds_everywhere(kind):
    X, y, truth = table(4000)
    labels = np.random.default_rng(2).random(4000) < expit(3 * truth - 1)
    X.loc[::20, "b"] = np.nan
    model = kind(monotonic_cst={"a": 1}).fit(X, y if kind is sk.SplineRegressor else labels)
    assert {"a:b", "a:g"} <= set(model.term_names_)
    predict, rng = getattr(model, "decision_function", model.predict), np.random.default_rng(1)
    for b in [np.nan, -3, *rng.random(10)]:
        for g in "uvw":
            rows = pd.DataFrame({"a": np.linspace(-1, 2, 500), "b": b, "g": g})
            assert np.diff(predict(rows)).min() > -1e-8


@pytest.mark.parametrize("options", [{"loss": "student_t"}, {"loss": "quantile", "quantile": 0.8}])
@pytest.mark.parametrize("n", [300, 6000], ids=["dense", "banded"])
def test_robust_and_quantile_fits_take_constraints(options, n):
    x = np.linspace(0, 1, n)
    truth = np.floor(x * n / 150)
    y = truth + 0.1 * np.random.default_rng(0).standard_t(3, n)
    free, held = (
        sk.SmoothingSpline(constraint=c, **options).fit(x, y) for c in (None, "increasing")
    )
    assert np.diff(held.predict(x)).min() > -1e-8 > np.diff(free.predict(x)).min()
    assert np.mean(y < held.predict(x)) == pytest.approx(options.get("quantile", 0.5), abs=0.08)


def test_a_pinned_curve_is_the_limit_of_a_heavy_row():
    X, y, _ = table(100)
    pinned = sk.SmoothingSpline(constraint=Through(0.3, 0.05), lam=1e-4, n_basis=200).fit(X.a, y)
    mean, std = pinned.predict([0.3, 0.7], return_std=True)
    assert_allclose([mean[0], std[0]], [0.05, 0], atol=1e-8)
    weight = np.r_[np.ones(100), 1e9]
    heavy = sk.SmoothingSpline(lam=1e-4 * 100 / weight.sum())
    heavy.fit(np.r_[X.a, 0.3], np.r_[y, 0.05], weight)
    assert_allclose(pinned.predict(GRID), heavy.predict(GRID), atol=1e-4)
    both = sk.SmoothingSpline(constraint=["increasing", Through(0, 0)]).fit(X.a, y)
    assert both.predict([0])[0] == pytest.approx(0, abs=1e-9)
    assert np.diff(both.predict(GRID)).min() > -1e-9


def test_a_contradicted_constraint_warns_and_names_a_falling_link():
    rng = np.random.default_rng(0)
    X = rng.random((500, 1))
    y = rng.gamma(10, (1 + 2 * X[:, 0]) / 10)
    with pytest.warns(ConstraintWarning, match="contradict the constraint on 'x0'"):
        sk.SmoothingSpline(constraint="decreasing").fit(X, y)
    with pytest.warns(ConstraintWarning, match="the link 'inverse' falls as the mean rises"):
        sk.PenalizedGLM([Spline(0, constraint="increasing")], "gamma", "inverse").fit(X, y)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ThinPlate([0, 1], constraint="increasing"), "a dict from columns"),
        (lambda: Tensor(Spline(0), Spline(1), constraint={0: "convex"}), "a dict from columns"),
        (lambda: Factor(0, constraint="convex"), "give its levels as numbers"),
        (lambda: Spline(0, constraint=["nonnegative", Through(0, -1)]), "break its shape"),
        (lambda: Spline(0, constraint=["increasing", Through(0, 1), Through(1, 0)]), "break its"),
        (lambda: Through(np.nan, 0), "The x of Through"),
        (lambda: ThinPlate(["a", "b"], constraint={"g": "increasing"}), "none of its columns"),
        (
            lambda: Spline("a", constraint=["convex", *map(Through, (0.1, 0.5, 0.9), (0, 1, 0))]),
            "contradict each other",
        ),
    ],
)
def test_bad_constraints_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        sk.AdditiveSpline([make()]).fit(*table(60)[:2])


@pytest.mark.parametrize("seed", [5001, 5011])
def test_a_true_shape_is_not_contradicted_where_gcv_follows_the_noise(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(30)
    model = sk.SmoothingSpline(constraint="increasing").fit(x, x + x**2 + rng.normal(0, 0.3, 30))
    assert model.df_ < 5
    assert_allclose(model.predict(x), x + x**2, atol=0.25)
