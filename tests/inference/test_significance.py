"""Tests of the null space and of single terms."""

import numpy as np
import pytest
from scipy import linalg, stats
from support.dense import monomials, wiener_kernel
from support.samples import curve, surface

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline
from splinesk.inference import null_space_test, term_test
from splinesk.terms import Linear, Spline


@pytest.mark.parametrize("name", ["lmp", "gcv", "gml"])
def test_statistics_match_the_books_formulas(name):
    x, y, _ = curve(noise=1.5)
    Q = linalg.null_space(monomials(x, 2).T)
    values, vectors = np.linalg.eigh(Q.T @ wiener_kernel(x, x, 2) @ Q)
    z = (vectors.T @ Q.T @ y) ** 2
    shrink = 1 / (1 + np.outer(values, np.geomspace(1e-2, 1e6, 3000)))
    expected = {
        "lmp": z @ values / z.sum() / values.mean(),
        "gcv": -np.log((z @ shrink**2 / shrink.mean(axis=0) ** 2).min() / z.sum()),
        "gml": -np.log((z @ shrink / stats.gmean(shrink)).min() / z.sum()),
    }[name]
    result = null_space_test(SmoothingSpline().fit(x, y), x, y, name)
    assert result.statistic == pytest.approx(expected, abs=1e-4)


def test_null_p_values_are_uniform():
    rng, x = np.random.default_rng(0), curve(30)[0]
    model = SmoothingSpline(df=4).fit(x, x)
    p = [
        null_space_test(model, x, x + rng.normal(size=30), "lmp", 99, i).pvalue for i in range(200)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_a_linear_terms_test_is_the_t_test():
    X, _, _, _ = surface()
    y = X[:, 0] + np.random.default_rng(0).normal(size=90) * 3
    model = AdditiveSpline([Linear(0), Linear(1)]).fit(X, y)
    table = model.summary().tables["Coefficients"]
    expected = 2 * stats.t.sf(abs(table["estimate"][0]) / table["std error"][0], 87)
    assert term_test(model, X, y, 0, n_simulations=20_000).pvalue == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_term_test_tells_real_terms_from_noise(family):
    rng = np.random.default_rng(0)
    X = rng.random((400, 3))
    y = rng.poisson(np.exp(1 + 0.5 * np.cos(4 * np.pi * X[:, 0]) + X[:, 1]))
    model = PenalizedGLM([Spline(j) for j in range(3)], family).fit(X, y)
    p = [term_test(model, X, y, name).pvalue for name in model.term_names_]
    assert p[0] == p[1] == 0.001
    assert p[2] > 0.05
    with pytest.raises(ValueError, match="has no term"):
        term_test(model, X, y, "age")
