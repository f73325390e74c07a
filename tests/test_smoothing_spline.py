"""SmoothingSpline against high precision, the dense equations, SciPy and real refits."""

import numpy as np
import pytest
from dense import curve_functionals, dense_curve
from numpy.testing import assert_allclose
from precise import precise_spline
from samples import curve, real, tied_curve
from scipy import stats
from scipy.interpolate import make_smoothing_spline

from splinesk import SmoothingSpline

LAMS = {1: 1e-3, 2: 1e-5, 3: 1e-7, 4: 1e-8}
NEW = np.array([0.9, 0.0, 0.1, 0.45, 0.4501, 1.5, 1.3, 0.45])  # inside, outside and repeated


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("roughness", [0.0, 0.3, 0.6, 0.8, 1.0])
def test_matches_high_precision_with_near_ties(order, roughness):
    x, y, w = curve(3000 if order == 2 else 1000)
    x[:100] = x[100:200] + np.geomspace(1e-14, 1e-6, 100)
    x, lam = np.sort(x), 10 ** (2 - roughness * (7 * order + 4))
    fitted, df = precise_spline(x, y, w, lam, order)
    model = SmoothingSpline(order, lam=lam).fit(x, y, w)
    tolerance = 1e-9 if order < 4 else 1e-7
    assert_allclose(model.predict(x), fitted, rtol=0, atol=tolerance)
    assert model.df_ == pytest.approx(df, rel=0, abs=tolerance)


def test_mcycle():
    data = real("MASS", "mcycle")
    model = SmoothingSpline().fit(data.times, data.accel)
    assert round(model.lam_, 5) == 0.14004
    assert round(model.df_, 4) == 12.2528
    assert round(model.gcv_, 4) == 565.4837


def test_matches_scipy_at_a_fixed_lam():
    x = np.linspace(0, 5, 80)
    y = curve(80)[1]
    expected = make_smoothing_spline(x, y, lam=80 * 1e-3)(x[1:] - 0.01)
    assert_allclose(SmoothingSpline(lam=1e-3).fit(x, y).predict(x[1:] - 0.01), expected, atol=1e-10)


@pytest.mark.parametrize("order", LAMS)
def test_posterior_matches_dense(order):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense, t = dense_curve(x, y, LAMS[order], order, w), np.r_[NEW, x[:3], x.min(), x.max()]
    prior, cross, null = curve_functionals(t, x, order)
    mean, covariance = model.predict(t, return_cov=True)
    assert_allclose(mean, dense.mean(cross, null), rtol=1e-7, atol=1e-8)
    assert_allclose(covariance, dense.covariance(prior, cross, null), rtol=1e-6, atol=1e-8)
    assert_allclose(model.predict(t, return_std=True)[1] ** 2, np.diag(covariance), rtol=1e-10)
    assert_allclose(
        [model.df_, model.gcv_, model.noise_variance_],
        [dense.df, dense.gcv, dense.noise_variance],
        rtol=1e-8,
    )


@pytest.mark.parametrize(("order", "d"), [(2, 1), (3, 1), (3, 2), (4, 3)])
def test_derivatives_match_dense(order, d):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense = dense_curve(x, y, LAMS[order], order, w)
    prior, cross, null = curve_functionals(NEW, x, order, d)
    mean, std = model.derivative(NEW, d, return_std=True)
    assert_allclose(mean, dense.mean(cross, null), rtol=1e-6)
    assert_allclose(std, dense.std(prior, cross, null), rtol=1e-6)


@pytest.mark.parametrize("order", LAMS)
def test_integrals_match_dense(order):
    x, y, w = tied_curve()
    model = SmoothingSpline(order, lam=LAMS[order]).fit(x, y, w)
    dense = dense_curve(x, y, LAMS[order], order, w)
    prior, cross, null = curve_functionals(NEW, x, order, -1)
    ends = np.eye(len(NEW))[1:] - np.eye(len(NEW))[:-1]
    mean, std = model.integrate(NEW[:-1], NEW[1:], return_std=True)
    assert_allclose(mean, dense.mean(ends @ cross, ends @ null), rtol=1e-6, atol=1e-10)
    expected = dense.std(ends @ prior @ ends.T, ends @ cross, ends @ null)
    assert_allclose(std, expected, rtol=1e-6, atol=1e-7)
    assert model.integrate(NEW[0], NEW[1], return_std=True) == pytest.approx((mean[0], std[0]))
    assert model.integrate(0.5, 0.5, return_std=True) == (0, 0)


