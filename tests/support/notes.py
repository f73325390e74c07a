"""Reading the notes of a summary, and noise to set them off."""

import warnings

import numpy as np
from scipy.signal import lfilter


def notes(model, X, y, **weights):
    """Fit without warnings, and join the notes of the summary, which repeats them."""
    with warnings.catch_warnings(action="ignore"):
        return " ".join(model.fit(X, y, **weights).summary().notes)


def ar1(n, rho, seed=0):
    """Stationary noise of variance 1."""
    white = np.random.default_rng(seed).normal(size=n + 100)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], white)[100:]


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))
