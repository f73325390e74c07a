"""SmoothingSpline at its limits: ties, few points, extreme lam and distant x."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline
from support.samples import curve

from splinesk import SmoothingSpline

GRID = np.linspace(-1, 5, 25)


def test_ties_are_pooled_but_still_count():
    x, y = [0, 1, 1, 2, 3, 4], np.array([0, 1, 2, 1.5, 3, 2])
    tied = SmoothingSpline(lam=0.05).fit(x, y)
    pooled = SmoothingSpline(lam=0.05).fit(range(5), [0, 1.5, 1.5, 3, 2], [1, 2, 1, 1, 1])
    assert_allclose(tied.predict(GRID), pooled.predict(GRID))
    rss = np.sum((y - tied.predict(x)) ** 2)
    assert tied.gcv_ == pytest.approx(rss / 6 / (1 - tied.df_ / 6) ** 2)
    assert tied.noise_variance_ == pytest.approx(rss / (6 - tied.df_))


@pytest.mark.parametrize("lam", [None, 1e-4])
def test_near_ties_give_the_tied_fit(lam):
    x, y, _ = curve(30)
    x[0] = x[1]
    tied = SmoothingSpline(lam=lam).fit(x, y)
    x[0] += 1e-12
    near, t = SmoothingSpline(lam=lam).fit(x, y), np.r_[x, x[1] + 5e-13]
    for d in range(3):
        assert_allclose(near.derivative(t, d), tied.derivative(t, d), rtol=1e-6, atol=1e-6)
    assert_allclose(near.derivative(t, 1, True)[1], tied.derivative(t, 1, True)[1], rtol=1e-6)


def test_many_rows_at_one_x_do_not_hide_the_others():
    x = np.r_[np.zeros(20), 1:6]
    y = x**2 + np.random.default_rng(0).normal(0, 0.1, 25)
    assert_allclose(SmoothingSpline().fit(x, y).predict(x), x**2, atol=0.3)


def test_two_points_give_their_line_and_unbounded_intervals():
    model = SmoothingSpline().fit([1, 3], [2, 6])
    assert_allclose(model.predict(GRID), 2 * GRID, atol=1e-12)
    assert model.predict_interval([2]).tolist() == [[-np.inf, np.inf]]


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("order", [1, 2, 3, "auto"])
@pytest.mark.parametrize("n", [3, 4])
def test_three_or_four_points_give_finite_predictions(n, order):
    model = SmoothingSpline(order).fit(range(n), [0, 2, 1, 5][:n])
    assert np.isfinite(model.predict(GRID)).all()
    assert model.predict(range(n)).sum() == pytest.approx(sum([0, 2, 1, 5][:n]))
    assert not np.isnan(model.predict_interval(GRID)).any()


@pytest.mark.parametrize(("x", "order", "least"), [([1], 2, 2), ([1, 1, 1], 2, 2), ([1, 2], 3, 3)])
def test_too_few_points_name_the_minimum(x, order, least):
    with pytest.raises(ValueError, match=f"at least {least}"):
        SmoothingSpline(order).fit(x, np.arange(len(x)))


def test_lam_zero_interpolates():
    x, y, _ = curve()
    model, t = SmoothingSpline(lam=0).fit(x, y), np.linspace(x.min(), x.max(), 300)
    natural = CubicSpline(np.sort(x), y[np.argsort(x)], bc_type="natural")
    assert_allclose(model.predict(t), natural(t), atol=1e-9)
    assert (model.df_, model.gcv_) == (pytest.approx(len(x)), np.inf)


@pytest.mark.parametrize("lam", [1e16, np.inf])
def test_huge_lam_gives_the_line_and_its_intervals(lam):
    x, y, _ = curve()
    T, new = np.vander(x, 2), np.vander(GRID, 2)
    coef, rss = np.linalg.lstsq(T, y, rcond=None)[:2]
    std = np.sqrt(rss / 58 * np.diag(new @ np.linalg.solve(T.T @ T, new.T)))
    expected = (new @ coef)[:, None] + std[:, None] * stats.t.ppf([0.025, 0.975], 58)
    assert_allclose(SmoothingSpline(lam=lam).fit(x, y).predict_interval(GRID), expected, rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_beyond_the_data_is_a_polynomial_with_widening_intervals(order):
    model = SmoothingSpline(order).fit(*curve())
    for t in np.linspace(1.3, 9, 12), np.linspace(0.1, -9, 12):
        mean, std = model.predict(t, return_std=True)
        assert_allclose(np.diff(mean, order), 0, atol=1e-8)
        assert (np.diff(std) > 0).all()
