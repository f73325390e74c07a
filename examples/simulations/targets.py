"""What `GeneralSpline(target=...)` gains: its error over that of the best lam (section 8.4).

Usage: python examples/simulations/targets.py [replicates]
"""

import sys
import warnings

import numpy as np

from splinesk import GeneralSpline
from splinesk.observations import Average, Derivative
from splinesk.terms import Spline

T, S = np.linspace(0, 1, 80), (np.arange(200) + 0.5) / 200
SPACE, LAMS = Spline(0, domain=(0, 1)), np.geomspace(1e-11, 1e-3, 25)
BINS = np.c_[0.7 * T, 0.7 * T + 0.3]


def wave(s, derivative):
    return sum(
        a * w**derivative * np.sin(w * s + derivative * np.pi / 2) for a, w in [(1, 5), (0.3, 14)]
    )


PROBLEMS = {
    "f from wide bins": (Average(), BINS, np.diff(wave(BINS, -1))[:, 0] / 0.3, 0.01, "solution", 0),
    "slope from values": (Derivative(0), T, wave(T, 0), 0.1, "derivative", 1),
}
warnings.simplefilter("ignore")
for name, (observation, X, mean, noise, target, derivative) in PROBLEMS.items():
    rules = [{"criterion": c, "target": t} for c in ("gcv", "gml") for t in ("prediction", target)]
    ratios = []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 40):
        y, errors = mean + np.random.default_rng(seed).normal(0, noise, len(X)), []
        for setting in [*rules, *({"lam": lam} for lam in LAMS)]:
            model = GeneralSpline(SPACE, observation, n_basis=40, **setting).fit(X, y)
            errors.append(
                np.mean((model.solution(S, derivative=derivative) - wave(S, derivative)) ** 2)
            )
        ratios.append(np.array(errors[: len(rules)]) / min(errors))
    for rule, column in zip(rules, np.transpose(ratios)):
        print(f"{name}, {rule}: median {np.median(column):.2f}, mean {column.mean():.2f}")
