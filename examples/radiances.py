"""A temperature profile from the radiances that a satellite sees (Wahba 1990, section 8.3)."""

import numpy as np

from splinesk import GeneralSpline
from splinesk.observations import Nonlinear

HEIGHTS = np.arange(0.05, 40, 0.1)  # km


def truth(height):
    return 290 - 7 * height + 5 * (np.hypot(height - 12, 3) + height - 12.4)


def radiance(temperature, channels):
    """A channel is a wavenumber, and the height at which the air becomes opaque to it."""
    wavenumber, opaque = channels[:, :1], channels[:, 1:]
    planck = 1.191e-5 * wavenumber**3 / np.expm1(1.4388 * wavenumber / temperature(HEIGHTS))
    depth = np.exp((opaque - HEIGHTS) / 3.5)
    return 0.1 * (planck * depth * np.exp(-depth) / 3.5).sum(axis=1)


channels = np.c_[np.linspace(750, 670, 40), np.linspace(0, 36, 40)]
y = radiance(truth, channels) + np.random.default_rng(0).normal(0, 0.1, 40)
model = GeneralSpline((0, 40), Nonlinear(radiance), initial=250, constraint=(150, 350))
model.fit(channels, y)

heights = np.arange(2, 36, 5)
print("  km   truth  estimate    std")
for row in zip(heights, truth(heights), *model.solution(heights, return_std=True)):
    print("{:4d} {:7.1f} {:9.1f} {:6.1f}".format(*row))
print(f"error {np.sqrt(np.mean((model.solution(HEIGHTS) - truth(HEIGHTS)) ** 2)):.2f} K")
