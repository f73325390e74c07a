"""Wahba (1990): the power of three tests (section 6.3), and an additive model (section 11.3)."""

import argparse
import warnings

import numpy as np

from splinesk import AdditiveSpline, SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import SmoothingWarning
from splinesk.inference import null_space_test

STATISTICS = ("lmp", "gcv", "gml")


def spectrum(kind, X, null_dim):
    """The kernel's eigenvalues beyond the null space, scaled to sum to n, and their vectors."""
    # With a noise variance of 1, the posterior covariance at the data is the influence matrix.
    model = kind(df=10, noise_variance=1).fit(X, X[:, 0] ** 2)
    shrinkage, vectors = np.linalg.eigh(model.predict(X, return_cov=True)[1])
    shrinkage, vectors = shrinkage[::-1][null_dim:], vectors[:, ::-1][:, null_dim:]
    values = shrinkage / (1 - shrinkage)
    return values * len(X) / values.sum(), vectors


def power(label, kind, X, pattern, draws):
    """`pattern` holds the leading coordinates of a fixed signal; None is a draw from the prior."""
    rng, n = np.random.default_rng(0), len(X)
    values, vectors = spectrum(kind, X, null_dim=1 + X.shape[1])
    noise = rng.standard_normal((draws, n))  # the same at each signal-to-noise ratio
    if pattern is None:
        signal = rng.normal(0, np.sqrt(values), (draws, len(values))) @ vectors.T
    else:
        signal = vectors[:, : len(pattern)] @ pattern * np.sqrt(n / len(pattern))
    model = kind().fit(X, noise[0])  # a test takes only the settings from it
    nulls = {s: null_space_test(model, X, noise[0], s, 9999).null_distribution for s in STATISTICS}
    if pattern is None:
        for name, book in {"gcv": 58.1, "gml": 62.8}.items():
            ours = 100 * np.mean(nulls[name] < 1e-9)
            print(f"null {name} statistic is zero: book {book}%, ours {ours:.1f}%")
    for ratio in (0.2, 0.3, 0.4):
        cells = []
        for name, null in nulls.items():
            found = [
                null_space_test(model, X, y, name, 1).statistic for y in ratio * signal + noise
            ]
            cells.append(f"{name} {np.mean(found > np.quantile(null, 0.95)):4.0%}")
        print(f"power, {label:16} S/N {ratio}: ", "  ".join(cells))


def additive(draws):
    rng, rows = np.random.default_rng(0), []
    for X in rng.random((draws, 100, 4)):
        _, b, c, d = X.T
        truth = 10 * np.sin(np.pi * b) + np.exp(3 * c)
        truth += 1e6 * d**11 * (1 - d) ** 6 + 1e4 * d**3 * (1 - d) ** 10
        model = AdditiveSpline().fit(X, rng.normal(truth))
        rows.append([model.gcv_, np.mean((model.predict(X) - truth) ** 2), model.term_df_[0]])
    names = ["GCV score: book 1.409,", "mean squared error: book 0.235,", "df of the idle term:"]
    for name, (low, median, high) in zip(names, np.quantile(rows, [0.05, 0.5, 0.95], axis=0).T):
        print(f"{name} ours {median:.3f} (5% to 95%: {low:.3f} to {high:.3f})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=150)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", SmoothingWarning)
    line = np.arange(1, 101)[:, None] / 100
    square = np.array([(i, j) for i in range(1, 13) for j in range(1, 13)]) / 12
    power("random curve", SmoothingSpline, line, None, draws)
    power("smooth curve", SmoothingSpline, line, [1, 1, -1, 1], draws)
    power("smooth surface", ThinPlateSpline, square, [1, 1, 1], draws)
    additive(draws)
