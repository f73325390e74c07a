"""How often each test rejects a true null hypothesis at the 5% level."""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.special import expit, ndtr

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import SmoothingWarning
from splinesk.inference import null_space_test, term_test

STATISTICS = ("gml", "gcv", "lmp")
FAMILIES = {  # a response for each value of the linear predictor
    "gaussian": lambda rng, eta: rng.normal(eta, 0.5),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "negative_binomial": lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
    "gamma": lambda rng, eta: rng.gamma(2, np.exp(eta) / 2),
    "inverse_gaussian": lambda rng, eta: rng.wald(np.exp(eta), 4),
    # A Poisson number of exponential amounts has variance mean**1.5.
    "tweedie": lambda rng, eta: rng.gamma(rng.poisson(2 * np.exp(eta / 2)), np.exp(eta / 2) / 2),
}


def correlated(n):
    """Three uniform columns, from normal ones with correlation 0.7."""
    return ndtr(np.random.default_rng(0).multivariate_normal([0] * 3, 0.7 + 0.3 * np.eye(3), n))


def report(label, test, model, X, eta, draws, family="gaussian", statistics=("gml",)):
    rng = np.random.default_rng(list(label.encode()))
    ys = [FAMILIES[family](rng, eta) for _ in range(draws)]
    model.fit(X, ys[0])  # a test takes only the settings from the model, and fits each y afresh
    for statistic in statistics:
        pvalues = [
            test(model, X, y, statistic=statistic, n_simulations=99, random_state=seed).pvalue
            for seed, y in enumerate(ys)
        ]
        size = np.mean(np.array(pvalues) <= 0.05)
        error = np.sqrt(size * (1 - size) / draws)
        print(f"{label:35} {statistic} rejects {size:6.1%} +- {error:.1%} of {draws}")


def main(draws, n, families):
    X = correlated(n)
    plane = 0.5 + X[:, 0] - X[:, 1]
    curved = 0.5 + np.sin(2 * np.pi * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2  # the third has no effect
    third_term = partial(term_test, term=2)
    if not families:
        for case in [
            ("null_space_test curve", null_space_test, SmoothingSpline(), X[:100, 0], X[:100, 0]),
            (
                "null_space_test surface",
                null_space_test,
                ThinPlateSpline(),
                X[:100, :2],
                plane[:100],
            ),
            ("term_test additive", third_term, AdditiveSpline(), X, curved),
        ]:
            report(*case, draws, statistics=STATISTICS)
    for family in families or FAMILIES:
        model = PenalizedGLM(family=family)
        report(f"null_space_test {family}", null_space_test, model, X, plane, draws, family)
        report(f"term_test {family}", third_term, model, X, curved, draws, family)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--rows", type=int, default=200, help="of the additive models")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, help="run only these GLMs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SmoothingWarning)
    main(options.draws, options.rows, options.families)
