"""What `summary()` and the errors tell a newcomer, and the models that they steer towards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline, gcv_scorer
from splinesk.exceptions import IdentifiabilityWarning
from splinesk.terms import Factor, Linear, Spline, ThinPlate

N = 600
rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.random(N), "day": np.arange(N) // 10, "flag": np.arange(N) % 2})
X["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(X.day, "D")
y = np.sin(6 * X.x) + rng.normal(0, 0.3, N)
MEAN = np.exp(2 + np.sin(6 * X.x))
COUNTS, SCATTERED = rng.poisson(MEAN), 4 * rng.poisson(MEAN / 4)


def notes(model, response, table=X, **weights):
    return " ".join(model.fit(table, response, **weights).summary().notes)


def test_overdispersion_is_remarked_on_and_quasi_poisson_measures_it():
    poisson, quasi = (PenalizedGLM([Spline("x")], name) for name in ("poisson", "quasi_poisson"))
    assert "times as much" not in notes(poisson, COUNTS)
    assert "times as much" not in notes(poisson, COUNTS / 7, sample_weight=7)
    assert "quasi_poisson" in notes(poisson, SCATTERED)
    assert quasi.fit(X, SCATTERED).noise_variance_ == pytest.approx(4, rel=0.15)


def test_quasi_poisson_is_poisson_with_scaled_errors():
    poisson, quasi = (
        PenalizedGLM([Spline("x")], name, lam=1e-4).fit(X, SCATTERED)
        for name in ("poisson", "quasi_poisson")
    )
    (mean, std), expected = quasi.predict(X, return_std=True), poisson.predict(X, return_std=True)
    assert_allclose([mean, std / np.sqrt(quasi.noise_variance_)], expected, rtol=1e-6)


def test_a_curve_that_follows_shared_noise_is_named():
    model, daily = AdditiveSpline([Spline("x"), Spline("day")]), rng.normal(size=60)[X.day]
    assert "'day' spends" in notes(model, y + daily)
    assert "spends" not in notes(model, y + np.sin(X.day / 10))


@pytest.mark.parametrize(("select", "random"), [(False, False), (True, False), (False, True)])
def test_rare_levels_are_remarked_on_unless_they_are_shrunk(select, random):
    table = X.assign(g=np.where(X.index < 2, "rare", "common"))
    model = AdditiveSpline([Spline("x"), Factor("g", random)], select=select)
    assert ("levels of 'g'" in notes(model, y, table)) == (not select and not random)


def test_an_indicator_as_by_is_remarked_on_unless_the_plain_curve_is_there():
    assert "as a number" in notes(AdditiveSpline([Spline("x", by="flag")]), y)
    assert "as a number" not in notes(AdditiveSpline([Spline("x"), Spline("x", by="flag")]), y)


def test_an_aliased_level_is_named():
    table = X.assign(g=np.array(["a", "b", "c"])[X.day % 3], is_c=X.day % 3 == 2)
    with pytest.warns(IdentifiabilityWarning, match=r"levels concerned are 'g\[c\]'\."):
        AdditiveSpline([Linear("is_c"), Factor("g")]).fit(table, y)


def test_gcv_does_not_compare_models_that_estimate_their_shape():
    model = PenalizedGLM([Spline("x")], "negative_binomial")
    with pytest.raises(ValueError, match="Give shape"):
        gcv_scorer(model.fit(X, SCATTERED), X)
    assert gcv_scorer(model.set_params(shape=3).fit(X, SCATTERED), X) == -model.gcv_


def test_unused_columns_may_be_left_out_but_no_others_and_none_reordered():
    model = AdditiveSpline([Spline("x"), Linear("flag")]).fit(X, y)
    assert_array_equal(model.predict(X[["x", "flag"]]), model.predict(X))
    for table in X[["flag", "x"]], X[["x", "day"]], X[["x", "flag"]].assign(new=0):
        with pytest.raises(ValueError, match="feature names"):
            model.predict(table)


def test_a_partial_spline_with_a_jump_takes_a_vector():
    model = PartialSpline(breaks=[(0.5, 0)])
    expected = model.fit(X[["x"]], y).predict(X[["x"]])
    assert_array_equal(model.fit(X.x, y).predict(X.x), expected)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: SmoothingSpline(criterion="REML").fit(X.x, y), "criterion='gml'"),
        (lambda: ThinPlate("x", "day"), "one list"),
        (lambda: AdditiveSpline([Spline("x")]).fit(X.iloc[:, :3].to_numpy(), y), "set_output"),
        (lambda: PartialSpline(breaks=[(2024, 0)]).fit(X.date, y), "2024-01-01 to 2024-02-29"),
        (lambda: PartialSpline(breaks=[("2024-02-01", 0)]).fit(X.date, y), "Timestamp"),
    ],
)
def test_a_natural_mistake_is_shown_the_way_out(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
