"""Student's t, quantiles and noise that varies, against dense solutions and known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.signal import lfilter

import splinesk as sk
from splinesk import inference
from splinesk.exceptions import SmoothingWarning
from splinesk.noise import Sources, Varying
from splinesk.terms import Factor, Linear, Offset, Spline

ROBUST, VARYING = {"loss": "student_t"}, {"noise": "varying"}
HIGH = {"loss": "quantile", "quantile": 0.8}
OPTIONS = pytest.mark.parametrize("options", [ROBUST, VARYING, ROBUST | VARYING, HIGH], ids=str)
MODELS = pytest.mark.parametrize(
    "kind",
    [
        sk.SmoothingSpline,
        sk.ThinPlateSpline,
        sk.PartialSpline,
        sk.AdditiveSpline,
        sk.SplineRegressor,
    ],
)


def sample(n=300, seed=0, scale=lambda x: 0.3):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(n))
    truth = np.sin(2 * np.pi * x)
    return x[:, None], truth + scale(x) * rng.normal(size=n), truth


def twentyfold(x):
    return 0.05 * 20**x


def error(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2))


def roughness_matrix(x):
    """The integral of the products of the second derivatives of the cardinal splines."""
    bends = CubicSpline(x, np.eye(len(x)), bc_type="natural")(x, 2)
    left, right, gaps = bends[:-1], bends[1:], np.diff(x)[:, None]
    cross = left.T @ (gaps * right)
    return (left.T @ (gaps * left) + right.T @ (gaps * right)) / 3 + (cross + cross.T) / 6


@pytest.mark.parametrize("n_basis", ["auto", 40], ids=["exact", "reduced"])
@pytest.mark.parametrize("options", [ROBUST, HIGH], ids=str)
def test_the_fit_minimizes_its_loss_plus_the_penalty(options, n_basis):
    x = np.linspace(0, 1, 40)
    y = np.sin(6 * x) + 0.2 * np.random.default_rng(0).standard_t(2, 40)
    model = sk.SmoothingSpline(lam=1e-4, n_basis=n_basis, **options).fit(x, y)
    errors = model._result.errors
    loss, root, K = errors.loss, np.sqrt(errors.precision(x[:, None])), roughness_matrix(x)

    def objective(f):
        u = (y - f) * root
        if options is ROBUST:
            cost = loss.width**2 * np.log1p((u / loss.width) ** 2) / loss.curvature
        else:
            cost = (
                2
                * (loss.working_level * u + loss.scale * np.logaddexp(0, -u / loss.scale))
                / loss.density
            )
        return cost.mean() + 1e-4 * f @ K @ f

    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(40) / 40 + 1e-4 * K)).T
    best = minimize(lambda v: objective(np.sin(6 * x) + whiten @ v), np.zeros(40), tol=1e-9)
    assert_allclose(model.predict(x), np.sin(6 * x) + whiten @ best.x, atol=2e-4)


def test_the_scale_and_the_df_are_those_of_maximum_likelihood():
    rng = np.random.default_rng(1)
    x, noise = rng.random(5000), 0.5 * rng.standard_t(3, 5000)
    model = sk.SmoothingSpline(**ROBUST).fit(x, 2 * x + noise)
    df, _, scale = stats.t.fit(noise)
    assert_allclose([model.tail_df_, model.noise_variance_**0.5], [df, scale], rtol=0.01)


@MODELS
def test_outliers_on_one_side_hardly_move_the_fit(kind):
    robust, plain = [], []
    for seed in range(6):
        X, y, truth = sample(seed=seed)
        dirty = y + (np.arange(300) % 10 == 3) * np.geomspace(4, 1e6, 300)
        model = kind(**ROBUST).fit(X, dirty)
        robust.append(error(model, X, truth))
        plain.append(error(kind().fit(X, y), X, truth))
    assert np.mean(robust) < 1.35 * np.mean(plain)
    weights = inference.robust_weights(model, X, dirty)
    assert weights[dirty != y].max() < 0.1 < np.quantile(weights[dirty == y], 0.01)


@pytest.mark.parametrize("kind", [sk.SmoothingSpline, sk.AdditiveSpline])
@pytest.mark.parametrize("seed", range(100, 103))
def test_a_cluster_does_not_capture_the_fit(kind, seed):
    X, y, truth = sample(400, seed)
    y[150:175] += 3
    model = kind(**ROBUST).fit(X, y)
    assert error(model, X, truth) < 0.1
    assert inference.robust_weights(model, X, y)[150:175].max() < 0.1


def test_a_true_peak_is_not_taken_for_a_cluster():
    X, y, truth = sample(1000, 100)
    peak = 3 * np.exp(-0.5 * ((X[:, 0] - 0.4) / 0.012) ** 2)
    plain, robust = (sk.SmoothingSpline(**o).fit(X, y + peak) for o in ({}, ROBUST))
    assert error(robust, X, truth + peak) < 1.05 * error(plain, X, truth + peak)


def test_on_normal_noise_the_robust_fit_and_its_gcv_are_the_plain_ones():
    X, y, _ = sample(2000)
    plain, robust = (sk.SmoothingSpline(df=9, **o).fit(X, y) for o in ({}, ROBUST))
    assert_allclose(robust.predict(X, return_std=True), plain.predict(X, True), atol=3e-3)
    assert robust.gcv_ == pytest.approx(plain.gcv_, rel=2e-3)


@MODELS
def test_prediction_intervals_hold_in_every_fifth(kind):
    X, y, truth = sample(2000, scale=twentyfold)
    model = kind(**VARYING).fit(X, y)
    limits = model.predict_interval(X, kind="prediction")
    covered = np.diff(stats.norm.cdf(limits, truth[:, None], twentyfold(X))).reshape(5, -1)
    assert_allclose(covered.mean(axis=1), 0.95, atol=0.02)
    assert_allclose(np.log(model.predict_noise_scale(X) / twentyfold(X[:, 0])), 0, atol=0.3)


def test_varying_noise_is_weighted_least_squares_at_its_own_weights():
    X, y, _ = sample(scale=twentyfold)
    model = sk.SmoothingSpline(**VARYING).fit(X, y)
    weight = model.predict_noise_scale(X) ** -2
    plain = sk.SmoothingSpline(lam=model.lam_).fit(X, y, weight)
    assert_allclose(model.predict(X, return_std=True), plain.predict(X, True), atol=1e-6)
    assert_allclose(
        inference.leverage(model, X), inference.leverage(plain, X, y, weight), atol=1e-6
    )
    assert model.gcv_ < sk.SmoothingSpline().fit(X, y).gcv_ / 2


def test_the_noise_may_depend_on_a_column_that_the_mean_does_not_use():
    X, y, truth = sample(900)
    table = pd.DataFrame({"x": X[:, 0], "lab": np.resize(["a", "b", "c"], 900)})
    y = truth + (y - truth) * np.resize([1, 3, 10], 900)
    for model in sk.AdditiveSpline([Spline("x")]), sk.SplineRegressor():
        model.set_params(noise=Varying([Factor("lab")])).fit(table, y)
        assert_allclose(model.predict_noise_scale(table[:3]), [0.3, 0.9, 3], rtol=0.15)


@MODELS
@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
def test_a_quantile_of_skewed_uneven_noise_is_found(kind, level):
    X, _, truth = sample(3000)
    scale = 0.2 + X[:, 0]
    y = truth + scale * np.random.default_rng(1).exponential(size=3000)
    fitted = kind(loss="quantile", quantile=level).fit(X, y).predict(X)
    below = stats.expon.cdf(fitted, truth, scale).reshape(3, -1).mean(axis=1)
    assert_allclose(below, level, atol=4 * np.sqrt(level * (1 - level) / 1000))


def test_a_quantile_follows_a_shape_that_changes_with_x():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 30_000)
    y = np.sign(x) * (rng.exponential(size=len(x)) - 1)  # one mean and variance, opposite skews
    model = sk.SmoothingSpline(loss="quantile", quantile=0.95).fit(x, y)
    assert_allclose(model.predict([-0.5, 0.5]), [1 + np.log(0.95), -np.log(0.05) - 1], atol=0.2)


def test_a_weight_multiplies_the_pinball_loss_of_its_row():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 4000))
    weight = np.where(y > 0.5, 3.0, 1.0)
    model = sk.SmoothingSpline(loss="quantile").fit(x, y, weight)
    assert model.predict([0.5])[0] == pytest.approx(2 / 3, abs=0.02)


def test_uneven_weights_add_no_information_to_a_quantile():
    covered = []
    for seed in range(8):
        X, y, truth = sample(seed=seed)
        weight = np.random.default_rng(seed + 50).lognormal(size=300)
        model = sk.SmoothingSpline(loss="quantile").fit(X, y, weight)
        low, high = model.predict_interval(X).T
        covered.append(np.mean((low < truth) & (truth < high)))
        assert model.df_ < 12
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("options", [ROBUST, VARYING, HIGH], ids=str)
def test_levels_of_one_row_say_nothing_of_the_noise(options):
    (X, y, truth), rng = sample(), np.random.default_rng(1)
    levels = rng.permutation(np.r_[np.arange(60), 60 + rng.integers(0, 40, 240)])
    effects = rng.normal(size=100)[levels]
    model = sk.AdditiveSpline([Spline(0), Factor(1)], **options).fit(np.c_[X, levels], y + effects)
    low, high = model.predict_interval(np.c_[X, levels]).T - truth - effects
    shift = 0.3 * stats.norm.ppf(options.get("quantile", 0.5))
    assert np.mean((low < shift) & (shift < high)) > 0.88


@pytest.mark.parametrize("options", [ROBUST, HIGH], ids=str)
def test_a_fill_value_is_one_more_outlier(options):
    X, y, _ = sample()
    fits = [sk.SmoothingSpline(**options).fit(X, np.r_[far, y[1:]]) for far in (1e6, 9.97e36)]
    assert_allclose(*(model.predict(X) for model in fits), atol=0.02)


def test_gcv_of_a_quantile_is_its_pinball_loss_on_new_rows():
    (X, y, _), (X_new, y_new, _) = sample(3000), sample(100_000, 1)
    model = sk.SmoothingSpline(**HIGH).fit(X, y)
    r = y_new - model.predict(X_new)
    assert model.gcv_ == pytest.approx(np.mean(r * (0.8 - (r < 0))), rel=0.04)


def test_point_masses_and_extreme_levels_warn():
    X, y, _ = sample(400)
    with pytest.warns(SmoothingWarning, match="y equals 0 in"):
        model = sk.SmoothingSpline(loss="quantile").fit(X, np.maximum(y, 0))
    assert_allclose(model.predict([0.25, 0.75]), [1, 0], atol=0.1)
    with pytest.warns(SmoothingWarning, match="Only 0.4 of the 400 rows"):
        sk.SmoothingSpline(loss="quantile", quantile=0.999).fit(X, y)
    with pytest.warns(SmoothingWarning, match="y equals 0 in 75% of the rows"):
        sk.SmoothingSpline(**ROBUST).fit(X, y * (np.arange(400) % 4 == 0))


@OPTIONS
@settings(max_examples=4, deadline=None, derandomize=True)
@given(scale=st.sampled_from([1e-14, 1.0, 1e9]), shift=st.floats(-1e6, 1e6), seed=st.integers(0, 9))
def test_units_order_and_rows_of_no_weight_change_nothing(options, scale, shift, seed):
    X, y, _ = sample(120, seed, twentyfold)
    expected = sk.SmoothingSpline(**options).fit(X, y).predict(X, return_std=True)
    rows = np.random.default_rng(seed).permutation(120)
    moved = np.r_[X[rows] * 1e5, [[1e9]]], np.r_[y[rows] + shift, 1e12] * scale
    model = sk.SmoothingSpline(**options).fit(*moved, np.r_[np.full(120, 1e6), 0])
    mean, std = model.predict(X * 1e5, return_std=True)
    assert_allclose([mean / scale - shift, std / scale], expected, atol=2e-3)


@OPTIONS
@pytest.mark.parametrize("kind", [sk.SmoothingSpline, sk.AdditiveSpline])
@pytest.mark.parametrize("slope", [0, 2])
def test_a_line_without_noise_is_returned(options, kind, slope):
    X = np.linspace(0, 1, 50)[:, None]
    model = kind(**options).fit(X, 3 + slope * X[:, 0])
    assert_allclose(model.predict_interval(X), np.tile(3 + slope * X, 2), atol=1e-5)


@OPTIONS
def test_terms_add_up_with_an_offset_and_are_centred(options):
    X, y, _ = sample(scale=twentyfold)
    X = np.c_[X, np.random.default_rng(1).normal(size=(300, 2)) * [1, 50]]
    terms = [Spline(0), Linear(1), Offset(2)]
    model = sk.AdditiveSpline(terms, **options).fit(X, y + X[:, 1] + X[:, 2])
    parts = model.predict_terms(X)
    assert_allclose(parts.sum(axis=1) + model.intercept_, model.predict(X), atol=1e-9)
    assert_allclose(parts[:, :2].mean(axis=0), 0, atol=1e-9)
    assert_allclose(parts[:, 1], X[:, 1] - X[:, 1].mean(), atol=0.2)


@OPTIONS
@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_doubled_rows_give_the_same_fit(options):
    X, y, _ = sample(scale=twentyfold)
    once = sk.SmoothingSpline(**options).fit(X, y)
    twice = sk.SmoothingSpline(**options).fit(np.r_[X, X], np.r_[y, y])
    assert_allclose(twice.predict(X, return_std=True), once.predict(X, True), atol=1e-3)


@OPTIONS
@pytest.mark.parametrize("n", [2000, 30_000])
def test_dask_gives_the_fit_in_memory(options, n):
    import dask.array as da

    X, y, _ = sample(n, scale=twentyfold)
    local = sk.AdditiveSpline(**options).fit(X, y)
    parts = sk.AdditiveSpline(**options).fit(da.from_array(X, n // 2), da.from_array(y, n // 2))
    mean, std = local.predict(X[::50], return_std=True)
    assert np.sqrt(np.mean(((parts.predict(X[::50]) - mean) / std) ** 2)) < (
        0.3 if n > 2000 else 1e-3
    )
    assert any("even sample" in note for note in parts.summary().notes) == (n > 2000)


def test_an_adaptive_penalty_combines_with_outliers():
    X, y, truth = sample(1000)
    truth, y = (v + 4 * np.exp(-0.5 * ((X[:, 0] - 0.4) / 0.01) ** 2) for v in (truth, y))
    y[::25] -= 8
    even, adaptive = (sk.SmoothingSpline(adaptive=a, **ROBUST).fit(X, y) for a in (False, True))
    assert error(adaptive, X, truth) < 0.8 * error(even, X, truth)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sk.SmoothingSpline(loss="huber"), "loss must be one of"),
        (sk.SmoothingSpline(loss="quantile", quantile=1), "quantile must be a number"),
        (sk.SmoothingSpline(quantile=0.9), "no effect under"),
        (sk.SmoothingSpline(noise="ar1"), "takes only noise='varying'"),
        (sk.AdditiveSpline(noise="ar1", **ROBUST), "assumes normal errors"),
        (sk.AdditiveSpline(noise=Sources(0), **HIGH), r"Varying\(\[Factor"),
        (sk.AdditiveSpline(noise_variance=1, **VARYING), "estimates the scale"),
        (sk.PartialSpline(method="speckman", **ROBUST), "minimizes no loss"),
        (sk.SplineRegressor("poisson", **ROBUST), "its own likelihood"),
        (sk.SmoothingSpline(noise=Varying([Factor(0)])), "a factor in the terms of the noise"),
    ],
)
def test_what_cannot_work_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*sample(30)[:2])


def test_what_a_model_lacks_is_refused():
    X, y, _ = sample(60)
    model = sk.SmoothingSpline(**HIGH).fit(X, y)
    for call, message in [
        (lambda: model.predict_quantiles(X, [0.5]), "needs a distribution"),
        (lambda: model.predict_interval(X, kind="prediction"), "needs a distribution"),
        (lambda: inference.robust_weights(model, X, y), "loss='student_t'"),
        (lambda: inference.bootstrap_interval(model, X, y), "quantile loss"),
        (lambda: Varying([Offset(0)]), "no Offset"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("n", [100, 200])
def test_close_neighbours_below_a_quantile_are_not_taken_for_a_lack_of_noise(n):
    for seed in range(16):
        rng = np.random.default_rng(seed)
        x = rng.random(n)
        y = np.sin(6.28 * x) + 0.3 * rng.normal(size=n)
        assert sk.SmoothingSpline(loss="quantile", quantile=0.95).fit(x, y).df_ < 15


def test_a_quantile_keeps_its_share_where_a_stiff_model_misses_bursts():
    """The bursts pass for spread, so their rows pull less; and all of them lie above."""
    rng, x = np.random.default_rng(0), np.arange(2000.0)[:, None]
    y = 2 * np.maximum(np.sin(x[:, 0] / 40), 0) ** 4 + rng.normal(0, 0.2, 2000)
    model = sk.AdditiveSpline([Spline(0, n_basis=3)], loss="quantile", quantile=0.9)
    model.set_params(noise=Varying([Spline(0)])).fit(x, y)
    assert np.mean(y < model.predict(x)) == pytest.approx(0.9, abs=0.01)


def test_a_quantile_of_a_series_is_told_of_its_autocorrelation():
    rng, x = np.random.default_rng(0), np.arange(2000.0)[:, None]
    y = lfilter([1], [1, -0.8], rng.normal(size=2000))
    model = sk.AdditiveSpline([Spline(0, n_basis=10)], loss="quantile", quantile=0.9).fit(x, y)
    assert any("autocorrelated" in note for note in model.summary().notes)
    assert model._result.errors.spread.df <= 10  # the spread is held as coarse as the curve


def test_a_cluster_of_unequal_heights_is_not_taken_for_a_peak():
    for seed in range(100, 106):
        rng = np.random.default_rng(seed)
        x = rng.random(1000)
        wild = (np.abs(x - rng.uniform(0.2, 0.8)) < 0.025) * rng.uniform(2, 6, 1000)
        y = np.sin(6 * x) + wild + rng.normal(0, 0.3, 1000)
        fitted = sk.SmoothingSpline(loss="student_t").fit(x, y).predict(x)
        assert np.std(fitted - np.sin(6 * x)) < 0.06
