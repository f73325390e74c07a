"""A picture from its integrals along rays, which cross a square from side to side."""

import numpy as np

from splinesk import GeneralSpline
from splinesk.observations import LineIntegral


def truth(s):
    x, y = s[..., 0], s[..., 1]
    lump = np.exp(-((x - 0.35) ** 2 + (y - 0.6) ** 2) / 0.03)
    return lump + 0.6 * np.exp(-((x - 0.7) ** 2 + (y - 0.3) ** 2) / 0.02)


posts = np.linspace(0, 1, 11)
across = np.array([(0, a, 1, b) for a in posts for b in posts])  # x0, y0, x1, y1
rays = np.vstack([across, across[:, [1, 0, 3, 2]]])
start, step = rays[:, :2], rays[:, 2:] - rays[:, :2]
along = (np.arange(200)[:, None, None] + 0.5) / 200
y = truth(start + along * step).mean(axis=0) * np.hypot(*step.T)
y += np.random.default_rng(0).normal(0, 0.005, len(rays))

model = GeneralSpline([(0, 1), (0, 1)], LineIntegral(), constraint="nonnegative").fit(rays, y)
pixels = np.mgrid[0:1:30j, 0:1:30j].reshape(2, -1).T
f, (low, high) = model.solution(pixels), model.solution_interval(pixels).T
print(model.summary())
print(f"error {np.sqrt(np.mean((f - truth(pixels)) ** 2)):.4f}, in a picture of height 1")
is_covered = (low <= truth(pixels)) & (truth(pixels) <= high)
print(f"{is_covered.mean():.0%} of the pixels are in their intervals")
