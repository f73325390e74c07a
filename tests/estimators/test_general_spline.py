"""GeneralSpline: averages, slopes, integral transforms and nonlinear maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from support.dense import Dense, monomials, wiener_kernel
from support.samples import curve

from splinesk import FullSample, GeneralSpline, SmoothingSpline, gcv_scorer
from splinesk.exceptions import ConstraintWarning, IdentifiabilityWarning, SmoothingWarning
from splinesk.observations import Average, Derivative, IntegralTransform, Nonlinear
from splinesk.terms import Spline

UNIT, S = Spline(0, domain=(0, 1)), np.linspace(0, 1, 41)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(600)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def truth(s):
    return np.exp(-(((s - 0.3) / 0.07) ** 2)) + 0.6 * np.exp(-(((s - 0.65) / 0.07) ** 2))


def blur(t, s):
    return np.exp(-(((t - s) / 0.1) ** 2)) / 0.177


def blurred(f, X):
    return blur(X, NODES) @ (WEIGHTS * f(NODES))


def squared_blur(f, X):
    return blurred(lambda s: f(s) ** 2, X)


def blurred_data(f=truth, noise=0.01, seed=0, forward=blurred):
    X = np.linspace(0, 1, 60)[:, None]
    return X, forward(f, X) + noise * np.random.default_rng(seed).normal(size=60)


def test_plain_values_are_the_smoothing_spline():
    x, y, w = curve()
    model, spline = (
        GeneralSpline(Spline(0), Derivative(0)).fit(x, y, w),
        SmoothingSpline().fit(x, y, w),
    )
    assert_allclose(model.solution(S, return_std=True), spline.predict(S, return_std=True))
    in_a_basis = GeneralSpline((0, 1.5), Derivative(0), n_basis=300).fit(x, y, w)
    assert in_a_basis.lam_ == pytest.approx(spline.lam_, rel=1e-3)
    assert_allclose(in_a_basis.predict_interval(S), spline.predict_interval(S), atol=1e-4)


def test_averages_match_dense_with_their_eigenvalues():
    edges, y = np.linspace(0, 1, 31), curve(30)[1]
    mean = np.diff(np.eye(31), axis=0) * 30
    K, T = mean @ wiener_kernel(edges, edges, 2, -1, -1) @ mean.T, mean @ monomials(edges, 2, -1)
    model, dense = (
        GeneralSpline(UNIT, Average(), lam=1e-5).fit(np.c_[edges[:-1], edges[1:]], y),
        Dense(K, T, y, 1e-5),
    )
    cross, null = wiener_kernel(S, edges, 2, 0, -1) @ mean.T, monomials(S, 2)
    expected = dense.mean(cross, null), dense.std(wiener_kernel(S, S, 2), cross, null)
    assert_allclose(model.solution(S, return_std=True), expected, atol=2e-4)
    Q = linalg.null_space(T.T)
    assert_allclose(model.eigenvalues_[:15], np.linalg.eigvalsh(Q.T @ K @ Q)[:-16:-1], rtol=1e-3)
    assert abs(model.n_informative_ - model.df_) < 2


def test_slopes_give_the_shape_and_one_value_gives_the_level():
    x, slopes = S, np.cos(5 * S) + 0.01 * curve(41)[1]
    with pytest.warns(IdentifiabilityWarning, match="level of f"):
        f = GeneralSpline(Spline(0, 3), Derivative(1), df=12).fit(x, slopes).solution(x)
    assert_allclose(f - f[0], np.sin(5 * x) / 5, atol=3e-3)
    mixed = GeneralSpline(Spline(0, 3), Derivative(None), df=12)
    mixed.fit(np.r_[np.c_[x, x * 0 + 1], [[0, 0]]], np.r_[slopes, 7])
    assert_allclose(mixed.solution(x), 7 + np.sin(5 * x) / 5, atol=3e-3)


def test_abels_singular_kernel_is_integrated_accurately():
    def abel(t, s):
        return np.where(s > t, 2 * s / np.sqrt(s**2 - t**2), 0)

    model = GeneralSpline(UNIT, IntegralTransform(abel), df=9).fit(S[:-1], curve(40)[1])
    t = 0.3137
    expected = integrate.quad(
        lambda u: 2 * model.solution(np.hypot(t, u))[0], 0, np.sqrt(1 - t**2), epsabs=1e-8
    )[0]
    assert model.predict([t])[0] == pytest.approx(expected, abs=2e-5)


def test_a_rough_kernel_is_reported():
    box = IntegralTransform(lambda t, s: np.abs(t - s) < 0.0213, n_panels=20)
    with pytest.warns(ConvergenceWarning, match="n_panels"):
        GeneralSpline(UNIT, box, df=5, n_basis=20).fit(S, S)


def test_positivity_lowers_the_error_of_deconvolution():
    errors = np.zeros(2)
    for seed in range(3):
        for i, constraint in enumerate([None, "nonnegative"]):
            model = GeneralSpline(
                UNIT, IntegralTransform(blur), constraint=constraint, criterion="gml"
            )
            f = model.fit(*blurred_data(seed=seed)).solution(NODES)
            errors[i] += np.sqrt(WEIGHTS @ (f - truth(NODES)) ** 2) / 3
        assert f.min() > -1e-9
    assert errors[1] < 0.7 * errors[0] < 0.06


@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("jacobian", [None, lambda f, t, s: blur(t, s)])
def test_a_linear_forward_map_is_the_integral_transform(jacobian, constraint):
    linear, nonlinear = (
        GeneralSpline(UNIT, observation, constraint=constraint, n_basis=30).fit(*blurred_data())
        for observation in (IntegralTransform(blur), Nonlinear(blurred, jacobian))
    )
    assert_allclose(nonlinear.solution_interval(S), linear.solution_interval(S), atol=1e-4)


def test_a_nonlinear_map_is_inverted_at_the_least_converged_gcv():
    def f(s):
        return 1 + 0.5 * np.sin(5 * s)

    X, y = blurred_data(f, forward=squared_blur)
    model = GeneralSpline(UNIT, Nonlinear(squared_blur), initial=2.0, n_basis=15)
    search = GridSearchCV(
        model,
        {"lam": model.fit(X, y).lam_ * np.array([0.7, 1, 1.4])},
        scoring=gcv_scorer,
        cv=FullSample(),
    )
    low, high = model.solution_interval(S, kind="simultaneous").T
    assert ((low < f(S)) & (f(S) < high)).all()
    assert np.median(high - low) < 0.05
    assert search.fit(X, y).best_index_ == 1
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        model.set_params(max_iter=1).fit(X, y)


@pytest.mark.parametrize(
    ("space", "observation", "message"),
    [
        ("cubic", Average(), "space must be"),
        (UNIT, blur, "observation must be"),
        (UNIT, Average(), "two columns"),
        (UNIT, Derivative(2), "Raise the space's order"),
        ((0, 0.5), Derivative(1), "outside domain"),
        (Spline(0), IntegralTransform(blur), "Give the space a domain"),
        (UNIT, IntegralTransform(lambda t, s: np.ones(3)), "broadcast"),
        (UNIT, IntegralTransform(lambda t, s: np.log(t - s)), "NaN"),
        (UNIT, Nonlinear(lambda f, X: f(NODES)), "one value for each"),
        (UNIT, Nonlinear(lambda f, X: f(X[:, 0]) * np.nan), "better start"),
    ],
)
def test_bad_spaces_and_observations_are_explained(space, observation, message):
    with pytest.raises(ValueError, match=message):
        GeneralSpline(space, observation).fit(S, S)


@pytest.mark.parametrize("setting", [{"lam": 0}, {"lam": 1e-16}, {"df": 12}])
def test_interpolating_averages_gives_the_smoothest_curve(setting):
    """It is the slope of the natural quintic spline through the running totals."""
    ends, s = np.arange(13.0), np.linspace(0, 12, 97)
    y = 10 + np.sin(ends[1:] / 2)
    model = GeneralSpline(Spline(0), Average(), **setting).fit(np.c_[ends[:-1], ends[1:]], y)
    totals = SmoothingSpline(order=3, lam=0).fit(ends, np.r_[0, y.cumsum()])
    assert_allclose(model.solution(s), totals.derivative(s), atol=1e-6)


def test_knots_follow_uneven_bins():
    ends = np.geomspace(1, 1000, 31)
    bins = np.c_[ends[:-1], ends[1:]]
    y = np.sin(2 * np.log(bins.mean(axis=1)))
    assert_allclose(GeneralSpline(Spline(0), Average(), lam=0).fit(bins, y).predict(bins), y, 1e-6)


def test_a_bound_on_an_unseen_level_is_refused():
    with pytest.raises(ValueError, match="depends on the level of f"):
        GeneralSpline(Spline(0), Derivative(1), constraint="nonnegative").fit(S, np.cos(6 * S))


def test_plain_values_keep_their_bounds_over_the_domain():
    model = GeneralSpline((0, 3), Derivative(0), constraint="nonnegative", lam=1e-4).fit(S, 1.5 - S)
    assert model.solution(np.linspace(0, 3, 301)).min() > -1e-9
    assert_allclose(model.solution(S), 1.5 - S, atol=0.01)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_bound_that_binds_beyond_the_data_does_not_tilt_their_line(noise):
    y = 1.5 - S + np.random.default_rng(1).normal(0, noise, len(S))
    assert GeneralSpline((0, 3), Derivative(0)).fit(S, y).df_ < 2.01
    model = GeneralSpline((0, 3), Derivative(0), constraint="nonnegative").fit(S, y)
    assert_allclose(model.solution(S), 1.5 - S, atol=0.02)
    assert model.solution(np.linspace(0, 3, 301)).min() > -1e-9
    again = clone(model).set_params(lam=model.lam_).fit(S, y)
    assert_allclose(again.solution(S), model.solution(S), atol=1e-6)
    with pytest.warns(ConstraintWarning, match="contradict"):
        model.set_params(constraint="increasing").fit(S, y)


def test_intervals_take_the_shape_of_f_and_not_of_what_is_observed():
    bins, y = np.c_[S[:-1], S[1:]], 2 + np.maximum(S[1:] - 0.5, 0) ** 2
    y += np.random.default_rng(0).normal(0, 0.01, len(y))
    model = GeneralSpline(UNIT, Average(), constraint=["increasing", (2, None)]).fit(bins, y)
    limits, slopes = (model.solution_interval(S, derivative=k) for k in (0, 1))
    assert limits.min() == pytest.approx(2)
    assert np.diff(limits, axis=0).min() > -1e-4
    assert slopes.min() == pytest.approx(0, abs=1e-9)
    model.set_params(observation=Derivative(None), constraint=(2, None))
    rows = np.c_[S[1:], np.arange(len(y)) % 2]
    model.fit(rows, np.where(rows[:, 1], y - 2, y))
    assert model.predict_interval(rows)[rows[:, 1] == 1].max() < 1


def test_a_df_beyond_the_kernel_warns():
    blur = IntegralTransform(lambda t, s: np.exp(-((t - s) ** 2) / 0.1))
    with pytest.warns(SmoothingWarning, match="df=38 cannot be reached"):
        GeneralSpline(UNIT, blur, df=38).fit(S, np.sin(S))


def test_the_solution_tells_dates_from_numbers():
    model = GeneralSpline(Spline(0), Derivative(0), lam=1).fit(S, np.sin(S))
    with pytest.raises(ValueError, match="must hold numbers"):
        model.solution(np.array(["2020-01-01"], "datetime64[D]"))


@pytest.mark.parametrize("seed", [6002, 6038])
def test_the_guard_keeps_a_deconvolution_from_exploding(seed):
    def blur(t, s):
        return np.exp(-0.5 * ((t - s) / 0.05) ** 2) / (0.05 * np.sqrt(2 * np.pi))

    grid, t = np.linspace(0, 1, 2001), np.linspace(0, 1, 96)[:, None]
    truth = 3 * np.exp(-0.5 * ((grid - 0.35) / 0.035) ** 2)
    truth += 2 * np.exp(-0.5 * ((grid - 0.55) / 0.04) ** 2)
    y = (blur(t, grid) * truth).sum(axis=1) / 2000 + np.random.default_rng(seed).normal(0, 0.02, 96)
    model = GeneralSpline(Spline(0, domain=(0, 1)), IntegralTransform(blur))
    assert np.std(model.fit(t, y).solution(grid) - truth) < 0.3
    assert np.std(model.set_params(guard=False).fit(t, y).solution(grid) - truth) > 100
