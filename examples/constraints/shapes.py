"""What a true constraint does to the error and the intervals, over twelve shapes.

Usage: python examples/constraints/shapes.py [DRAWS [FIRST_SEED]]
"""

import sys
import warnings

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import expit

from splinesk import GeneralSpline, SmoothingSpline
from splinesk.observations import IntegralTransform
from splinesk.terms import Spline


def bell(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def blur(t, s):
    return bell(t, s, 0.05) / (0.05 * np.sqrt(2 * np.pi))


def two_peaks(x):
    return 3 * bell(x, 0.35, 0.035) + 2 * bell(x, 0.55, 0.04)


def spectrum(x):
    return sum((1 + k % 3) * bell(x, (0.618 * k) % 1, 0.0008) for k in range(1, 41))


# The truth, its constraint, the rows and the noise.
CURVES = {
    "gentle rise": (lambda x: x + x**2, "increasing", 30, 0.3),
    "sigmoid": (lambda x: expit(25 * (x - 0.5)), "increasing", 100, 0.15),
    "step": (lambda x: 1.0 * (x > 0.4), "increasing", 300, 0.15),
    "flat": (lambda x: 0 * x, "decreasing", 100, 1.0),
    "hinge": (lambda x: 3 * np.maximum(x - 0.6, 0), "convex", 200, 0.2),
    "saturation": (lambda x: 1 - np.exp(-12 * x), ["increasing", "concave"], 50, 0.1),
    "clipped wave": (lambda x: np.clip(1.5 * np.sin(12 * x), 0, 1), (0, 1), 400, 0.15),
    "narrow peak": (lambda x: bell(x, 0.5, 0.01), "nonnegative", 500, 0.05),
    "spectrum": (spectrum, "nonnegative", 10_000, 0.1),
    "200 cycles": (lambda x: np.maximum(np.sin(400 * np.pi * x), 0), "nonnegative", 4800, 0.1),
    "100 steps": (lambda x: np.floor(100 * x), "increasing", 100_000, 1.0),
}
BLURRED = {
    "two blurred peaks": (two_peaks, "nonnegative", 96, 0.02),
    "a blurred ramp": (lambda x: expit(40 * (x - 0.5)), "increasing", 96, 0.02),
}


def fits(name, seed):
    """The truth on a grid, and the mean and limits of the free and of the constrained fit."""
    truth, constraint, n, noise = (CURVES | BLURRED)[name]
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 2001)
    if name in BLURRED:
        t = np.linspace(0, 1, n)[:, None]
        y = trapezoid(blur(t, grid) * truth(grid), grid) + rng.normal(0, noise, n)
        space, seen = Spline(0, domain=(0, 1)), IntegralTransform(blur)
        models = [GeneralSpline(space, seen, constraint=c).fit(t, y) for c in (None, constraint)]
        return truth(grid), [(m.solution(grid), m.solution_interval(grid)) for m in models]
    x = rng.random(n)
    y, grid = truth(x) + rng.normal(0, noise, n), x[:2000]
    models = [SmoothingSpline(constraint=c).fit(x, y) for c in (None, constraint)]
    return truth(grid), [(m.predict(grid), m.predict_interval(grid)) for m in models]


def main(draws=50, first_seed=0):
    print("| Shape | Rows | Error ratio | Worst | Over 1.3 | Coverage | Width ratio | Warnings |")
    print("|---|---|---|---|---|---|---|---|")
    for name, (_, _, n, _) in (CURVES | BLURRED).items():
        rows = []
        with warnings.catch_warnings(record=True, action="always") as caught:
            for seed in range(
                first_seed, first_seed + (draws if n <= 1000 else max(draws // 10, 2))
            ):
                truth, ((free, wide), (held, limits)) = fits(name, seed)
                errors = [np.sqrt(np.mean((mean - truth) ** 2)) for mean in (free, held)]
                covered = np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1]))
                rows.append([*errors, covered, np.diff(limits).mean() / np.diff(wide).mean()])
        free, held, covered, width = np.transpose(rows)
        figures = f"{held.mean() / free.mean():.2f} | {max(held / free):.2f} | "
        figures += f"{np.sum(held > 1.3 * free)} of {len(rows)} | {covered.mean():.1%}"
        count = sum("contradict" in str(each.message) for each in caught)
        print(f"| {name} | {n:,} | {figures} | {width.mean():.2f} | {count} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
