"""The state-space solver with an intensity that varies, against a dense Gaussian process."""

from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splinesk.bases.functionals import Functionals
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space import Intensity, StateSpace

INTENSITY = Intensity(np.array([0.0, 0.3, 0.5, 1.0]), np.array([-2.0, 3.0, 0.5, -1.0]))
ORDERS = [1, 2, 3, 4]


def algebra_of(order, n=37):
    rng = np.random.default_rng(0)
    x = np.r_[0, np.sort(rng.random(n - 2)), 1]
    y = rng.normal(np.sin(7 * x), 0.2)
    sites = Sites(x[:, None], rng.uniform(0.5, 2, n), y[None], np.zeros((1, 1)))
    return StateSpace(sites, order, intensity=INTENSITY), -2.0 - 3 * order


def dense(smoother, rho, new, derivative):
    """The posterior of a derivative (-1: the integral from -0.5), by quadrature of white noise."""
    m, sites = smoother.null_dim, smoother.sites
    x, y = sites.points[:, 0], sites.values[0]
    edges = np.unique(np.r_[-0.5, x, new])
    nodes, weights = np.polynomial.legendre.leggauss(m + 1)
    u = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
    gap = np.clip(np.searchsorted(x, u) - 1, 0, len(x) - 2)
    intensity = np.exp(np.interp((x[gap] + x[gap + 1]) / 2, INTENSITY.nodes, INTENSITY.logs))
    sd = np.sqrt(np.outer(np.diff(edges), weights / 2).ravel() * intensity / np.exp(rho))

    def design(t, j):
        def power(lag, p):
            return (lag > 0) * lag**p / factorial(p) if p >= 0 else 0 * lag

        free = [power(t + 0.5, p - j) for p in range(m)]
        return np.column_stack([*free, power(t[:, None] - u, m - 1 - j) * sd])

    root = np.sqrt(sites.weight)
    q, r = np.linalg.qr(np.vstack([design(x, 0) * root[:, None], np.eye(m + len(u))[m:]]))
    factor = np.linalg.solve(r.T, design(new, derivative).T).T
    return factor @ (q[: len(x)].T @ (root * y)), factor @ factor.T


@pytest.mark.parametrize("order", ORDERS)
def test_the_posterior_matches_between_and_beyond_the_knots(order):
    smoother, rho = algebra_of(order)
    posterior = smoother.smooth(rho).posterior
    new = np.r_[-0.2, -0.05, 0.11, 0.111, smoother.sites.points[[0, 20, -1], 0], 0.77, 1.1, 1.3]
    for derivative in range(order):
        mean, covariance = dense(smoother, rho, new, derivative)
        functionals = Functionals(new[:, None], derivative)
        assert_allclose(posterior.mean(functionals)[0], mean, rtol=1e-8)
        assert_allclose(posterior.variance(functionals), np.diag(covariance), rtol=1e-8)
        assert_allclose(posterior.covariance(functionals), covariance, rtol=1e-7, atol=1e-9)
    mean, covariance = dense(smoother, rho, new, -1)
    areas, contrast = Functionals.integral(new[:-1, None], new[1:, None]), np.diff(np.eye(10), 1, 0)
    assert_allclose(posterior.mean(areas)[0], contrast @ mean, rtol=1e-8)
    assert_allclose(posterior.covariance(areas), contrast @ covariance @ contrast.T, atol=1e-9)


@pytest.mark.parametrize("order", ORDERS)
def test_every_route_to_the_sums_matches(order):
    smoother, rho = algebra_of(order)
    sites = smoother.sites
    y, weight = sites.values[0], sites.weight
    fitted, covariance = dense(smoother, rho, sites.points[:, 0], 0)
    shares = np.linalg.eigvalsh(np.sqrt(np.outer(weight, weight)) * covariance)
    quad, rss = weight @ (y * (y - fitted)), weight @ (y - fitted) ** 2
    df, logdet = shares.sum(), -np.log(1 - shares[:-order]).sum()
    grams, balance = smoother.grams(np.array([rho])), smoother.balance(rho)
    found = [part.item() for part in (grams.quad, grams.rss, grams.df, grams.logdet)]
    assert_allclose(found, [quad, rss, df, logdet], rtol=1e-8)
    assert_allclose([part.item() for part in smoother._direct(rho)[:3]], [quad, rss, df], rtol=1e-8)
    found = [balance.quad, balance.logdet, balance.df.sum()]
    assert_allclose(found, [quad, logdet, df - order], rtol=1e-8)


def test_the_coarsest_stand_in_is_small_and_faithful():
    smoother, rho = algebra_of(2, n=20_000)
    coarse = smoother.coarsest(rho - 6)
    assert len(coarse.sites) < 4000
    full, rough = smoother.balance(rho), coarse.balance(rho)
    assert rough.quad == pytest.approx(full.quad, abs=0.01)  # a quarter of the noise variance
    assert rough.logdet == pytest.approx(full.logdet, abs=0.1)
