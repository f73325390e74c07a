"""Many curves in one fit, against a loop over R's smooth.spline and a loop of our own fits.

    SPLINESK_NUMBA=0 python examples/benchmarks/many_curves.py

Each time covers the fits and their values at the data, after one fit to warm up, and is the least
of a few repeats. The error is the root mean square distance from the true curves. R's spline is
always the cubic, with its default knots. Our loop over short curves is timed on the first 100 and
scaled up. It needs Rscript, and takes about a minute.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from splinesk import SmoothingSpline

R_LOOP = """
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
table <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), nrow = n)
x <- table[, 1]; Y <- table[, -1]
one <- function(j) { seen <- !is.na(Y[, j]); predict(smooth.spline(x[seen], Y[seen, j]), x)$y }
if (!anyNA(Y)) one <- function(j) smooth.spline(x, Y[, j])$y
invisible(one(1))
times <- replicate(2, system.time(smoothed <<- vapply(seq_len(ncol(Y)), one, x)))
writeBin(c(min(times[3, ]), min(times[1, ] + times[2, ]), smoothed), args[1])
"""
# The name, the points, the curves, the share of gaps, and the parameters.
CASES = [
    ("2,000 curves of 200", 200, 2000, 0, {}),
    ("the same, order 3", 200, 2000, 0, {"order": 3}),
    ("the same, share_lam", 200, 2000, 0, {"share_lam": True}),
    ("the same, 2% gaps", 200, 2000, 0.02, {}),
    ("20 curves of 100,000", 100_000, 20, 0, {}),
]
LOOPED = 100


def simulate(n, k, gaps):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, n)
    truth = np.sin(np.outer(x, rng.uniform(4, 20, k)) + rng.uniform(0, 6, k))
    Y = truth + rng.normal(0, 0.3, (n, k))
    return x, np.where(rng.random((n, k)) < gaps, np.nan, Y), truth


def in_r(x, Y, cpu):
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "loop.R"), Path(folder, "data")
        script.write_text(R_LOOP)
        np.vstack([x, Y.T]).tofile(data)
        subprocess.run(["Rscript", script, data, str(len(x))], check=True)
        result = np.fromfile(data)
    return result[int(cpu)], result[2:].reshape(-1, len(x)).T


def timed(work, repeats, cpu):
    clock, times = time.process_time if cpu else time.perf_counter, []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def compare(n, k, gaps, options, cpu):
    x, Y, truth = simulate(n, k, gaps)
    model, repeats = SmoothingSpline(**options), 5 if n < 1000 and not gaps else 2

    def loop():
        curves = zip(Y.T[:LOOPED], ~np.isnan(Y.T))
        models = [SmoothingSpline(**options).fit(x[seen], y[seen]) for y, seen in curves]
        return np.column_stack([own.predict(x) for own in models])

    model.fit(x, Y[:, :2])
    ours, fitted = timed(lambda: model.fit(x, Y).predict(x), repeats, cpu)
    looped = timed(loop, 2, cpu)[0] * max(k / LOOPED, 1)
    theirs, their_fit = in_r(x, Y, cpu)
    errors = (np.sqrt(np.mean((values - truth) ** 2)) for values in (fitted, their_fit))
    times = [f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.3g}", f"{looped / ours:.3g}"]
    return [*times, *(f"{error:.4f}" for error in errors)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    cpu = parser.parse_args().cpu
    print("| Case | Seconds | R's loop | Speed over R | Over our loop | Error | R's error |")
    print("|---" * 7 + "|")
    for name, *case in CASES:
        print("|", " | ".join([name, *compare(*case, cpu)]), "|", flush=True)
