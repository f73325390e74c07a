"""Two peaks, blurred and noisy, recovered with and without positivity (Wahba 1990, section 9.5)."""

import numpy as np

from splinesk import GeneralSpline
from splinesk.observations import IntegralTransform


def truth(s):
    return np.exp(-(((s - 0.3) / 0.07) ** 2)) + 0.6 * np.exp(-(((s - 0.65) / 0.07) ** 2))


def blur(t, s):
    return np.exp(-(((t - s) / 0.1) ** 2)) / (0.1 * np.sqrt(np.pi))


s, t = (np.arange(2000) + 0.5) / 2000, np.linspace(0, 1, 64)
y = blur(t[:, None], s) @ truth(s) / len(s) + np.random.default_rng(0).normal(0, 0.01, len(t))

for constraint in None, "nonnegative":
    model = GeneralSpline((0, 1), IntegralTransform(blur), constraint=constraint).fit(t, y)
    f = model.solution(s)
    error = np.sqrt(np.mean((f - truth(s)) ** 2))
    print(f"constraint {constraint!s:12} error {error:.4f}, least value {f.min():.4f}")
