"""The linear functionals that a fitted function can be asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array


@dataclass(frozen=True)
class Functionals:
    """One functional for each row of `points`: a value, a derivative or an integral."""

    points: Array  # (n, d)
    derivative: int = 0  # -1 for an integral
    axis: int = 0  # the column that is differentiated
    start: Array | None = None  # (n, 1): the lower limits of integrals

    @classmethod
    def integral(cls, start: Array, stop: Array) -> "Functionals":
        return cls(stop, derivative=-1, start=start)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Array) -> "Functionals":
        start = None if self.start is None else self.start[rows]
        return replace(self, points=self.points[rows], start=start)

    def of(self, function: Callable[[Array, int, int], Array]) -> Array:
        """Apply to `function(points, derivative, axis)`; derivative -1 is an antiderivative."""
        values = function(self.points, self.derivative, self.axis)
        return values if self.start is None else values - function(self.start, -1, self.axis)


def constant(points: Array, derivative: int = 0, axis: int = 0) -> Array:
    """The function 1."""
    return points[:, 0] if derivative < 0 else np.full(len(points), float(derivative == 0))
