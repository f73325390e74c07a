"""The Spline term: `by`, periods, and awkward columns."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.assertions import rms
from support.dense import assert_matches, cubic_kernel
from support.reference import NEW, A, X, Y
from support.samples import SQUARE, SQUARE_Y, curve, mixed_table, with_outlier

from splinesk import AdditiveSpline, SmoothingSpline
from splinesk.terms import Factor, Spline, Tensor


def test_varying_coefficients_and_random_effects_match_dense():
    data, new = (np.c_[a, np.arange(len(a)) % 5] for a in (X, NEW))

    def kernel(s, t):
        varying = cubic_kernel(s[:, 0], t[:, 0]) * np.outer(s[:, 2], t[:, 2])
        return varying / 1e-4 + (s[:, 3, None] == t[:, 3]) / 0.1

    terms = [dataclasses.replace(A, by=2, lam=1e-4), Factor(3, random=True, lam=0.1)]
    model = AdditiveSpline(terms, n_basis="all").fit(data, Y)
    null = lambda s: np.c_[np.ones(len(s)), s[:, 2], s[:, 2] * s[:, 0]]  # noqa: E731
    assert_matches(model, kernel, null, data, Y, None, new, 1.0)


@pytest.mark.parametrize(
    "terms",
    [[Spline("a", by="g")], [Factor("g"), Spline("a", by="g")], [Tensor(Spline("a"), Factor("g"))]],
)
def test_each_way_to_write_a_curve_for_each_group_recovers_the_curves(terms):
    frame, y, truth = mixed_table()
    curves = np.where(frame.g == "u", np.sin(6 * frame.a), 2 * frame.a) + (frame.g == "w")
    model = AdditiveSpline(terms).fit(frame, curves + y - truth)
    assert rms(model.predict(frame) - curves) < 0.04


def test_a_periodic_term_has_no_seam():
    hours = np.c_[np.tile(np.arange(24), 9), curve(216)[0]]
    y = np.cos(2 * np.pi * hours[:, 0] / 24) + curve(216)[1]
    model = AdditiveSpline([Spline(0, period=24), Spline(1)]).fit(hours, y)
    assert_allclose(model.predict([[-1, 0.5], [47, 0.5]]), model.predict([[23, 0.5]] * 2))
    assert model.score(hours, y) > 0.9


@pytest.mark.parametrize("distort", [lambda x: np.exp(12 * x), lambda x: np.r_[1e7, x[1:]]])
def test_a_skewed_or_outlying_column_is_still_fitted_well(distort):
    frame, y, truth = mixed_table()
    frame["b"] = distort(frame.b.to_numpy())
    assert rms(AdditiveSpline().fit(frame, y).predict(frame) - truth) < 0.08


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_basis_shrinks_to_few_distinct_values(count):
    x = np.c_[np.arange(80) % count, X[:, 0]]
    model = AdditiveSpline([Spline(0, lam=0), Spline(1)]).fit(x, Y + x[:, 0] ** 2)
    assert model.term_df_[0] == pytest.approx(count - 1)


@pytest.mark.parametrize(("order", "outlier"), [(2, 1e5), (3, 1e3)])
def test_an_exact_term_survives_an_outlier(order, outlier):
    model = AdditiveSpline([Spline(0, order)], n_basis="all").fit(with_outlier(outlier), SQUARE_Y)
    assert model.gcv_ == pytest.approx(
        SmoothingSpline(order).fit(with_outlier(outlier), SQUARE_Y).gcv_, rel=1e-4
    )


def test_values_that_differ_by_rounding_share_a_knot():
    x = np.round(SQUARE[:, :1] * 7) / 10
    blurred = x + 1e-16 * (np.arange(100) % 3)[:, None]
    assert_allclose(
        AdditiveSpline().fit(blurred, SQUARE_Y).predict(x),
        AdditiveSpline().fit(x, SQUARE_Y).predict(x),
        atol=1e-6,
    )


def test_a_long_basis_with_a_knot_at_every_row_gives_the_exact_spline():
    rng = np.random.default_rng(0)
    x = np.r_[0, (np.arange(1, 699) + rng.uniform(-0.3, 0.3, 698)) / 699, 1][:, None]
    y = np.sin(200 * x[:, 0]) + rng.normal(0, 0.3, 700)
    model = AdditiveSpline([Spline(0, n_basis=700)], lam=1e-10).fit(x, y)
    exact = SmoothingSpline(lam=1e-10).fit(x, y)
    assert_allclose(model.predict(x, return_std=True), exact.predict(x, True), atol=1e-8)
