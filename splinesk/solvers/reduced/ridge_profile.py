"""What the profiles of a finite basis share, however they find their sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.reduced.ridge import Ridge

_PLATEAU = 14.0  # a log penalty this far above a scan's others acts as an infinite one


@dataclass(frozen=True)
class RidgeProfile:
    """The base of a `Profile` that multiplies some of a solution's penalties by one factor.

    Here rho is the log of the factor, and 0 is the solution `ridge`.
    """

    ridge: Ridge

    @property
    def n(self) -> int:
        return self.ridge.normal.n

    @property
    def null_dim(self) -> int:
        return self.ridge.normal.null_dim

    def stand_in(self, rho: float) -> Self:
        return self


def scan_grid(low: float, high: float, step: float = 1.0) -> Array:
    """Even steps of at least `step`, and one point on the plateau beyond them."""
    return np.append(np.linspace(low, high, int((high - low) / step) + 1), high + _PLATEAU)
