"""How often `term_pvalues_` falls below 0.05 for terms that are truly zero, in percent.

Run as `python examples/simulations/term_pvalues.py --draws 1000`. The tables are in
docs/calibration.md.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import splinesk as sk
from splinesk.terms import Effect, Factor, Linear, Spline, Tensor

ROWS = 300
# Only `signal` has an effect. Each of the other terms is a true null.
TERMS = {
    "spline": Spline("a"),
    "linear": Linear("b"),
    "factor": Factor("f"),
    "random effect": Factor("g", random=True),
    "`Effect`": Effect("c"),
    "interaction": Tensor(Spline("signal"), Spline("a")),
}
MODEL = [Spline("signal"), *TERMS.values()]
NOISE = {
    "gaussian": lambda rng, eta: eta + rng.normal(size=len(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(0.5 + eta)),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "heavy": lambda rng, eta: eta + rng.standard_t(3, len(eta)),
}


def draw(seed, noise):
    """Uniform columns with rank correlations near 0.3, and factors of 4 and 15 levels."""
    rng = np.random.default_rng(seed)
    normal = np.sqrt(0.7) * rng.normal(size=(ROWS, 4)) + np.sqrt(0.3) * rng.normal(size=(ROWS, 1))
    X = pd.DataFrame(ndtr(normal), columns=["signal", "a", "b", "c"])
    X["f"], X["g"] = (pd.Categorical(rng.integers(count, size=ROWS)) for count in (4, 15))
    return X, NOISE[noise](rng, np.sin(2 * np.pi * X.signal.to_numpy()))


def of_terms(model):
    return lambda X, y: dict(zip(TERMS, model.fit(X, y).term_pvalues_[1:], strict=True))


def of_partial_spline(X, y):
    """The effect is taken out again, so that the exact spline is a true null."""
    y = y - np.sin(2 * np.pi * X.signal)
    return dict(zip(TERMS, sk.PartialSpline().fit(X[["a", "b", "f"]], y).term_pvalues_))


def of_search(X, y):
    """A column that the search leaves out counts as not rejected."""
    model = sk.SplineRegressor(interactions=[("signal", "a")]).fit(X, y)
    found = dict(zip(model.term_names_, model.term_pvalues_))
    names = {"random effect": "g", "`Effect`": "c", "interaction": "signal:a"}
    return {label: found.get(name, 1.0) for label, name in names.items()}


CASES = {
    "Gaussian": ("gaussian", of_terms(sk.AdditiveSpline(MODEL))),
    "Poisson": ("poisson", of_terms(sk.PenalizedGLM(MODEL, "poisson"))),
    "binomial": ("binomial", of_terms(sk.PenalizedGLM(MODEL, "binomial"))),
    "partial": ("gaussian", of_partial_spline),
    "select": ("gaussian", of_terms(sk.AdditiveSpline(MODEL, select=True))),
    "robust": ("heavy", of_terms(sk.AdditiveSpline(MODEL, loss="student_t"))),
    "searched": ("gaussian", of_search),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=200_000, help="of the first draw")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"| Model | Draws | {' | '.join(TERMS)} |\n{'|---' * (len(TERMS) + 2)}|")
    for name in options.cases:
        noise, pvalues = CASES[name]
        seeds = range(options.seed, options.seed + options.draws)
        found = pd.DataFrame([pvalues(*draw(seed, noise)) for seed in seeds])
        assert found.notna().all(axis=None)
        sizes = (f"{100 * (found[t] < 0.05).mean():.1f}" if t in found else "" for t in TERMS)
        print(f"| {name} | {options.draws:,} | {' | '.join(sizes)} |", flush=True)


if __name__ == "__main__":
    main()
