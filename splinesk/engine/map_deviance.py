"""The squared error of a map from coefficients to data, as an `Objective`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.engine.newton import Expansion
from splinesk.model.indirect.design import MapDesign
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced.matrices import Whole
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.passes import Block, press_of_block

_BLOCK_ROWS = 2048  # of a linear map; a nonlinear one may need to see all its rows together


@dataclass(frozen=True)
class MapDeviance:
    """Unpenalized columns that the data cannot identify go to the last penalty, an infinite one."""

    design: MapDesign
    n_penalties: int

    precision = 1e-2  # Jacobians by finite differences allow no better

    def expand(self, coef: Array, ceiling: float = np.inf) -> Expansion | None:
        return self.linearize(coef) if self._squared_error(coef) < ceiling else None

    def noise(self, here: Expansion) -> float:
        rounding = 1e-16 * self.design.weight @ self.design.y**2
        return max(here.deviance, rounding, 1e-300) / here.normal.n

    def leave_one_out(
        self, origin: Array, coef: Array, covariance: Covariance, directions: Array, change: Array
    ) -> Array:
        design, variances = self.design, covariance.at_rows(np.eye(len(origin)), None)
        total = np.zeros(coef.shape[1])
        for rows in self._blocks:
            residuals = design.y[rows] - design.values(origin, rows)
            matrix = Whole(design.jacobian(origin, rows))
            block = Block(residuals, residuals, design.weight[rows], matrix, 0.0)
            total += press_of_block(variances, coef - origin[:, None], directions, change, block)[0]
        return total

    def row_sum(self, coef: Array, function: Callable[[Array, Array, Array], float]) -> float:
        design = self.design
        return sum(
            function(
                design.jacobian(coef, rows),
                design.y[rows] - design.values(coef, rows),
                design.weight[rows],
            )
            for rows in self._blocks
        )

    def linearize(self, coef: Array, is_start: bool = False) -> Expansion:
        """The loss of the map's tangent at `coef`."""
        design = self.design
        gram, score, loss = np.zeros((len(coef),) * 2), np.zeros(len(coef)), 0.0
        for rows in self._blocks:
            root = np.sqrt(design.weight[rows])
            jacobian = design.jacobian(coef, rows)
            values = coef @ jacobian if design.is_linear else design.values(coef, rows)
            jacobian = jacobian * root
            residuals = (design.y[rows] - values) * root
            gram = gram + jacobian @ jacobian.T
            score = score + jacobian @ residuals
            loss += residuals @ residuals
        if not np.isfinite(gram.sum() + loss):
            raise ValueError(
                "The model's values or derivatives are not finite"
                + (" at the starting point. Give a better start." if is_start else ".")
            )
        groups, count = design.groups.copy(), self.n_penalties
        null = np.flatnonzero(groups < 0)
        groups[null[~independent_columns(gram[np.ix_(null, null)])]] = count - 1
        logdet = np.linalg.slogdet(gram[np.ix_(groups < 0, groups < 0)])[1]
        normal = NormalEquations(len(design.y), gram, score, loss, coef, groups, count, logdet)
        return Expansion(normal, loss)

    @cached_property
    def _blocks(self) -> list[slice]:
        n = len(self.design.y)
        return list(blocks(n, _BLOCK_ROWS if self.design.is_linear else n))

    def _squared_error(self, coef: Array) -> float:
        design = self.design
        with np.errstate(all="ignore"):
            return sum(
                float(design.weight[rows] @ (design.y[rows] - design.values(coef, rows)) ** 2)
                for rows in self._blocks
            )
