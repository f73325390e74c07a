"""A mildly and a severely ill-posed integral equation (Wahba 1990, section 8.2)."""

import numpy as np

from splinesk import GeneralSpline
from splinesk.observations import IntegralTransform

rng = np.random.default_rng(0)
t, s = np.linspace(0, 0.98, 41), np.linspace(0.0005, 0.9995, 1000)


def report(name, kernel, y, truth):
    model = GeneralSpline((0, 1), IntegralTransform(kernel), criterion="gml").fit(t, y)
    error = np.sqrt(np.mean((model.solution(s) - truth) ** 2) / np.mean(truth**2))
    print(f"{name}: relative error {error:.3f}, from {model.n_informative_} pieces of information")
    print("  log10 of the first eigenvalues:", np.log10(model.eigenvalues_[:6]).round(1))


def abel(t, s):
    """Lines of sight through a round object, whose density at radius s is f(s)."""
    return np.where(s > t, 2 * s / np.sqrt(s**2 - t**2), 0)


def fujita(t, s):
    """Optical density along a centrifuged tube, from the distribution of molecular weights."""
    return 4.25 * s * np.exp(-4.25 * s * t) / -np.expm1(-4.25 * s)


report("Abel", abel, 16 / 15 * (1 - t**2) ** 2.5 + rng.normal(0, 1e-3, 41), (1 - s**2) ** 2)
weights = np.sin(np.pi * s)
report("Fujita", fujita, fujita(t[:, None], s) @ weights / 1000 + rng.normal(0, 1e-5, 41), weights)
