"""The choice of a penalty that varies along x, and the fit that results."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splinesk import SmoothingSpline
from splinesk.fitting.adaptive import adapted
from splinesk.fitting.adaptive_search import Likelihood
from splinesk.inference import bootstrap_interval, leverage
from splinesk.problems.prepare import prepare
from splinesk.selection.criteria import Criterion
from splinesk.solvers.state_space import Intensity

GRID = np.linspace(-0.1, 1.1, 61)


def peak(x):
    return np.sin(3 * x) + 2 * np.exp(-2000 * (x - 0.6) ** 2)


def sample(n=300, truth=peak, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, rng.normal(truth(x), 0.2)


def problem_of(x, y, **parameters):
    model = SmoothingSpline(adaptive=True, **parameters)
    data = model._read_data(x, y, None)
    return prepare(model._specification(data), data)


def error(model, x, truth=peak):
    return np.sqrt(np.mean((model.predict(x) - truth(x)) ** 2))


@pytest.fixture(scope="module")
def model():
    return SmoothingSpline(adaptive=True).fit(*sample())


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("variance", [None, 0.05])
def test_the_score_matches_finite_differences(order, variance):
    smoother = problem_of(*sample(60), order=order).pooled().smoother
    likelihood = Likelihood(smoother, -4.0 * order, 60, Criterion(variance=variance))
    nodes, logs = np.array([0, 0.2, 0.55, 0.6, 1]), np.array([0, -1, 3, 2, -2.0])

    def deviance(change):
        return likelihood.at(Intensity(nodes, logs + change)).deviance

    slopes = [(deviance(step) - deviance(-step)) / 2e-4 for step in 1e-4 * np.eye(5)]
    assert_allclose(-2 * likelihood.at(Intensity(nodes, logs)).score, slopes, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("order", "n"), [(1, 500), (2, 20_000), (3, 500), (4, 500), ("auto", 300)])
def test_a_narrow_peak_is_fitted_better(order, n):
    x, y = sample(n)
    plain, varied = (SmoothingSpline(order, adaptive=flag).fit(x, y) for flag in (False, True))
    assert error(varied, x) < 0.8 * error(plain, x)
    assert varied.penalty_profile([0.6]) < varied.penalty_profile([0.2, 0.9]).min() / 10


@pytest.mark.parametrize(
    "data",
    [
        sample(truth=lambda x: np.sin(6 * x)),
        sample(truth=np.zeros_like),
        sample(8),
        (GRID, 2 * GRID),
        (GRID, np.ones_like(GRID)),
    ],
    ids=["sine", "noise", "tiny", "line", "constant"],
)
def test_an_even_curve_gets_the_plain_fit(data):
    plain, varied = (SmoothingSpline(adaptive=flag).fit(*data) for flag in (False, True))
    assert_array_equal(varied.predict(GRID, return_std=True), plain.predict(GRID, return_std=True))
    for fit in plain, varied:
        assert_array_equal(fit.penalty_profile(GRID), np.full(len(GRID), plain.lam_))


def test_the_fit_minimizes_the_objective_that_its_profile_states(model):
    x, y = sample()
    knots = np.sort(x)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    u = (knots[:-1, None] + np.outer(np.diff(knots), (nodes + 1) / 2)).ravel()
    du, lam = np.outer(np.diff(knots), weights / 2).ravel(), model.penalty_profile(u)
    for k in 3, 20:  # the objective is flat in the direction sin(kx)
        penalty = du @ (lam * model.derivative(u, 2) * -(k**2) * np.sin(k * u))
        assert penalty == pytest.approx(np.mean((y - model.predict(x)) * np.sin(k * x)), rel=1e-7)
    assert np.average(lam**-0.25, weights=du) == pytest.approx(model.lam_**-0.25)


@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_units_and_copies_change_nothing(model):
    x, y = sample()
    expected = model.predict(GRID, return_std=True)
    tiny = SmoothingSpline(adaptive=True).fit(1e6 * x, 1e-14 * y, np.full(len(x), 1e6))
    assert_allclose(1e14 * np.array(tiny.predict(1e6 * GRID, return_std=True)), expected, 1e-6)
    copied = SmoothingSpline(adaptive=True).fit(np.r_[x, x], np.r_[y, y])
    assert_allclose(copied.predict(GRID, return_std=True), expected, 1e-6)
    assert SmoothingSpline(adaptive=True).fit(x, y + 1e9).df_ == pytest.approx(model.df_, 1e-4)


@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_lam_or_df_sets_the_level_of_the_same_shape(model):
    x, y = sample()
    given = SmoothingSpline(adaptive=True, lam=model.lam_).fit(x, y)
    assert_allclose(given.predict(GRID), model.predict(GRID))
    given = SmoothingSpline(adaptive=True, df=20).fit(np.r_[x, x], np.r_[y, y])
    assert given.df_ == pytest.approx(20)
    assert_allclose(*(fit.penalty_profile(GRID) / fit.lam_ for fit in (given, model)), 1e-6)


def test_a_solved_problem_keeps_its_shape_as_a_linear_smoother():
    x, y = sample()
    solution = adapted(problem_of(x, y))
    problem = solution.problem
    fixed = problem.model.with_smoothing(lam=solution.penalties.lam[0])

    def residuals(values):
        return problem.with_data(fixed, replace(problem.data, y=values)).solve().solved.residuals

    assert_allclose(residuals(y), solution.solved.residuals, atol=1e-10)
    assert_allclose(residuals(y + x**3), residuals(y) + residuals(x**3), atol=1e-10)
    other = problem.with_data(fixed, problem_of(*sample(200, seed=1)).data).solve()
    assert other.pooled.smoother.intensity is problem.shape.intensity
    assert adapted(problem).df == pytest.approx(solution.df)


def test_the_shape_is_charged_for_but_is_no_part_of_the_leverage(model):
    x, y = sample()
    hat = leverage(model, x)
    assert hat.sum() == pytest.approx(model.df_)
    variance = model.predict(x, return_std=True)[1] ** 2 / model.noise_variance_
    assert (variance > hat).all()
    charged = len(x) * (1 - np.sqrt(np.mean((y - model.predict(x)) ** 2) / model.gcv_))
    assert charged > model.df_ + 1
    assert variance.sum() > charged


def test_the_curve_serves_every_method(model):
    mean, std = model.predict(GRID, return_std=True)
    assert_allclose(np.diag(model.predict(GRID, return_cov=True)[1]), std**2)
    assert_allclose(model.sample_y(GRID, 4000).std(axis=1), std, rtol=0.06)
    curve = model.to_scipy()
    assert_allclose(curve(GRID), mean, atol=1e-9)
    assert model.integrate(0.1, 0.7) == pytest.approx(curve.integrate(0.1, 0.7))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(GRID, True), (mean, std))
    assert model.summary().facts["largest / least penalty"] > 100


def test_the_bootstrap_adapts_too(model):
    plain = SmoothingSpline().fit(*sample())
    flat = np.linspace(0.1, 0.4, 20)
    widths = [
        np.diff(bootstrap_interval(fit, *sample(), flat, n_resamples=8)).mean()
        for fit in (model, plain)
    ]
    assert widths[0] < 0.6 * widths[1]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"period": 1}, "Drop the period"),
        ({"constraint": "increasing"}, "Drop the constraint"),
        ({"n_basis": 20}, "n_basis='auto'"),
        ({"adaptive": "yes"}, "True or False"),
    ],
)
def test_other_solvers_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        SmoothingSpline(**{"adaptive": True} | parameters).fit(*sample())


def test_dask_is_refused():
    array = pytest.importorskip("dask.array")
    x, y = map(array.from_array, sample())
    with pytest.raises(ValueError, match="adaptive=True needs all the rows"):
        SmoothingSpline(adaptive=True).fit(x[:, None], y)
