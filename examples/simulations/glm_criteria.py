"""Unbiased risk against GML, for additive binomial and Poisson models.

The error is the Kullback-Leibler divergence of the fit from the truth, averaged over the rows.
"""

import argparse
import warnings

import numpy as np
from scipy.special import expit, kl_div

from splinesk import PenalizedGLM


def trial(rng, family, n):
    """For UBR and for GML on one sample: the error, and whether the fit warned."""
    X = rng.random((n, 4))  # the last column has no effect
    bumps = np.exp(-50 * (X[:, 1] - 0.3) ** 2) + 1.5 * np.exp(-100 * (X[:, 1] - 0.7) ** 2)
    eta = np.sin(2 * np.pi * X[:, 0]) + bumps + X[:, 2] - 1
    truth = expit(eta) if family == "binomial" else np.exp(eta)
    y = rng.binomial(1, truth) if family == "binomial" else rng.poisson(truth)
    results = []
    for criterion in ("ubr", "gml"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mean = PenalizedGLM(family=family, criterion=criterion).fit(X, y).predict(X)
        error = kl_div(truth, mean) + (kl_div(1 - truth, 1 - mean) if family == "binomial" else 0)
        results.append((error.mean(), bool(caught)))
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    draws = parser.parse_args().draws
    print("1000 x error; pairs are UBR, GML")
    print("family       n          mean         worst   UBR - GML  GML wins  warned")
    for family in ("binomial", "poisson"):
        for n in (200, 1000, 5000):
            rng = np.random.default_rng(n)
            errors, warned = np.transpose([trial(rng, family, n) for _ in range(draws)])
            ubr, gml = 1000 * errors
            print(
                f"{family:8} {n:5} {ubr.mean():6.2f} {gml.mean():6.2f} "
                f"{ubr.max():6.2f} {gml.max():6.2f} "
                f"{np.mean(ubr - gml):5.2f} +- {np.std(ubr - gml) / np.sqrt(draws):4.2f} "
                f"{np.mean(gml < ubr):7.0%} {warned[0].sum():4.0f} {warned[1].sum():3.0f}"
            )
