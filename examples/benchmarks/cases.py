"""Simulated data with a known truth. Every contender gets the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

N_TEST = 10_000


def bumps(X: np.ndarray) -> np.ndarray:
    x = X[:, 0]
    return np.sin(8 * x) + 2 * np.exp(-(((x - 0.5) / 0.06) ** 2))


def franke(X: np.ndarray) -> np.ndarray:
    """Franke's surface, as in Wahba (1983)."""
    x, y = 9 * X.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def four_variables(X: np.ndarray) -> np.ndarray:
    """The example of Wahba (1990), section 11.3. The first variable has no effect."""
    x = X[:, 3]
    peaks = 1e6 * x**11 * (1 - x) ** 6 + 1e4 * x**3 * (1 - x) ** 10
    return 10 * np.sin(np.pi * X[:, 1]) + np.exp(3 * X[:, 2]) + peaks


def thirty_variables(X: np.ndarray) -> np.ndarray:
    """Ten waves of rising frequency, ten lines, and ten variables with no effect."""
    return np.sin(X[:, :10] * np.arange(2, 22, 2)).sum(axis=1) + X[:, 10:20].sum(axis=1)


@dataclass(frozen=True)
class Case:
    truth: Callable[[np.ndarray], np.ndarray]
    width: int
    noise: float | None  # None for binary data, whose truth is a probability
    sizes: tuple[int, ...] = (100, 1000, 10_000, 100_000, 1_000_000)

    def draw(self, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        X = rng.random((n, self.width))
        if self.noise is None:
            return X, rng.binomial(1, self.truth(X)).astype(float)
        return X, self.truth(X) + self.noise * rng.normal(size=n)

    def test_points(self) -> np.ndarray:
        return np.random.default_rng(12345).random((N_TEST, self.width))


CASES = {
    "curve": Case(bumps, 1, 0.3),
    "surface": Case(franke, 2, 0.05, (100, 1000, 2000, 10_000, 100_000, 1_000_000)),
    "additive": Case(four_variables, 4, 1.0),
    "binomial": Case(lambda X: 1 / (1 + np.exp((14 - four_variables(X)) / 4)), 4, None),
    "wide": Case(thirty_variables, 30, 1.0, (100_000,)),
}
