"""Bootstrap intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from support.dense import dense_curve
from support.samples import curve, surface
from support.zoo import every_case

import splinesk as sk
from splinesk import SmoothingSpline, ThinPlateSpline
from splinesk.inference import bootstrap_interval, null_space_test
from splinesk.noise import AR1, Sources, Varying
from splinesk.solvers.spectral.decompositions import Tridiagonal
from splinesk.terms import Linear


@pytest.mark.parametrize("method", ["parametric", "residual"])
def test_bootstrap_at_a_fixed_lam_has_the_known_spread(method):
    x, y, w = curve()
    model, A = SmoothingSpline(lam=1e-5).fit(x, y, w), dense_curve(x, y, 1e-5, w=w).A
    low, high = bootstrap_interval(
        model, x, y, level=0.8, method=method, n_resamples=300, sample_weight=w
    ).T
    std = np.sqrt(model.noise_variance_ * (A**2 / w).sum(axis=1))
    assert np.mean((high - low) / (2 * stats.norm.ppf(0.9) * std)) == pytest.approx(1, abs=0.06)
    assert_allclose(((low + high) / 2 - A @ A @ y) / std, 0, atol=0.35)


def test_bootstrap_decomposes_once_and_ignores_n_jobs(monkeypatch, capsys):
    X, y, _, new = surface()
    model, calls, decompose = ThinPlateSpline().fit(X, y), [], Tridiagonal.of
    monkeypatch.setattr(Tridiagonal, "of", lambda matrix: calls.append(1) or decompose(matrix))
    limits = bootstrap_interval(model, X, y, new, n_resamples=20, verbose=True)
    assert len(calls) == 1
    assert "20 of 20" in capsys.readouterr().out
    assert_allclose(bootstrap_interval(model, X, y, new, n_resamples=20, n_jobs=2), limits)


@every_case()
def test_the_bootstrap_brackets_and_the_null_test_rejects_for_every_model(case):
    X, y, w = case.data()
    model = case.model().fit(X, y, w)
    low, high = bootstrap_interval(model, X, y, sample_weight=w, n_resamples=9).T
    assert np.mean((low < model.predict(X)) & (model.predict(X) < high)) > 0.7
    if case.is_indirect:
        with pytest.raises(ValueError, match="No test is offered"):
            null_space_test(model, X, y, sample_weight=w)
    else:
        assert null_space_test(model, X, y, n_simulations=99, sample_weight=w).pvalue == 0.01


def series(rng, n=300):
    return lfilter([0.6], [1, -0.8], rng.normal(size=n + 50))[50:]


@pytest.mark.parametrize("method", ["parametric", "residual"])
@pytest.mark.parametrize(
    "options",
    [
        {"noise": "ar1"},
        {"noise": Sources(1)},
        {"noise": Sources(1, correlations={0: AR1(0.8)})},
        {"noise": Varying([Linear(0)])},
        {"noise": [Varying([Linear(0)]), "ar1"]},
        {"loss": "student_t"},
    ],
    ids=str,
)
def test_the_bootstrap_of_a_line_under_a_noise_model_has_the_width_of_the_posterior(
    options, method
):
    rng = np.random.default_rng(0)
    X = np.c_[np.linspace(0, 1, 300), np.arange(300) // 150]
    y = X[:, 0] + series(rng) * 4 ** X[:, 0] + rng.standard_t(3, 300) / 10
    model = sk.AdditiveSpline([Linear(0)], **options).fit(X, y)
    limits = bootstrap_interval(model, X, y, X[::99], method=method, n_resamples=119, level=0.8)
    assert_allclose(np.diff(limits), np.diff(model.predict_interval(X[::99], 0.8)), rtol=0.3)
