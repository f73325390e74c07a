"""Time and memory at each usual size and at ten times it; a monotone fit; and a long term.

python examples/benchmarks/scaling.py
"""

import tracemalloc
import warnings

import numpy as np
from cases import CASES
from contenders import timed
from report import duration

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLM,
    SmoothingSpline,
    ThinPlateSpline,
)

MODELS = [
    (SmoothingSpline(), "curve", 100_000),
    (SmoothingSpline(), "curve", 1_000_000),
    (PartialSpline(), "additive", 100_000),
    (ThinPlateSpline(n_basis="all"), "surface", 600),
    (ThinPlateSpline(n_basis=200), "surface", 100_000),
    (AdditiveSpline(), "additive", 1_000_000),
    (PenalizedGLM(family="binomial"), "binomial", 1_000_000),
]


def measure(model: object, X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Seconds, and the megabytes allocated beyond the data."""
    seconds = timed(lambda: model.fit(X, y), repeats=5, budget=10)[0]
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Model | n | At n | At 10 n | Time grows | Memory grows |\n|---|---|---|---|---|---|")
    for model, case, n in MODELS:
        small, large = (measure(model, *CASES[case].draw(size)) for size in (n, 10 * n))
        cells = [
            f"{duration(seconds)}, {megabytes:.0f} MB" for seconds, megabytes in (small, large)
        ]
        cells += [f"{b / a:.1f}" for a, b in zip(small, large)]
        print(f"| `{model!r}` | {n:,} | {' | '.join(cells)} |", flush=True)

    rng = np.random.default_rng(0)
    x = rng.random(100_000)
    y = np.tanh(20 * (x - 0.5)) + rng.normal(0, 0.3, len(x))
    free, held = (measure(SmoothingSpline(constraint=c), x, y)[0] for c in (None, "increasing"))
    print(f"\nA step on 100,000 rows: free {duration(free)}, increasing {duration(held)}.")

    X = rng.random((50_000, 3))
    truth = np.sin(600 * np.pi * X[:, 0]) + np.sin(6 * X[:, 1]) + X[:, 2] ** 2
    y = truth + rng.normal(0, 0.3, len(X))
    seconds, model = timed(lambda: AdditiveSpline().fit(X, y), repeats=2, budget=60)
    error = np.sqrt(np.mean((model.predict(X) - truth) ** 2))
    print(f"300 cycles beside two smooth terms: {duration(seconds)}, error {error:.4f}.")


if __name__ == "__main__":
    main()
