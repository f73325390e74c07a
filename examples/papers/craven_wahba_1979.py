"""Craven and Wahba (1979): the inefficiencies of Table 1, and estimates of the derivative.

An inefficiency is a fit's mean squared error over the least that any lam gives on that sample.
"""

import argparse
import warnings

import numpy as np
from scipy.stats import beta

from splinesk import SmoothingSpline
from splinesk.exceptions import SmoothingWarning

EXAMPLES = {  # mixtures of beta densities: weight, p, q
    "I": [(0.2, 4, 15), (0.7, 5, 7), (0.1, 12, 5)],
    "II": [(0.4, 12, 7), (0.6, 4, 11)],
    "III": [(0.5, 10, 30), (0.2, 20, 20), (0.3, 30, 10)],
}
TABLE_1 = {  # GCV, unbiased risk and discrepancy, each from one sample
    ("I", 0.1): (1.01, 1.00, 1.21),
    ("II", 0.1): (1.04, 1.10, 1.14),
    ("III", 0.1): (1.42, 1.01, 2.02),
    ("I", 0.01): (1.02, 1.06, 2.38),
    ("II", 0.01): (1.01, 1.04, 1.07),
    ("III", 0.01): (1.22, 1.00, 2.06),
    ("II", 0.001): (1.12, 1.04, 1.97),
}
x = np.arange(50) / 50


def g(example, t):
    return sum(w * beta.pdf(t, p, q) for w, p, q in EXAMPLES[example])


def influence(lam):
    """With a noise variance of 1, the posterior covariance at the data is the influence matrix."""
    return SmoothingSpline(lam=lam, noise_variance=1).fit(x, x).predict(x, return_cov=True)[1]


def inefficiency(estimate, candidates, truth):
    error = np.mean((estimate - truth) ** 2)
    return error / min(error, np.mean((candidates - truth) ** 2, axis=1).min())


def main(draws):
    smoothers = np.array([influence(lam) for lam in np.logspace(-12, -3, 82)])
    # A spline interpolates its own fitted values, so its slopes are linear in them.
    to_slopes = np.array([SmoothingSpline(lam=0).fit(x, unit).derivative(x) for unit in np.eye(50)])
    rng = np.random.default_rng(0)
    print("Inefficiency: paper / our median (our 90th percentile)")
    print(f"{'':10}{'GCV':>20}{'unbiased risk':>20}{'discrepancy':>20}  derivative  its error")
    for (example, sigma), paper in TABLE_1.items():
        truth, slope = g(example, x), (g(example, x + 1e-6) - g(example, x - 1e-6)) / 2e-6
        models = [SmoothingSpline()] + [
            SmoothingSpline(criterion=name, noise_variance=sigma**2)
            for name in ("ubr", "discrepancy")
        ]
        rows = []
        for y in rng.normal(truth, sigma, (draws, len(x))):
            fits = smoothers @ y
            row = [inefficiency(model.fit(x, y).predict(x), fits, truth) for model in models]
            estimate = models[0].derivative(x)
            error = np.linalg.norm(estimate - slope) / np.linalg.norm(slope)
            rows.append([*row, inefficiency(estimate, fits @ to_slopes, slope), error])
        median, high = np.quantile(rows, [0.5, 0.9], axis=0)
        cells = "".join(f"  {a:.2f} / {b:.2f} ({c:.2f})" for a, b, c in zip(paper, median, high))
        print(f"{example:3} {sigma:<6}{cells}{median[3]:12.2f}{median[4]:11.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    warnings.simplefilter("ignore", SmoothingWarning)  # with little noise GCV ends on the bound
    main(parser.parse_args().draws)
