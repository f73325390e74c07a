"""Simulated data with a known truth. Every contender gets the same rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

N_TEST = 10_000


def bumps(X: np.ndarray) -> np.ndarray:
    x = X[:, 0]
    return np.sin(8 * x) + 2 * np.exp(-(((x - 0.5) / 0.06) ** 2))


@dataclass(frozen=True)
class Case:
    truth: Callable[[np.ndarray], np.ndarray]
    width: int
    noise: float | None  # None for binary data, whose truth is a probability

    def draw(self, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        X = rng.random((n, self.width))
        if self.noise is None:
            return X, rng.binomial(1, self.truth(X)).astype(float)
        return X, self.truth(X) + self.noise * rng.normal(size=n)

    def test_points(self) -> np.ndarray:
        return np.random.default_rng(12345).random((N_TEST, self.width))


CASES = {"curve": Case(bumps, 1, 0.3)}
