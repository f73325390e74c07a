"""SmoothingSpline(adaptive=True) beside the plain fit and mgcv's adaptive smooth."""

import argparse
import hashlib
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from splinesk import SmoothingSpline
from splinesk.exceptions import SmoothingWarning

# Donoho and Johnstone's (1994) test functions
PLACES = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81])
JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
HEIGHTS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
WIDTHS = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000
CURVES = {
    "doppler": lambda x: np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)),
    "bumps": lambda x: (1 + abs(x[:, None] - PLACES) / WIDTHS) ** -4 @ HEIGHTS,
    "heavisine": lambda x: 4 * np.sin(4 * np.pi * x) - np.sign(x - 0.3) - np.sign(0.72 - x),
    "blocks": lambda x: (x[:, None] > PLACES) @ JUMPS,
    "sine": lambda x: np.sin(2 * np.pi * x),
    "line": lambda x: 2 * x,
    "peak": lambda x: np.sin(4 * x - 2) + 2 * np.exp(-480 * (x - 0.5) ** 2),
    "spike": lambda x: x + 2 * np.exp(-5000 * (x - 0.3) ** 2),
    "cusp": lambda x: 3 / (1 + (80 * (x - 0.6)) ** 2),
}
LATTICE = ("doppler", "bumps", "heavisine", "blocks")  # even x; the signal's sd is 7 noise sds
NOISE = 0.3  # for the others, whose x is uniform
CASES = [
    *((name, 2048) for name in LATTICE),
    ("peak", 100),
    ("peak", 500),
    ("peak", 2000),
    ("spike", 1000),
    ("cusp", 1000),
    ("sine", 100),
    ("sine", 1000),
]


def sample(name, n, draws, rng):
    """x, the truth there, and one response a row."""
    x = (np.arange(n) + 0.5) / n if name in LATTICE else np.sort(rng.random(n))
    truth = CURVES[name](x)
    noise = truth.std() / 7 if name in LATTICE else NOISE
    return x, truth, rng.normal(truth, noise, (draws, n))


def mgcv(x, ys, cache, method="REML"):
    """The CPU seconds and the fitted values, for each response."""
    table = np.c_[x, ys.T]
    result = cache / f"{method}-{hashlib.sha1(table.round(9).tobytes()).hexdigest()}"
    if not result.exists():
        np.savetxt(cache / "table", table)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, cache / "table", result, method], check=True)
    rows = np.loadtxt(result, ndmin=2)
    return rows[:, 0], rows[:, 1:]


def errors(fits, truth):
    return np.sqrt(np.mean((np.array(fits) - truth) ** 2, axis=1))


def accuracy(draws, shared, cache):
    print(f"RMSE over {draws} draws; against mgcv, on the first {shared}")
    print(f"{'':16}{'plain':>9}{'adaptive':>9}{'/ plain':>9}{'/ mgcv':>9}{'wins':>6}")
    for name, n in CASES:
        x, truth, ys = sample(name, n, draws, np.random.default_rng([n, *name.encode()]))
        plain, ours = (
            errors([SmoothingSpline(adaptive=flag).fit(x, y).predict(x) for y in ys], truth)
            for flag in (False, True)
        )
        line = f"{name:10}{n:6}{plain.mean():9.4f}{ours.mean():9.4f}"
        line += f"{ours.mean() / plain.mean():9.3f}"
        if shared:
            theirs = errors(mgcv(x, ys[:shared], cache)[1], truth)
            line += f"{ours[:shared].mean() / theirs.mean():9.3f}"
            line += f"{(ours[:shared] < theirs).sum():6}"
        print(line, flush=True)


def coverage(draws):
    print(f"\nPercent of {draws} draws in which the 95% band holds the whole curve")
    print(f"{'':16}{'plain':>9}{'adaptive':>9}{'width':>9}")
    for name, n in ("peak", 100), ("peak", 400), ("sine", 100):
        rng = np.random.default_rng(list(f"{name}, n = {n}".encode()))
        results = []
        for _ in range(draws):
            x = rng.random(n)
            y, grid = rng.normal(CURVES[name](x), NOISE), np.linspace(x.min(), x.max(), 100)
            for flag in False, True:
                model = SmoothingSpline(adaptive=flag).fit(x, y)
                low, high = model.predict_interval(grid, kind="simultaneous").T
                truth = CURVES[name](grid)
                results.append([((low <= truth) & (truth <= high)).all(), np.mean(high - low)])
        held, width = np.reshape(results, (draws, 2, 2)).mean(axis=0).T
        print(f"{name:10}{n:6}{100 * held[0]:9.1f}{100 * held[1]:9.1f}{width[1] / width[0]:9.2f}")


def speed(has_mgcv, cache):
    print("\nCPU seconds for one fit; the best of two, or for mgcv one run")
    print(f"{'':18}{'plain':>9}{'adaptive':>9}{'mgcv':>9}")
    for name, n in ((name, n) for n in (10**4, 10**6) for name in ("doppler", "peak")):
        x, _, ys = sample(name, n, 1, np.random.default_rng(n))
        line = f"{name:10}{n:8}"
        for flag in False, True:
            times = []
            for _ in range(2):
                start = time.process_time()
                SmoothingSpline(adaptive=flag).fit(x, ys[0])
                times.append(time.process_time() - start)
            line += f"{min(times):9.3f}"
        if has_mgcv and n == 10**4:
            line += f"{mgcv(x, ys, cache)[0][0]:9.3f}"
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["accuracy", "coverage", "speed"])
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--mgcv-draws", type=int, default=6)
    parser.add_argument("--band-draws", type=int, default=300)
    parser.add_argument("--cache", type=Path, help="a folder that keeps mgcv's fits and times")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SmoothingWarning)
    shared = min(options.mgcv_draws, options.draws) if shutil.which("Rscript") else 0
    with tempfile.TemporaryDirectory() as folder:
        cache = options.cache or Path(folder)
        cache.mkdir(exist_ok=True)
        if options.only in (None, "accuracy"):
            accuracy(options.draws, shared, cache)
        if options.only in (None, "coverage"):
            coverage(options.band_draws)
        if options.only in (None, "speed"):
            speed(shared > 0, cache)
