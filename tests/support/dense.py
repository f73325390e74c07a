"""The textbook solution, with dense matrices and no tricks (Wahba 1990, sections 1.3 and 1.5)."""

from math import comb, factorial

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import gamma, xlogy
from sklearn.preprocessing import PolynomialFeatures


class Dense:
    """Minimizes sum(w r^2) / sum(w) + lam c'Kc over f = T d + K c."""

    def __init__(self, K, T, y, lam, w=None):
        self.n, self.M = T.shape
        self.y, self.w = y, np.ones(self.n) if w is None else w
        self.penalty = lam * self.w.sum()
        zeros = np.zeros((self.M, self.M))
        self.system = np.block([[K + np.diag(self.penalty / self.w), T], [T.T, zeros]])
        self.A = self.weights(K, T)
        self.fitted = self.A @ y
        self.df = np.trace(self.A)
        self.rss = self.w @ (y - self.fitted) ** 2
        self.noise_variance = self.rss / (self.n - self.df)
        self.gcv = self.rss / self.w.sum() / (1 - self.df / self.n) ** 2

    def weights(self, cross, null):
        """The matrix that takes y to the estimates of some functionals."""
        return np.linalg.solve(self.system, np.c_[cross, null].T).T[:, : self.n]

    def mean(self, cross, null):
        return self.weights(cross, null) @ self.y

    def covariance(self, prior, cross, null):
        both = np.c_[cross, null]
        explained = both @ np.linalg.solve(self.system, both.T)
        return self.noise_variance / self.penalty * (prior - explained)

    def std(self, prior, cross, null):
        return np.sqrt(np.diag(self.covariance(prior, cross, null)))

    def score(self, name, variance=None, df_cost=1.0):
        n, total, residuals = self.n, self.w.sum(), self.y - self.fitted
        noise = None if variance is None else variance / self.w.mean()
        if name == "gcv":
            return self.rss / total / (1 - df_cost * self.df / n) ** 2
        if name == "loo":
            return self.w @ (residuals / (1 - np.diag(self.A))) ** 2 / total
        if name == "ubr":
            return self.rss / total + noise * (2 * df_cost * self.df / n - 1)
        if name == "discrepancy":
            return self.rss / total - noise
        if name == "match_variance":
            return self.noise_variance / self.w.mean() - noise
        eigenvalues = np.sort(np.linalg.eigvals(np.eye(n) - self.A).real)[self.M :]
        quad, logdet = self.w @ (self.y * residuals) / total, -np.log(eigenvalues).sum()
        if variance is None:
            return quad * np.exp(logdet / (n - self.M))
        return quad / noise + logdet / n


def wiener_kernel(s, t, m, ds=0, dt=0):
    """The integral of (s - u)_+^(m-1) (t - u)_+^(m-1) / (m-1)!^2 over u > 0, for s, t >= 0.

    `ds` and `dt` differentiate it; -1 integrates it from 0.
    """
    s, t, p, q = s[:, None], t[None, :], m - 1 - ds, m - 1 - dt
    low = np.minimum(s, t)
    terms = (
        comb(p, i) * comb(q, j) * (s - low) ** (p - i) * (t - low) ** (q - j)
        * low ** (i + j + 1) / (i + j + 1)
        for i in range(p + 1)
        for j in range(q + 1)
    )  # fmt: skip
    return sum(terms) / (factorial(p) * factorial(q))


def monomials(t, m, d=0):
    return np.column_stack([t ** (j - d) / factorial(j - d) if j >= d else 0 * t for j in range(m)])


def dense_curve(x, y, lam, m=2, w=None):
    return Dense(wiener_kernel(x, x, m), monomials(x, m), y, lam, w)


def curve_functionals(t, x, m, d=0):
    """The prior, cross and null matrices of the d-th derivative at t."""
    return wiener_kernel(t, t, m, d, d), wiener_kernel(t, x, m, d), monomials(t, m, d)


def thin_plate_kernel(s, t, m):
    """(2.4.10)"""
    d, r = s.shape[1], cdist(s, t)
    if 2 * m <= d:
        return xlogy(r**2, r)
    if (2 * m - d) % 2 == 0:
        size = 2 ** (2 * m - 1) * np.pi ** (d / 2) * gamma(m) * gamma(m - d / 2 + 1)
        return (-1) ** round(m - d / 2 + 1) / size * xlogy(r ** (2 * m - d), r)
    return gamma(d / 2 - m) / (4**m * np.pi ** (d / 2) * gamma(m)) * r ** (2 * m - d)


def polynomials(X, m):
    return PolynomialFeatures(int(np.ceil(m)) - 1).fit_transform(X)


def assert_matches(model, kernel, null, X, y, w, new, lam, tolerance=1e-7):
    """Compare a fitted model's whole posterior with that of `kernel(s, t)` and `null(s)`."""
    dense = Dense(kernel(X, X), null(X), y, lam, w)
    mean, covariance = model.predict(new, return_cov=True)
    expected = dense.covariance(kernel(new, new), kernel(new, X), null(new))
    assert_allclose(mean, dense.mean(kernel(new, X), null(new)), rtol=0, atol=tolerance)
    assert_allclose(covariance, expected, rtol=10 * tolerance, atol=tolerance)
    assert_allclose(model.predict(new, return_std=True)[1] ** 2, np.diag(expected), 10 * tolerance)
    assert_allclose([model.df_, model.gcv_], [dense.df, dense.gcv], rtol=tolerance)
    return dense


def cubic_kernel(s, t):
    """The cubic spline's kernel on [0, 1] (Craven and Wahba 1979, section 2)."""
    s, t, lag = s[:, None] - 0.5, t - 0.5, np.abs(s[:, None] - t) - 0.5
    return (s**2 - 1 / 12) * (t**2 - 1 / 12) / 4 - (lag**4 - lag**2 / 2 + 7 / 240) / 24
