"""The observations of a thin-plate function on a box, as a map of its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.cubature import BLOCK, Nodes
from splinesk.bases.interface import evaluate
from splinesk.bases.representers import Remainder
from splinesk.observations import IntegralTransform, Nonlinear
from splinesk.solvers.differences import central_differences

_KERNEL_VALUES = 2**21  # of a transform, held at a time


@saved("observed_field")
@dataclass(frozen=True)
class ObservedField:
    """The `Map` of an observation of the representers at some centres (Wahba 1990, section 7.1)."""

    observation: Any
    remainder: Remainder  # holds the basis
    domain: Array  # a row (low, high) for each variable
    spacing: Array  # of the centres, in each variable

    @property
    def is_linear(self) -> bool:
        return self.observation._is_linear

    @property
    def dimension(self) -> int:
        return len(self.domain)

    def function(self, coef: Array) -> Callable[[Any], Array]:
        """f as users call it: on an array whose last axis holds the variables."""
        unmixed = self._unmixed(coef)

        def f(s: Any) -> Array:
            s = np.asarray(s, float)
            if s.shape[-1:] != (self.dimension,):
                raise ValueError(
                    f"f is a function of {self.dimension} variables, so call it on an array of "
                    f"shape (..., {self.dimension}); got shape {s.shape}."
                )
            return (unmixed @ self._raw(s.reshape(-1, self.dimension))).reshape(s.shape[:-1])

        return f

    def values(self, table: Array, coef: Array) -> Array:
        if isinstance(self.observation, Nonlinear):
            return self.observation._forward(self.function(coef), table)
        return coef @ self.jacobian(table, coef)

    def jacobian(self, table: Array, coef: Array) -> Array:
        observation = self.observation
        if isinstance(observation, IntegralTransform):
            return self.transform(observation.kernel, table, self.panel(observation.n_panels))
        if not isinstance(observation, Nonlinear):
            return self._mixed(observation._nodes(table, self.spacing).apply(self._raw))
        if observation.jacobian is None:
            return central_differences(partial(self.values, table), coef, self.steps(coef))
        kernel = partial(observation.jacobian, self.function(coef))
        return self.transform(kernel, table, self.panel(IntegralTransform.n_panels))

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        """`Remainder`, with the observations applied to both of its arguments."""
        if isinstance(self.observation, IntegralTransform | Nonlinear):
            return 0.0  # they stay in the domain, and average the remainder away

        def product(left: Array, right: Array) -> Array:
            return left.T @ right if pairwise else (left * right).sum(axis=0)

        basis, reproduce = self.remainder.basis, self.remainder.reproduce
        nodes, count = self.observation._nodes(table, self.spacing), reproduce.shape[1]
        raw = nodes.apply(self._raw)
        null, seen = raw[:count], self._mixed(raw)[count:]
        among_centres = reproduce.T @ basis.kernel(basis.centres, basis.centres) @ reproduce
        cross = among_centres @ null / 2 - reproduce.T @ raw[count:]
        rest = nodes.twice(basis.kernel, pairwise) - product(seen, seen)
        return np.exp(basis.kernel.log_unit) * (rest + product(null, cross) + product(cross, null))

    def steps(self, coef: Array) -> Array:
        """For finite differences: each moves f equally, though the rough functions are tiny."""
        basis = self.remainder.basis
        values = evaluate(basis, basis.centres)
        return Nonlinear._step(coef @ values) / np.abs(values).max(axis=1)

    def panel(self, n_panels: int) -> Array:
        """The sides of a panel: the domain holds at least so many, and they resolve the basis."""
        return np.minimum(
            self.spacing, np.ptp(self.domain, axis=1) / n_panels ** (1 / self.dimension)
        )

    def whole_domain(self, panel: Array) -> Nodes:
        """The rule for the mean over the domain."""
        return Nodes.over_boxes(self.domain.T[:1], self.domain.T[1:], panel)

    def transform(self, kernel: Callable[[Array, Array], Array], t: Array, panel: Array) -> Array:
        """Shape (functions, rows): the integrals of kernel(t, s) times each function."""
        nodes, basis = self.whole_domain(panel), self.remainder.basis
        weights = nodes.weights * np.ptp(self.domain, axis=1).prod()
        raw = np.zeros((self.remainder.reproduce.shape[1] + len(basis.centres), len(t)))
        for part in blocks(len(weights), BLOCK):
            functions = self._raw(nodes.points[part]) * weights[part]
            for rows in blocks(len(t), _KERNEL_VALUES // BLOCK):
                raw[:, rows] += functions @ _kernel_values(kernel, t[rows], nodes.points[part]).T
        return self._mixed(raw)

    def _raw(self, points: Array) -> Array:
        """The polynomials and the representers. Mixing them is cheaper after integration."""
        basis = self.remainder.basis
        return np.vstack([basis.kernel.null(points), basis.kernel(points, basis.centres)])

    def _mixed(self, raw: Array) -> Array:
        mixing: Any = self.remainder.basis.mixing
        return np.vstack([raw[: self.remainder.reproduce.shape[1]], mixing @ raw])

    def _unmixed(self, coef: Array) -> Array:
        mixing: Any = self.remainder.basis.mixing
        count = self.remainder.reproduce.shape[1]
        return coef[count:] @ mixing + np.pad(coef[:count], (0, mixing.shape[1] - count))


def _kernel_values(kernel: Callable[[Array, Array], Array], t: Array, points: Array) -> Array:
    shape = len(t), len(points)
    t, s = t if t.shape[1] == 1 else t[:, None], np.broadcast_to(points, (len(t), *points.shape))
    with np.errstate(all="ignore"):  # np.where computes the branch that it discards
        values = np.asarray(kernel(t, s), dtype=float)
    if values.ndim > 2 or any(a not in (1, b) for a, b in zip(values.shape[::-1], shape[::-1])):
        raise ValueError(
            f"For t of shape {t.shape} and s of shape {s.shape}, kernel(t, s) must return shape "
            f"{shape}; got {values.shape}. The last axis of s holds the variables."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            "kernel(t, s) returned NaN or infinity. In several variables it must be finite; where "
            "it does not apply, make it 0 with numpy.where."
        )
    return np.broadcast_to(values, shape)
