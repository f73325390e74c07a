"""`Effect`, `Product` and factors with gaps, against Gaussian processes written out in full."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from splinesk import AdditiveSpline
from splinesk.exceptions import UnseenLevelWarning
from splinesk.terms import Effect, Factor, Linear, Product


def centred(covariance):
    """At a mean of zero and a variance of 1 over the rows."""
    centre = np.eye(len(covariance)) - 1 / len(covariance)
    covariance = centre @ covariance @ centre
    return covariance / np.diag(covariance).mean()


def posterior_mean(covariance, y, lam):
    """With an unpenalized constant, for a covariance that is centred."""
    ridge = len(y) * lam * np.eye(len(y))
    return y.mean() + covariance @ np.linalg.solve(covariance + ridge, y - y.mean())


def walk(x):
    return centred(np.minimum.outer(x, x))


def random_walk(column, **options):
    return Effect(column, axis="value", line=0, smooth=0, rough=1, **options)


@pytest.mark.parametrize("n", [200, 9000])  # from 8,000 rows the sums go cell by cell
def test_an_effect_is_the_process_of_its_parts(n):
    rng = np.random.default_rng(0)
    places = np.sort(rng.lognormal(size=20))
    x, copies = np.tile(places, n // 20), n // 20
    y = np.sin(x) + rng.normal(size=n)
    step = 1.0 * (places >= places[7])
    covariance = 2 * centred(np.outer(places, places)) + 0.5 * walk(places)
    covariance += 0.1 * centred(np.eye(20)) + 3 * centred(np.outer(step, step))
    term = Effect(0, axis="value", line=2, smooth=0, rough=0.5, scatter=0.1, jumps=[(places[7], 3)])
    model = AdditiveSpline([term], lam=0.01).fit(x[:, None], y)
    expected = posterior_mean(covariance, y.reshape(copies, 20).mean(axis=0), 0.01)
    assert_allclose(model.predict(places[:, None]), expected, atol=1e-9)
    between = np.array([-5, places[3:5].mean(), 1e9])
    assert_allclose(
        model.predict(between[:, None]), np.interp(between, places, expected), atol=1e-9
    )


def test_a_product_is_the_process_of_the_product_of_the_kernels():
    rng = np.random.default_rng(0)
    x, level = np.repeat(rng.random(8), 3), np.tile([0, 1, 2], 8)
    y = x * level + rng.normal(size=24)
    covariance = walk(x) * centred(1.0 * np.equal.outer(level, level))
    term = Product(random_walk(0), Factor(1), n_basis=100, lam=0.05)
    model = AdditiveSpline([term]).fit(np.c_[x, level], y)
    assert_allclose(model.predict(np.c_[x, level]), posterior_mean(covariance, y, 0.05), atol=1e-9)


@pytest.mark.parametrize("n", [300, 9000])
def test_gaps_get_their_own_mean(n):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(n) < 0.2, np.nan, rng.random(n))
    y = np.nan_to_num(x, nan=5) + rng.normal(0, 0.1, n)
    model = AdditiveSpline([Effect(0, lam=1e-9)]).fit(x[:, None], y)
    assert model.predict([[np.nan]]) == pytest.approx(y[np.isnan(x)].mean(), abs=1e-5)


def test_an_unforeseen_gap_gets_the_average_effect_and_its_spread():
    x = np.linspace(0, 1, 200)[:, None]
    y = 4 * x[:, 0] + np.random.default_rng(0).normal(0, 0.1, 200)
    model = AdditiveSpline([Effect(0, missing=2, lam=1e-4)]).fit(x, y)
    mean, std = model.predict([[np.nan]], return_std=True)
    assert mean == pytest.approx(y.mean(), abs=1e-6)
    assert std**2 == pytest.approx(model.noise_variance_ * (2 / 1e-4 + 1) / 200)


def test_a_factor_takes_gaps_and_pools_levels():
    X = pd.DataFrame({"g": ["a", "a", None, np.nan, "b", "c"]})
    y = np.array([1, 3, 10, 12, 20, 24])
    new = pd.DataFrame({"g": ["a", None, "b", "z"]})
    pooled = AdditiveSpline([Factor("g", missing=True, levels=["a", None])]).fit(X, y)
    assert_allclose(pooled.predict(new), [2, 11, 22, 22])
    with pytest.warns(UnseenLevelWarning, match="'z'"):
        found = AdditiveSpline([Factor("g", missing=True)]).fit(X, y).predict(new)
    assert_allclose(found, [2, 11, 20, y.mean()])


def test_a_column_takes_gaps_only_if_all_its_terms_do():
    with pytest.raises(ValueError, match=r"NaN.*SplineRegressor"):
        AdditiveSpline([Effect(0), Linear(0)]).fit([[0], [1], [np.nan], [3]], [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Effect(0, knots=[2, 1]), "rising"),
        (lambda: Effect(0, axis=[0, 1]), "one number for each"),
        (lambda: Effect(0, rough=-1), "rough"),
        (lambda: Effect(0, jumps=[1]), "pairs"),
        (lambda: Product(Effect(0)), "two or more"),
        (lambda: Product(Effect(0), Linear(1)), "Effect or Factor"),
        (lambda: Factor(0, levels="ab"), "list of labels"),
    ],
)
def test_bad_options_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
