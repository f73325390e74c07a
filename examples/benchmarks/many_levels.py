"""A curve beside random factors with many levels, against lme4 in the same run.

python examples/benchmarks/many_levels.py [case ...]

Each fit has a process of its own, whose peak memory is reported whole, with the data. A small fit
comes first, to load any compiled loops. lme4 cannot choose a curve's smoothing, so it is given a
fixed natural spline of 10 df, and it is spared its check of the derivatives. The error is the root
mean square, over the rows, of the fit less the truth.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

# The levels of the largest factor, which has five rows for each; and whatever else the model has.
CASES = {
    "30,000": (30_000, None),
    "100,000": (100_000, None),
    "slopes": (30_000, "slopes"),
    "crossed": (30_000, "crossed"),
}
CROSSED_LEVELS = 300
RANDOM = {None: "(1 | g)", "slopes": "(1 | g) + (0 + z | g)", "crossed": "(1 | g) + (1 | h)"}
LME4 = """
suppressMessages(library(lme4))
columns <- matrix(readBin("{path}", "double", 6 * {n}), ncol = 6, byrow = TRUE)
d <- setNames(data.frame(columns), c("x", "z", "g", "h", "truth", "y"))
fit <- function(d) lmer(y ~ splines::ns(x, 10) + {fixed}{random}, d,
                        control = lmerControl(calc.derivs = FALSE))
invisible(suppressMessages(fit(d[d$g < 400, ])))
took <- system.time(model <- fit(d))
peak <- if (file.exists("/proc/self/status")) grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], sqrt(mean((fitted(model) - d$truth)^2)),
    c(as.numeric(gsub("[^0-9]", "", peak)) / 1024, NaN)[1], as.data.frame(VarCorr(model))$vcov)
"""  # noqa: E501


def draw(levels: int, extra: str | None) -> np.ndarray:
    """Columns x, z, g, h, the truth and y. The range of z is centred on 0."""
    rng, n = np.random.default_rng(0), 5 * levels
    x, z = rng.random(n), rng.permutation(np.linspace(-1, 1, n))
    g, h = rng.integers(0, levels, n), rng.integers(0, CROSSED_LEVELS, n)
    truth = np.sin(2 * np.pi * x) + rng.normal(0, 0.7, levels)[g]
    truth += (extra == "slopes") * z * rng.normal(0, 0.4, levels)[g]
    truth += (extra == "crossed") * rng.normal(0, 0.4, CROSSED_LEVELS)[h]
    return np.column_stack([x, z, g, h, truth, truth + rng.normal(0, 0.5, n)])


def fit_here(case: str, criterion: str) -> list[float]:
    """Seconds, CPU seconds, the error, megabytes, and the variances with the noise's last."""
    from splinesk import AdditiveSpline
    from splinesk.terms import Factor, Linear, Spline, Tensor

    data, first = draw(*CASES[case]), Factor(2, random=True)
    X, truth, y = data[:, :4], data[:, 4], data[:, 5]
    extras = {"slopes": [Tensor(Linear(1), first)], "crossed": [Factor(3, random=True)]}
    model = AdditiveSpline([Spline(0), first, *extras.get(CASES[case][1], [])], criterion=criterion)
    model.fit(X[X[:, 2] < 400], y[X[:, 2] < 400])
    wall, cpu = time.perf_counter(), time.process_time()
    model.fit(X, y)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    error = np.sqrt(np.mean((model.predict(X) - truth) ** 2))
    variances = [std**2 for std in model.random_std_.values()]
    return [wall, cpu, error, peak, *variances, model.noise_variance_]


def ours(case: str, criterion: str, numba: bool) -> np.ndarray:
    command = [sys.executable, __file__, "--fit", case, criterion]
    environment = os.environ | {"SPLINESK_NUMBA": str(int(numba))}
    return np.array(json.loads(subprocess.check_output(command, env=environment)))


def lme4(case: str) -> np.ndarray:
    data, extra = draw(*CASES[case]), CASES[case][1]
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(path := Path(folder) / "data")
        fixed = "z + " * (extra == "slopes")
        script = LME4.format(path=path.as_posix(), n=len(data), fixed=fixed, random=RANDOM[extra])
        (program := Path(folder) / "fit.R").write_text(script)
        return np.array(subprocess.check_output(["Rscript", program]).split(), float)


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with lme4.")
    fits = [("gcv", False), ("gcv", True), ("gml", True)]
    if not find_spec("numba"):
        fits = [("gcv", False), ("gml", False)]
    names = ["Case", "Fit", "Time", "Times as fast", "By CPU time", "Error", "Peak memory"]
    print("| " + " | ".join([*names, "Variances", "Most off lme4's"]) + " |\n" + "|---" * 9 + "|")
    for case in sys.argv[1:] or CASES:
        peer = lme4(case)
        show(case, "lme4", peer, peer)
        for criterion, numba in fits[-2:-1] if CASES[case][1] else fits:
            show(case, criterion + ", numba" * numba, ours(case, criterion, numba), peer)


def show(case: str, name: str, found: np.ndarray, peer: np.ndarray) -> None:
    speeds, off = peer[:2] / found[:2], np.abs(found[4:] / peer[4:] - 1).max()
    cells = [case, name, f"{found[0]:.2f} s", *(f"{speed:.1f}" for speed in speeds)]
    cells += [f"{found[2]:.4f}", f"{found[3]:.0f} MB", ", ".join(f"{v:.5f}" for v in found[4:])]
    print("| " + " | ".join([*cells, f"{off:.3%}"]) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        print(json.dumps(fit_here(*sys.argv[2:])))
    else:
        main()