def test_rough_derivatives_have_no_standard_error():
    model = SmoothingSpline().fit(*curve()[:2])
    with pytest.raises(ValueError, match="order=3"):
        model.derivative([0.5], 2, return_std=True)


@pytest.mark.parametrize("order", LAMS)
def test_to_scipy_is_the_same_curve(order):
    x, y, _ = curve()
    model = SmoothingSpline(order).fit(x, y)
    spline, t = model.to_scipy(), np.r_[NEW, -4, 7]
    for d in range(2 * order + 1):
        expected = model.derivative(t, d)
        assert_allclose(spline(t, d), expected, atol=1e-9 * (1 + abs(expected).max()))
    assert spline.integrate(-1, 2) == pytest.approx(model.integrate(-1, 2))


def test_intervals():
    x, y, w = curve()
    model = SmoothingSpline().fit(x, y, w)
    mean, std = model.predict(NEW, return_std=True)
    t = stats.t.ppf([0.05, 0.95], len(x) - model.df_)
    assert_allclose(model.predict_interval(NEW, 0.9), mean[:, None] + std[:, None] * t)
    spread = np.sqrt(std**2 + model.noise_variance_ / 4)[:, None]
    limits = model.predict_interval(NEW, 0.9, "prediction", sample_weight=4)
    assert_allclose(limits, mean[:, None] + spread * t)


def test_known_variance_gives_normal_intervals():
    model = SmoothingSpline(noise_variance=0.05).fit(*curve())
    mean, std = model.predict(NEW, return_std=True)
    assert model.noise_variance_ == pytest.approx(0.05)
    assert_allclose(model.predict_interval(NEW)[:, 1], mean + stats.norm.ppf(0.975) * std)


def test_draws_follow_the_posterior_and_the_band_holds_them():
    model = SmoothingSpline(noise_variance=0.04).fit(*curve()[:2])
    t = np.linspace(0.1, 1.3, 40)
    mean, covariance = model.predict(t, return_cov=True)
    draws = model.sample_y(t, 20_000)
    std = np.sqrt(np.diag(covariance))
    assert_allclose((draws.mean(axis=1) - mean) / std, 0, atol=0.04)
    assert_allclose((np.cov(draws) - covariance) / np.outer(std, std), 0, atol=0.05)
    low, high = model.predict_interval(t, kind="simultaneous").T[..., None]
    assert ((low < draws) & (draws < high)).all(axis=0).mean() == pytest.approx(0.95, abs=0.01)
    assert_allclose(model.sample_y(t, 2, random_state=1), model.sample_y(t, 2, random_state=1))


@pytest.mark.parametrize("criterion", ["gcv", "gml", "loo"])
def test_auto_order_is_the_best_single_order(criterion):
    x, y, _ = curve(150)
    fits = [SmoothingSpline(m, criterion=criterion).fit(x, y) for m in LAMS]
    score = (
        (lambda f: f.criterion_path_["score"].min()) if criterion == "loo" else (lambda f: f.gcv_)
    )
    model, best = SmoothingSpline("auto", criterion=criterion).fit(x, y), min(fits, key=score)
    assert (model.order_, model.lam_) == (best.order, best.lam_)


def test_auto_order_takes_a_random_walk_as_rough():
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000).cumsum() + 2 * rng.normal(size=2000)
    assert SmoothingSpline("auto").fit(np.arange(2000), y).order_ == 1


def test_summary_escapes_column_names():
    data = real("MASS", "mcycle")
    summary = SmoothingSpline().fit(data.times.rename("<script>"), data.accel).summary()
    assert "<script>" in str(summary)
    assert "12.2528" in str(summary)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()


def test_verbose_reports_progress(capsys):
    SmoothingSpline().fit(*curve())
    assert capsys.readouterr().out == ""
    SmoothingSpline(verbose=True).fit(*curve())
    assert "degrees of freedom" in capsys.readouterr().out
