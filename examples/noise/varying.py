"""The coverage of 95% prediction intervals, in each fifth of x, where the noise varies twentyfold.

Usage: python examples/noise/varying.py [DRAWS]
"""

import sys

import numpy as np
from peers import in_r
from scipy.stats import norm

from splinesk import SmoothingSpline

SHAPES = {
    "rising": lambda x: 0.05 * 20**x,
    "a line": lambda x: 0.05 + 0.95 * x,
    "a hump": lambda x: 0.05 + 0.95 * np.exp(-(((x - 0.5) / 0.15) ** 2)),
}


def by_fifth(x, limits, truth, scale):
    """The exact chance that a new row falls within its limits."""
    covered = np.diff(norm.cdf(limits, truth[:, None], scale[:, None]))[:, 0]
    return np.bincount((5 * x).astype(int), covered) / np.bincount((5 * x).astype(int))


def main(draws=50):
    print("| Noise | Rows | Plain | Varying | gaulss |\n|---|---|---|---|---|")
    grid = (np.arange(500) + 0.5) / 500
    for name, scale in SHAPES.items():
        for n in (200, 2000):
            limits, tables = {"plain": [], "varying": []}, []
            for seed in range(draws):
                rng = np.random.default_rng(seed)
                x = rng.random(n)
                y = np.sin(6 * x) + scale(x) * rng.normal(size=n)
                for key, noise in ("plain", None), ("varying", "varying"):
                    model = SmoothingSpline(noise=noise).fit(x, y)
                    limits[key].append(model.predict_interval(grid, kind="prediction"))
                train = np.arange(n + len(grid)) < n
                tables.append({"x": np.r_[x, grid], "y": np.r_[y, grid], "train": train * 1})
            ends = [in_r("gaulss", tables[:10], level)[0] for level in (0.025, 0.975)]
            limits["gaulss"] = [np.column_stack(pair)[n:] for pair in zip(*ends)]
            cells = []
            for each in limits.values():
                shares = [by_fifth(grid, one, np.sin(6 * grid), scale(grid)) for one in each]
                shares = 100 * np.nanmean(shares, axis=0)
                cells.append(f"{shares.min():.1f} to {shares.max():.1f}")
            print(f"| {name} | {n:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
