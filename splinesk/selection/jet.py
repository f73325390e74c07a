"""Numbers that carry their gradient and Hessian, so that each criterion is written only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array


@dataclass(slots=True)
class Jet:
    value: float
    gradient: Array
    hessian: Array

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        gradient = self.gradient + other.gradient
        hessian = self.hessian + other.hessian
        return Jet(self.value + other.value, gradient, hessian)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Jet":
        return self * -1.0 + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * other**-1.0

    def __pow__(self, power: float) -> "Jet":
        x = np.float64(self.value)
        return self._chain(
            x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
        )

    def exp(self) -> "Jet":
        """Called by `numpy.exp`."""
        return self._chain(*[np.exp(self.value)] * 3)

    def log(self) -> "Jet":
        """Called by `numpy.log`."""
        slope = self.gradient / self.value
        return Jet(np.log(self.value), slope, self.hessian / self.value - slope[:, None] * slope)

    def _chain(self, value: float, slope: float, curvature: float) -> "Jet":
        outer = self.gradient[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + curvature * outer)
