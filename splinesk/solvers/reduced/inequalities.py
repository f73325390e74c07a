"""Linear inequalities on the coefficients, and the nearest point that meets them.

There may be far more than could be listed, so each family only reports those that a point breaks.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, Protocol

import numpy as np
from scipy.optimize import nnls

from splinesk._arrays import EPS, Array
from splinesk.bases import shapes
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

SLACK = 1e-11  # relative to the terms of an inequality
_NO_ROOM = 1e-13  # in the dual; it is the largest violation over the distance to a feasible point
_ROUNDS = 500  # of the active set, far more than any problem has needed
_DROPPING_ROUNDS = 25  # dropping the inactive rows is quicker, but rounding could make it cycle


class Cuts(Protocol):
    """A family of inequalities, rows @ coef >= bounds."""

    def broken(self, coef: Array, size: Array) -> tuple[Array, Array]:
        """Some rows that fail beyond rounding, the worst among them, and their bounds.

        `size` bounds the terms that formed each coefficient.
        """


@dataclass(frozen=True)
class SplineCuts:
    """One shape of a curve, as sparse rows in its own basis."""

    raw: Any
    shape: shapes.Shape
    transform: Array  # from the coefficients to those of the curve's basis
    level: Array  # what a bound sees beside the curve
    offset: Array | float = 0.0  # the value of each row where the coefficients are zero

    def broken(self, coef: Array, size: Array) -> tuple[Array, Array]:
        shape, transform = self.shape, self.transform
        values = self.raw @ (transform @ coef) + self.level @ coef
        bounds = np.broadcast_to(shape.bound - self.offset, values.shape)
        terms = abs(self.raw) @ (self._magnitudes @ size) + np.abs(self.level) @ size
        violation = shape.sign * (bounds - values) - SLACK * (terms + abs(bounds))
        violated = np.flatnonzero(violation > 0)
        padded = np.r_[-np.inf, violation, -np.inf]
        peaks = violated[violation[violated] >= np.maximum(padded[violated], padded[violated + 2])]
        spread = violated[:: max(ceil(len(violated) / len(transform)), 1)]
        which = np.union1d(peaks, spread)
        return self.rows(which), shape.sign * bounds[which]

    def about(self, origin: Array) -> "SplineCuts":
        """On the coefficients less `origin`."""
        values = self.raw @ (self.transform @ origin) + self.level @ origin
        # A constant has no slope, and rounding must not give it one that no step could remove.
        values[np.abs(values) < 1e-12 * (abs(self.raw) @ (self._magnitudes @ np.abs(origin)))] = 0.0
        return replace(self, offset=self.offset + values)

    def rows(self, which: Array | slice) -> Array:
        raw = self.raw[which]
        rows = raw @ self.transform
        # A line has no curvature. Rounding must not give it any, or it would be constrained.
        rows[np.abs(rows) < 1e-12 * (abs(raw) @ self._magnitudes)] = 0.0
        return self.shape.sign * (rows + self.level)

    @cached_property
    def _magnitudes(self) -> Array:
        return np.abs(self.transform)


def shape_rows(
    basis: Any, shape: shapes.Shape, transform: Array, level: Array | float = 0.0
) -> SplineCuts:
    """The inequalities of one shape. `level` is what a bound sees beside the spline."""
    level = np.broadcast_to(level, transform.shape[1]) * (shape.derivative == 0)
    return SplineCuts(shapes.inequalities(basis, shape), shape, transform, level)


class Inequalities:
    """All of a model's. Each solution starts from the active rows of the one before.

    They bind the coefficients of a basis. Any levels beyond those count only through their mean,
    which a bound sees as a part of the intercept.
    """

    def __init__(
        self, parts: list[Any], penalties: Array, level_means: Array | None = None
    ) -> None:
        self._level_means = np.zeros(0) if level_means is None else level_means
        self.parts: list[Cuts] = parts
        self.penalties = penalties  # those of the constrained terms
        self._active: Array | None = None  # each row, and then its bound

    def in_basis(self, change: Array) -> "Inequalities":
        """For the shapes of one curve."""
        parts = [
            replace(part, transform=part.transform @ change, level=part.level @ change)
            for part in self._curves
        ]
        return Inequalities(parts, self.penalties)

    def binds(self, columns: Array) -> bool:
        return any(part.rows(slice(None))[:, columns].any() for part in self._curves)

    def pinned(self, covariance: Covariance) -> Covariance:
        """Given the values at which curves are pinned."""
        pins = [row for part in self.parts for row in getattr(part, "pins", [])]
        pins += [c.rows(slice(None))[0] for c in self._curves if c.shape.place is not None]
        return covariance.given(self._with_levels(np.array(pins))) if pins else covariance

    def hold(self, coef: Array) -> bool:
        return not len(self._broken(seen := self._seen(coef), np.abs(seen)))

    def ridge(self, normal: NormalEquations, rhos: Array) -> Ridge:
        """The penalized solution that meets the inequalities."""
        ridge = solve_ridge(normal, rhos)
        root = self._root_within_reach(ridge) if len(self._level_means) else ridge.root
        move, active = self.project(self._seen(ridge.coef), self._seen(root))
        return replace(ridge, coef=ridge.coef + root @ move, active=active @ root.T)

    def project(self, coef: Array, root: Array) -> tuple[Array, Array]:
        """The least v that makes coef + root v feasible, and a basis of the active normals."""
        move, basis = np.zeros(root.shape[1]), root[:0]
        earlier = np.zeros((0, len(coef) + 1)) if self._active is None else self._active
        working, tried = np.c_[earlier, earlier[:, :-1] @ root], set()
        for round_ in range(_ROUNDS):
            new = self._broken(coef + root @ move, np.abs(coef) + np.abs(root) @ np.abs(move))
            # A row that was just met can only seem broken, by rounding in the solution.
            new = new[[row.tobytes() not in tried for row in new]]
            if not len(new):
                return move, basis
            working = np.vstack([working, np.c_[new, new[:, :-1] @ root]])
            rows, bounds, normals = np.split(working, [len(coef), len(coef) + 1], axis=1)
            move, basis, is_active = _least_distance(normals, bounds[:, 0] - rows @ coef)
            self._active = working[is_active, : len(coef) + 1]
            tried = {row.tobytes() for row in working[:, : len(coef) + 1]}
            working = working[is_active] if round_ < _DROPPING_ROUNDS else working
        raise np.linalg.LinAlgError("The search for the active constraints did not end.")

    def _seen(self, values: Array) -> Array:
        """From all the coefficients, along the first axis, to those that the inequalities bind."""
        if not (count := len(self._level_means)):
            return values
        seen = values[:-count].copy()
        seen[0] += self._level_means @ values[-count:]
        return seen

    def _with_levels(self, rows: Array) -> Array:
        """Rows on those coefficients, as rows on all."""
        return np.hstack([rows, np.outer(rows[:, 0], self._level_means)])

    def _root_within_reach(self, ridge: Ridge) -> Array:
        """A root of the part of the covariance that those coefficients explain."""
        size = len(ridge.coef) - len(self._level_means)
        moves = ridge.factor.solve(self._with_levels(np.eye(size)).T)
        scale = np.diag(within := self._seen(moves)) ** -0.5
        values, vectors = np.linalg.eigh(within * scale * scale[:, None])
        seen = values > EPS * values[-1]
        return moves * scale @ (vectors[:, seen] / np.sqrt(values[seen]))

    @property
    def _curves(self) -> list[SplineCuts]:
        return [part for part in self.parts if isinstance(part, SplineCuts)]

    def _broken(self, coef: Array, size: Array) -> Array:
        return np.vstack([np.column_stack(part.broken(coef, size)) for part in self.parts])


def _least_distance(rows: Array, bounds: Array) -> tuple[Array, Array, Array]:
    """The least v with rows v >= bounds, by way of its dual (Lawson and Hanson's reduction)."""
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    rows, bounds = rows / lengths[:, None], bounds / lengths
    system = np.vstack([rows.T, np.maximum(bounds / bounds.max(), -1e8)])
    target = np.r_[np.zeros(rows.shape[1]), 1.0]
    multipliers, room = nnls(system, target, maxiter=50 * len(rows) + 1000)
    if room < _NO_ROOM:
        raise ValueError(
            "No function in this model meets all its constraints: they contradict each other, or "
            "the basis is too small. Drop or widen one, or raise n_basis."
        )
    is_active = multipliers > 0
    left, values, right = np.linalg.svd(rows[is_active], full_matrices=False)
    rank = int((values > 1e-13).sum())
    move = right[:rank].T @ (left[:, :rank].T @ bounds[is_active] / values[:rank])
    return move, right[:rank], is_active
