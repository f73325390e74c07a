"""Quantile residuals are normal under the right model, and show up a wrong one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from support.plots import COUNTS, A, y

from splinesk import AdditiveSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.likelihoods.families import Binomial, NegativeBinomial, Poisson, Tweedie
from splinesk.plotting import ResidualDisplay
from splinesk.plotting.normal_scores import family_tails, normal_scores


@pytest.mark.parametrize(
    ("family", "dispersion"),
    [
        (Binomial(), 1),
        (Poisson(), 1),
        (NegativeBinomial(shape=0.7, is_rate=True), 1),
        (Tweedie(power=1.4), 2),
        (Tweedie(power=1.1), 1e-4),
        (Tweedie(power=2), 0.5),
        (Tweedie(power=3), 0.5),
    ],
    ids=str,
)
def test_scores_of_the_true_distribution_are_normal(family, dispersion):
    rng = np.random.default_rng(0)
    mean, weight = rng.uniform(0.01, 0.6, 3000), rng.integers(1, 5, 3000).astype(float)
    drawn = family.draw(rng, mean, dispersion / weight)
    right, wrong = (family_tails(family, drawn, m, weight, dispersion) for m in (mean, 1.5 * mean))
    assert stats.kstest(normal_scores(right, rng), "norm").pvalue > 0.01
    assert stats.kstest(normal_scores(wrong, rng), "norm").pvalue < 1e-6


@pytest.mark.parametrize("value", [0.3, 2.0, 150.0])
def test_the_tweedie_tail_is_the_integral_of_its_density(value):
    family, one = Tweedie(power=1.6), np.ones(1)
    below, _, above = family_tails(family, value * one, one, one, 0.8)

    def density(x):
        return np.exp(family.log_density(x * one, one, 0.8 * one))[0]

    assert_allclose(above, integrate.quad(density, value, value + 80, epsabs=0)[0], rtol=1e-6)
    assert_allclose(below + above, 1)


def test_rare_events_are_spread_out_seeded_and_all_in_view():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 1))
    events = rng.random(2000) < np.exp(7 * x[:, 0] - 8.5)
    model = PenalizedGLMClassifier(lam=1.0).fit(x, events)
    display = ResidualDisplay.from_estimator(model, x, events)
    ax, scores = display.axes_[0], display.quantile_residuals
    assert_array_equal(ax.lines[0].get_ydata(), scores)
    assert_array_equal(stats.norm.sf(scores) < model.predict_proba(x)[:, 1], events)
    assert ax.get_ylim()[0] < scores.min() < scores.max() < ax.get_ylim()[1]
    assert (ax.get_xscale(), ax.get_ylabel()) == ("logit", "quantile residual")
    for seed in 0, 1:
        again = ResidualDisplay.from_estimator(model, x, events, random_state=seed)
        assert (again.quantile_residuals == scores).all() == (seed == 0)


def test_exposures_count_and_fractions_fall_back_on_pearson():
    exposure = np.random.default_rng(0).uniform(0.3, 3, len(y))
    model = PenalizedGLM(family="poisson", lam=1e-3).fit(A, COUNTS / exposure, exposure)
    display = ResidualDisplay.from_estimator(model, A, COUNTS / exposure, sample_weight=exposure)
    chances, law = (
        stats.norm.cdf(display.quantile_residuals),
        stats.poisson(display.fitted * exposure),
    )
    assert ((law.cdf(COUNTS - 1) <= chances + 1e-12) & (chances <= law.cdf(COUNTS) + 1e-12)).all()
    model.fit(A, COUNTS + 0.5)
    display = ResidualDisplay.from_estimator(model, A, COUNTS + 0.5)
    assert_array_equal(display.axes_[0].lines[0].get_ydata(), display.standardized)
    with pytest.raises(ValueError, match="whole counts"):
        ResidualDisplay.from_estimator(model, A, COUNTS + 0.5, kind="quantile")


def test_heavy_tails_are_judged_by_the_fitted_t():
    rng = np.random.default_rng(0)
    x, noise = rng.random((600, 1)), rng.standard_t(2, 600)
    model = AdditiveSpline(loss="student_t", lam=1.0).fit(x, noise)
    display = ResidualDisplay.from_estimator(model, x, noise)
    assert stats.kstest(display.quantile_residuals, "norm").pvalue > 0.05
    assert np.abs(display.standardized).max() > 8
