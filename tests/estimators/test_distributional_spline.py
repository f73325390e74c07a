"""A predictor for each parameter, with the normal family and with families of a user's own."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from support.distributions import Gamma, Gaussian, Student

from splinesk import DistributionalSpline, inference, plotting
from splinesk.exceptions import ConstraintWarning
from splinesk.export import term_tables, to_onnx
from splinesk.terms import Factor, Linear, Offset, Spline

MGCV = json.loads((Path(__file__).parent.parent / "reference" / "gaulss.json").read_text())
X, Y, AT = np.array(MGCV["x"])[:, None], np.array(MGCV["y"]), np.array(MGCV["at"])[:, None]
normal = pytest.mark.parametrize("family", ["normal", Gaussian()], ids=["built in", "own"])


def amounts(n, levels=1, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.random(n), "g": np.arange(n) % levels})
    effects = rng.normal(0, 0.3 * (levels > 1), levels)
    mean, shape = np.exp(np.sin(6 * table.x) + effects[table.g]), np.exp(1 + 2 * table.x)
    return table, rng.gamma(shape, mean / shape), mean.to_numpy(), shape.to_numpy()


@normal
def test_a_normal_family_agrees_with_gaulss(family):
    model = DistributionalSpline(family=family, n_basis=30).fit(X, Y)
    found, limits = model.predict_parameters(AT), model.predict_parameters_interval(AT)
    links = np.array([found["location"], np.log(found["scale"])])
    std = np.diff([limits["location"], np.log(limits["scale"])])[..., 0] / 3.92
    location, scale = (links - MGCV["link"]) / MGCV["std"]
    assert np.abs(location).max() < 0.02
    assert scale.min() > 0 and scale.max() < 0.25  # ours allows for the location's df, as REML does
    assert_allclose(std, MGCV["std"], rtol=0.12)


@normal
def test_the_slopes_of_lines_and_their_errors_agree_with_gaulss(family):
    table = DistributionalSpline([Linear(0)], family).fit(X, Y).summary().tables["Coefficients"]
    expected, std, _ = np.transpose(MGCV["slopes"])
    assert np.abs((table["estimate"] - expected) / std).max() < 0.1
    assert table["std error"][1] == pytest.approx(std[1], rel=0.3)


def test_lines_at_many_rows_are_the_maximum_of_the_likelihood():
    table, y, *_ = amounts(3000)
    found = DistributionalSpline([Linear("x")], Gamma()).fit(table[["x"]], y)

    def deviance(b):
        return -Gamma().log_density(y, *np.exp(b[:2, None] + np.outer(b[2:], table.x))).sum()

    best = minimize(deviance, np.zeros(4))
    assert found.log_likelihood_ == pytest.approx(-best.fun, abs=0.02)
    assert_allclose(found.summary().tables["Coefficients"]["estimate"], best.x[2:], atol=0.01)


def test_a_family_of_ones_own_is_smoothed_summarized_and_saved():
    table, y, mean, shape = amounts(2000)
    model = DistributionalSpline([Spline("x")], Gamma()).fit(table, y)
    limits = model.predict_parameters_interval(table)
    for (low, high), truth in (limits["mean"].T, mean), (limits["shape"].T, shape):
        assert np.mean((low < truth) & (truth < high)) > 0.85
        assert np.median(np.log(high / low)) < 0.3
    assert model.term_names_.tolist() == ["x", "shape: x"]
    assert model.term_df_[0] > 5 > 2 > model.term_df_[1]
    assert "link of shape" in str(model.summary()) and model.term_pvalues_.max() < 1e-6
    twin = pickle.loads(pickle.dumps(model))
    assert_array_equal(twin.predict_interval(table), model.predict_interval(table))


def test_a_family_of_ones_own_takes_many_levels_and_dask():
    table, y, mean, _ = amounts(6000, levels=600)
    model = DistributionalSpline(
        {"mean": [Spline("x"), Factor("g", random=True)], "shape": [Spline("x")]}, Gamma()
    )
    expected = model.fit(table, y).predict(table, return_std=True)
    assert model.random_std_["g"] == pytest.approx(0.3, abs=0.03)
    assert np.std(np.log(expected[0] / mean)) < 0.13
    parts = dd.from_pandas(table.assign(y=y), 3)
    assert_allclose(model.fit(parts[["x", "g"]], parts.y).predict(table, True), expected, rtol=0.01)


@pytest.mark.parametrize("levels", [5, 900])
def test_the_first_parameter_takes_a_constraint(levels):
    table, y, *_ = amounts(2700, levels)
    group = Factor("g", random=True)
    terms = {"mean": [Spline("x", constraint="decreasing"), group], "shape": [Spline("x"), group]}
    with pytest.warns(ConstraintWarning):
        model = DistributionalSpline(terms, Gamma()).fit(table, y)
    curve = model.predict(pd.DataFrame({"x": np.linspace(0, 1, 99), "g": 0}))
    assert np.diff(curve).max() < 1e-9 and curve[0] > 3 * curve[-1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("terms", [None, dict.fromkeys(Student.links)], ids=["constant", "curve"])
def test_a_shape_without_a_finite_estimate_leaves_the_rest_sound(seed, terms):
    rng = np.random.default_rng(seed)
    x = rng.random((150, 1))
    y = 100 * np.sin(6 * x[:, 0]) + rng.normal(0, 30, 150)
    model, plain = (
        DistributionalSpline(terms, Student()).fit(x, y),
        DistributionalSpline().fit(x, y),
    )
    (mean, std), (expected, error) = (each.predict(x, return_std=True) for each in (model, plain))
    assert np.mean(np.abs(mean - expected) / error) < 0.5
    assert np.median(std / error) == pytest.approx(1, abs=0.15)
    assert inference.leverage(model, x, y).sum() == pytest.approx(model.df_, abs=2.5)


def test_prediction_intervals_cover_where_the_noise_is_least_and_greatest():
    model, rng = DistributionalSpline().fit(X, Y), np.random.default_rng(0)
    new = np.sin(6 * AT) + rng.normal(size=(5, 4000)) * np.exp(np.cos(4 * AT) - 1.5)
    low, high = model.predict_interval(AT, 0.9, "prediction").T[:, :, None]
    assert_allclose(np.mean((low < new) & (new < high), axis=1), 0.9, atol=0.06)


def test_inference_plots_and_exports_read_it():
    model = DistributionalSpline().fit(X, Y)
    assert_allclose(sum(inference.explain(model, AT).values()), model.predict(AT))
    assert inference.leverage(model, X).sum() == pytest.approx(model.df_, rel=0.01)
    assert inference.term_test(model, X, Y, "scale: x0").pvalue == 0.001
    low, high = inference.bootstrap_interval(model, X, Y, AT, n_resamples=39).T
    assert_allclose(high - low, np.diff(model.predict_interval(AT))[:, 0], rtol=0.5)
    assert len(plotting.TermsDisplay.from_estimator(model, X, Y).panels) == 2
    assert np.std(
        plotting.ResidualDisplay.from_estimator(model, X, Y).standardized
    ) == pytest.approx(1, abs=0.03)
    assert to_onnx(model).graph.output[0].name == "prediction"
    tables = term_tables(model, {0: AT[:, 0]})
    scale = tables["scale: intercept"]["relativity"][0] * np.array(
        tables["scale: x0"]["relativity"]
    )
    assert_allclose(scale, model.predict_parameters(AT)["scale"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"family": "cauchy"}, "family"),
        ({"terms": {"spread": []}}, "the parameters are"),
        ({"terms": {"scale": [Offset(0)]}}, "Only the first parameter"),
        ({"family": Gamma()}, "not finite at some y"),
    ],
)
def test_what_cannot_be_fitted_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        DistributionalSpline(**parameters).fit(X, Y)
