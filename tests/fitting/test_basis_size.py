"""How the basis grows, and when it stops."""

import re

import numpy as np
import pytest
from support.assertions import rms
from support.samples import SQUARE
from support.zoo import every_case

from splinesk import AdditiveSpline, PenalizedGLM, ThinPlateSpline, VectorSphericalSpline
from splinesk.exceptions import SmoothingWarning


@pytest.mark.parametrize("n", [500, 5000])
@pytest.mark.parametrize(("cycles", "trend", "noise"), [(20, 0, 0.05), (40, 30, 0.3)])
def test_the_basis_grows_to_fit_many_cycles(cycles, trend, noise, n):
    rng = np.random.default_rng(0)
    x = rng.random((n, 2))
    truth = np.sin(2 * np.pi * cycles * x[:, 0]) + trend * x[:, 0] ** 2 + np.exp(x[:, 1])
    model = AdditiveSpline().fit(x, truth + noise * rng.normal(size=n))
    assert rms(model.predict(x) - truth) < 1.4 * noise * np.sqrt(8 * cycles / n)


def test_a_basis_does_not_grow_after_clusters_that_the_criterion_leaves_alone(capsys):
    rng, cluster = np.random.default_rng(0), np.arange(12_000) // 12
    x, noise = rng.random(1000)[cluster], 0.35 * rng.normal(size=1000)[cluster]
    response = np.sin(6 * x) + noise + rng.normal(size=len(x))
    AdditiveSpline(df_cost=8, verbose=True).fit(x[:, None], response)
    sizes = re.findall(r"fitting ([\d,]+) basis", capsys.readouterr().out)
    assert int(sizes[-1].replace(",", "")) < 500


def test_growth_stops_early_for_overdispersed_counts_but_not_for_fast_cycles(monkeypatch):
    monkeypatch.setattr("splinesk.fitting.basis_size._OVERDISPERSED_SIZE", 30)
    rng, model = np.random.default_rng(0), PenalizedGLM(family="poisson")
    for x in np.arange(280.0)[:, None], np.repeat(np.arange(140.0), 8)[:, None]:
        eta = 7 + 0.5 * np.sin(2 * np.pi * x[:, 0] / 7)
        assert rms(model.fit(x, rng.poisson(np.exp(eta))).predict_link(x) - eta) < 0.04
    with pytest.warns(SmoothingWarning, match="scatters more"):
        model.fit(x, 5 * rng.poisson(np.exp(eta) / 5))


def test_a_perfect_fit_stops_the_growth():
    model = AdditiveSpline(interactions=[(0, 1)], select=True).fit(SQUARE, 2 * SQUARE[:, 0])
    assert model.summary().facts["basis functions"] < 100


@every_case(lambda case: case.prototype.n_basis != "all")
def test_ten_thousand_random_rows_give_the_truth_and_its_noise(case):
    rng = np.random.default_rng(0)
    X = rng.random((10_000, case.width))
    truth = case.model(lam=case.lam).fit(*case.data()).predict(X)
    model = case.model().fit(X, truth + rng.normal(0, 0.3, len(X)))
    assert rms(model.predict(X) - truth) < 0.05
    assert model.noise_variance_ == pytest.approx(0.09, rel=0.05)


def test_winds_warn_if_the_largest_basis_still_paid(monkeypatch):
    monkeypatch.setattr("splinesk.model.indirect.winds._DEGREES", [2, 9])
    X = np.random.default_rng(0).uniform([0, 0], [30, 30], (60, 2))
    y = np.sin(X / 4) + np.random.default_rng(1).normal(0, 0.05, X.shape)
    with pytest.warns(SmoothingWarning, match="largest automatic basis"):
        VectorSphericalSpline().fit(X, y)


def test_the_basis_grows_until_it_resolves_the_surface():
    rng = np.random.default_rng(0)
    X = rng.random((8000, 2))
    truth = np.sin(30 * X[:, 0]) * np.sin(25 * X[:, 1])
    model = ThinPlateSpline().fit(X, truth + 0.3 * rng.normal(size=len(X)))
    assert rms(model.predict(X) - truth) < 0.09
