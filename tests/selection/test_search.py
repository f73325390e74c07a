"""The search for one lam: global minima, roots and a given df."""

import numpy as np
import pytest
from support.assertions import rms
from support.criteria import EQUATIONS, MINIMIZED, dense_score
from support.samples import SQUARE_Y, curve, tied_curve, with_outlier

from splinesk import SmoothingSpline
from splinesk.exceptions import SmoothingWarning


def test_the_search_crosses_a_long_plateau():
    assert SmoothingSpline().fit(with_outlier(1e9), SQUARE_Y).gcv_ < 0.06


def test_a_seasonal_cycle_on_a_trend_is_found():
    rng = np.random.default_rng(0)
    x = np.arange(480) / 12
    truth = 0.02 * x**2 + 0.7 * np.sin(2 * np.pi * x)
    model = SmoothingSpline().fit(x, truth + 0.3 * rng.normal(size=480))
    assert rms(model.predict(x) - truth) < 0.2


@pytest.mark.parametrize(("name", "settings"), MINIMIZED)
def test_choice_is_the_dense_minimum(name, settings):
    data = tied_curve()
    lam = SmoothingSpline(criterion=name, **settings).fit(*data).lam_
    others = np.r_[lam * 0.999, lam * 1.001, np.geomspace(1e-8, 10, 40)]
    best, *scores = (dense_score(data, value, 2, name, settings) for value in np.r_[lam, others])
    assert best < min(scores)


@pytest.mark.parametrize(("name", "settings"), EQUATIONS)
def test_equations_are_solved(name, settings):
    data = tied_curve()
    lam = SmoothingSpline(criterion=name, **settings).fit(*data).lam_
    assert dense_score(data, lam, 2, name, settings) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(("variance", "df"), [(100, 2), (1e-9, 50)])
def test_an_equation_without_a_root_warns(variance, df):
    model = SmoothingSpline(criterion="discrepancy", noise_variance=variance)
    with pytest.warns(SmoothingWarning, match="No lam satisfies"):
        model.fit(*tied_curve())
    assert model.df_ == pytest.approx(df, abs=1e-4)


@pytest.mark.parametrize("df", [2, 2.001, 7.5, 49.9, 50])
def test_df_is_matched(df):
    assert SmoothingSpline(df=df).fit(*tied_curve()).df_ == pytest.approx(df, abs=1e-7)


def test_df_is_matched_on_many_rows():
    assert SmoothingSpline(df=300).fit(*curve(20_000)).df_ == pytest.approx(300, abs=1e-6)


@pytest.mark.parametrize("df", [1.5, 51])
def test_df_out_of_reach_names_the_range(df):
    with pytest.raises(ValueError, match=r"between 2, .* and 50"):
        SmoothingSpline(df=df).fit(*tied_curve())


def test_the_bound_on_df_holds_and_warns():
    x = np.linspace(0, 1, 32)
    with pytest.warns(SmoothingWarning, match="max_df_fraction"):
        model = SmoothingSpline().fit(x, np.sin(9 * x))
    assert model.df_ == pytest.approx(2 + 0.8 * 30)
    assert "max_df_fraction" in str(model.summary())
    assert SmoothingSpline(max_df_fraction=1.0).fit(x, np.sin(9 * x)).df_ > 31.9


@pytest.mark.parametrize(
    ("cycles", "size", "least_df", "most_df"),
    [(0.01, 0.5, 2, 10), (30, 1, 100, 400), (700, 0.3, 1000, 4000), (8000, 2, 20_000, 50_000)],
)
def test_the_global_minimum_is_found_at_any_df(cycles, size, least_df, most_df):
    rng = np.random.default_rng(0)
    x = rng.random(100_000)
    truth = x**2 + size * np.sin(2 * np.pi * cycles * x)
    y = truth + 0.5 * rng.normal(size=len(x))
    model = SmoothingSpline().fit(x, y)
    assert least_df < model.df_ < most_df
    for lam in [model.lam_ * 0.98, model.lam_ * 1.02, *np.geomspace(1e-21, 1, 8)]:
        assert model.gcv_ < SmoothingSpline(lam=lam).fit(x, y).gcv_


@pytest.mark.parametrize("spread", ["lognormal", "clusters", "outlier"])
def test_uneven_x_does_not_mislead_the_coarse_scan(spread):
    rng = np.random.default_rng(1)
    x = rng.random(8000)
    y = np.sin(40 * x) + 0.3 * rng.normal(size=len(x))
    x = {
        "lognormal": np.exp(9 * x),
        "clusters": x + 1000 * (x > 0.5),
        "outlier": np.r_[1e5, x[1:]],
    }[spread]
    model = SmoothingSpline().fit(x, y)
    for factor in [0.98, 1.02, *np.geomspace(1e-8, 1e16, 12)]:
        assert model.gcv_ < SmoothingSpline(lam=model.lam_ * factor).fit(x, y).gcv_


@pytest.mark.parametrize("noise", [1e-5, 1e-9])
def test_very_low_noise_is_still_estimated(noise):
    x, y, _ = curve(5000, noise)
    assert np.sqrt(SmoothingSpline(3).fit(x, y).noise_variance_) == pytest.approx(noise, rel=0.05)
