"""The design of a model whose data are a map of its coefficients."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.bases.shapes import Shape
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.solvers.reduced.inequalities import Inequalities

_RESOLVED = 1e-13  # the least singular value, over the greatest, that is more than rounding

KnownShapes = tuple[tuple[Shape, ...], tuple[float, float]]  # and the ends between which they hold


class Map(Protocol):
    """From raw coefficients to what is observed at the rows of a table."""

    @property
    def is_linear(self) -> bool: ...

    def values(self, table: Array, coef: Array) -> Array: ...

    def jacobian(self, table: Array, coef: Array) -> Array:
        """Shape (coefficients, rows)."""

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        """The variance, or covariance of all pairs of rows, of the prior outside the basis."""


@dataclass(frozen=True)
class MapDesign:
    """The raw coefficients are `base + transform @ coef`, and each penalty a sum of coef**2."""

    map: Map
    table: Array
    y: Array
    weight: Array
    transform: Array
    groups: Array
    base: Array
    starts: list[Array]  # values of coef; the one that ends best is kept
    null_names: list[str]  # of the unpenalized columns
    inequalities: Inequalities | None = None
    values_per_row: int = 1
    n_unseen: int = 0  # the last columns, on which the observations do not depend
    n_parameters: int = 0  # the first columns, which are numbers that the user named
    fixed_groups: tuple[int, ...] = ()  # the penalties whose bases keep their size
    target: Array | None = None  # the loss that lam aims at, as a form in the raw coefficients

    @property
    def is_linear(self) -> bool:
        return self.map.is_linear

    @property
    def growing_groups(self) -> list[int]:
        return [j for j in range(max(self.groups.max(), 0) + 1) if j not in self.fixed_groups]

    @property
    def group_size(self) -> int:
        """The number of columns under each penalty whose basis can grow."""
        return max(int((self.groups == self.growing_groups[0]).sum()), 1)

    def values(self, coef: Array, rows: slice) -> Array:
        return self.map.values(self.table[rows], self.base + self.transform @ coef)

    def jacobian(self, coef: Array, rows: slice) -> Array:
        raw = self.map.jacobian(self.table[rows], self.base + self.transform @ coef)
        jacobian = self.transform.T @ raw
        null = np.flatnonzero(self.groups < 0)
        # What the observations annihilate, as a slope does a constant, must be exactly zero.
        terms = np.abs(self.transform[:, null]).T @ np.abs(raw).sum(axis=1)
        jacobian[null[np.abs(jacobian[null]).sum(axis=1) < 1e-9 * terms]] = 0.0
        jacobian[len(jacobian) - self.n_unseen :] = 0.0
        return jacobian

    def spectrum(self, coef: Array) -> Array:
        """By the singular values of the matrix, which reach far below those of its square."""
        rest, _, rank, _ = self._beyond_null(coef)
        return np.linalg.svd(rest, compute_uv=False)[: len(self.y) - rank] ** 2

    def diagonalized(self) -> "MapDesign":
        """A linear problem with one penalty, in columns that are orthogonal on the data.

        Near interpolation the penalty alone settles the directions that the data do not see.
        Cross-products would bury it under their rounding, unless those directions stand apart.
        """
        rest, shared, _, size = self._beyond_null(self.starts[0])
        _, values, rotation = np.linalg.svd(rest)
        change = np.eye(len(self.groups))
        change[:, len(shared) :] = np.vstack([-shared @ rotation.T, rotation.T])
        return replace(
            self,
            transform=self.transform @ change,
            starts=[np.linalg.solve(change, start) for start in self.starts],
            inequalities=self.inequalities and self.inequalities.in_basis(change),
            n_unseen=len(rotation) - int((values > _RESOLVED * size).sum()),
        )

    def _beyond_null(self, coef: Array) -> tuple[Array, Array, int, float]:
        """Regress the weighted Jacobian's penalized columns on its unpenalized ones.

        Returns the residuals, compressed to a triangle's rows; the coefficients; the rank of the
        unpenalized columns; and the norm of the penalized ones.
        """
        triangle: Any = np.zeros((0, len(coef)))
        for rows in blocks(len(self.y), 4096 if self.is_linear else len(self.y)):
            block = (self.jacobian(coef, rows) * np.sqrt(self.weight[rows])).T
            triangle = np.linalg.qr(np.vstack([triangle, block]), "r")
        null = triangle[:, self.groups < 0]
        smooth = triangle[:, self.groups >= 0]
        shared, _, rank, _ = np.linalg.lstsq(null, smooth, rcond=None)
        return smooth - null @ shared, shared, int(rank), float(np.linalg.norm(smooth))


class IndirectModel:
    """A model that builds its own design, in a basis of a given size."""

    @property
    def names(self) -> list[str]:
        """Of the unknown functions."""
        return ["f"]

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        """The sizes that may be tried, in rising order."""
        raise NotImplementedError

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        raise NotImplementedError

    def ordering_columns(self, data: Data) -> tuple[int, ...]:
        """The columns along which the residuals show what the basis misses; none if they cannot."""
        return tuple(range(data.table.shape[1]))

    def shapes(self, data: Data) -> dict[int, KnownShapes]:
        """The constraints of each unknown function; and under -1, those of what is observed."""
        return {}

    def notes(self, design: MapDesign) -> tuple[Note, ...]:
        """Any reasons to distrust the design."""
        return ()
