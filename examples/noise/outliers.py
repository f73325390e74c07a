"""Student's t against a plain fit to the clean data, and against mgcv's `scat`.

Usage: python examples/noise/outliers.py [DRAWS [FIRST_SEED]]
"""

import sys

import numpy as np
from peers import in_r

from splinesk import SmoothingSpline

TRUTHS = {
    "sine": lambda x: np.sin(2 * np.pi * x),
    "two bumps": lambda x: 0.3 * (3e4 * x**11 * (1 - x) ** 6 * 6.6 + 1e4 * x**3 * (1 - x) ** 10),
}
NOISE = 0.3


def contaminate(kind, share, x, y, rng):
    """Move some rows by 6 to 20 standard deviations."""
    is_wild = rng.random(len(x)) < share
    if kind == "a cluster":
        start = rng.uniform(0.1, 0.8)
        is_wild = (start < x) & (x < start + share)
    signs = rng.choice([-1, 1], len(x)) if kind == "both sides" else 1
    sizes = rng.uniform(6, 20, 1 if kind == "a cluster" else len(x))
    return y + is_wild * signs * sizes * NOISE


def error(fits, truths):
    return np.nanmean([np.sqrt(np.mean((fit - truth) ** 2)) for fit, truth in zip(fits, truths)])


def main(draws=50, first_seed=0):
    cases = [("none", 0), ("both sides", 0.05), ("both sides", 0.1), ("one side", 0.05)]
    cases += [("one side", 0.1), ("a cluster", 0.05)]
    print("| Truth | Rows | Outliers | Plain | Student's t | scat |\n|---|---|---|---|---|---|")
    for name, n in [("sine", 200), ("two bumps", 1000)]:
        for kind, share in cases:
            truths, clean, plain, robust, tables = [], [], [], [], []
            for seed in range(first_seed, first_seed + draws):
                rng = np.random.default_rng(seed)
                x = rng.random(n)
                truths.append(TRUTHS[name](x))
                y = truths[-1] + rng.normal(0, NOISE, n)
                dirty = contaminate(kind, share, x, y, rng)
                clean.append(SmoothingSpline().fit(x, y).predict(x))
                plain.append(SmoothingSpline().fit(x, dirty).predict(x))
                robust.append(SmoothingSpline(loss="student_t").fit(x, dirty).predict(x))
                tables.append({"x": x, "y": dirty})
            errors = (error(fits, truths) for fits in (plain, robust, in_r("scat", tables)[0]))
            ratios = " | ".join(f"{each / error(clean, truths):.2f}" for each in errors)
            print(f"| {name} | {n:,} | {share:.0%}, {kind} | {ratios} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
