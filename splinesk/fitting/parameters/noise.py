"""The parameters of the noise: an AR(1) correlation, and the variance of each source."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.schema import find_column
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.fitting.constraints import impose_constraints
from splinesk.model.specification import Specification
from splinesk.model.whitening import Whitening
from splinesk.noise import AR1, Sources
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.reduced.passes import Block, predictor

_CORRELATIONS = (-0.6, 0.5, 0.85, 0.97)  # the first scan, beside zero
_HIGHEST, _RANDOM_WALK = 0.999, 0.99  # beyond the second, noise cannot be told from the function
_LEAST_SOURCE_ROWS = 3
_TOLERANCE = 1e-4  # of the log of each source's variance


class Correlation:
    """`Searched`, as its inverse hyperbolic tangent (Wahba 1990, section 4.9)."""

    start, bounds = np.zeros(1), np.arctanh([[-_HIGHEST, _HIGHEST]])

    @classmethod
    def of(cls, model: Specification, data: Data) -> "Correlation | None":
        return cls() if isinstance(model.noise, AR1) and model.noise.rho is None else None

    def applied(self, model: Specification, values: Array) -> Specification:
        return replace(model, noise=AR1(float(np.tanh(values[0]))))

    def first_trials(self) -> Iterator[Array]:
        return iter(np.arctanh(_CORRELATIONS)[:, None])

    def notes(
        self, values: Array, solution: ReducedSolution, deviance: Callable[[Array], float]
    ) -> Iterator[Note]:
        if abs(rho := np.tanh(values[0])) > _RANDOM_WALK:
            text = (
                f"The estimate of rho is {rho:.3f}: the noise is close to a random walk, which "
                "cannot be told from the function. Add any season that is missing, average the "
                "rows over longer periods, difference the data, or fix rho with noise=AR1(rho)."
            )
            yield "identifiability", text


@dataclass(frozen=True)
class SourceVariances:
    """`Stepped`. GML is stationary where each is its source's residual sum of squares over its
    residual df (Wahba 1990, section 11.4)."""

    data: Data
    column: int
    counts: Array  # of each source's rows

    @classmethod
    def of(cls, model: Specification, data: Data) -> "SourceVariances | None":
        if not isinstance(model.noise, Sources):
            return None
        if model.smoothing.criterion.variance is not None:
            raise ValueError(
                "noise=Sources(...) estimates every variance, so leave noise_variance out."
            )
        column = find_column(model.noise.column, data.schema.names)
        counts = np.bincount(data.table[:, column].astype(np.intp))
        if counts.min() < _LEAST_SOURCE_ROWS:
            level = data.schema.fields[column].levels[counts.argmin()]
            raise ValueError(
                f"Source {level!r} has {counts.min()} row(s), too few to estimate a variance from. "
                "Merge it with another source."
            )
        return cls(data, column, counts)

    def started(self, model: Specification, variances: Array | None = None) -> Specification:
        """With these variances, or equal ones, and any known correlations."""
        assert isinstance(model.noise, Sources)
        whitening = Whitening.of(model.noise, self.data) if model.noise.correlations else None
        variances = np.ones(len(self.counts)) if variances is None else variances
        return replace(model, whitening=whitening, source_variances=(self.column, variances))

    def step(self, model: Specification, solution: Solution) -> tuple[Specification, bool]:
        assert model.source_variances is not None
        data, old = self.data, model.source_variances[1]
        squares, df = self._sums(impose_constraints(solution))
        new = squares * old / np.maximum(self.counts - df, 1e-3) + 1e-300
        new = np.maximum(new, 1e-12 * new.max())
        new *= np.mean(
            data.weight / new[data.table[:, self.column].astype(np.intp)]
        )  # mean weight 1
        model.smoothing.report(f"relative variances {new.round(4).tolist()}")
        has_settled = bool(np.abs(np.log(new / old)).max() < _TOLERANCE)
        return replace(model, source_variances=(self.column, new)), has_settled

    def notes(self, has_settled: bool) -> Iterator[Note]:
        if not has_settled:
            text = "The variances of the sources did not converge. One may be heading for zero."
            yield "convergence", f"{text} Raise max_iter, or merge that source with another."

    def _sums(self, solution: Solution) -> Array:
        """Each source's residual sum of squares under the solution's weights, and its df."""
        if isinstance(solution, ReducedSolution):  # whose rows may have been whitened
            function = partial(self._of_block, solution.raw_coef, solution.row_variances())
            return solution.objective.rows.sum(function)[0]
        rows, posterior = solution.problem.data, solution.posterior()
        residuals, at = rows.y - solution.fitted_values(), Functionals(rows.table)
        return self._by_source(rows.table, rows.weight, residuals**2, posterior.variance(at))

    def _of_block(self, coef: Array, variances: Callable[[Block], Array], block: Block) -> Any:
        squares = (block.y - predictor(coef, block)) ** 2
        return (self._by_source(block.table, block.weight, squares, variances(block)),)

    def _by_source(self, table: Array, weight: Array, *parts: Array) -> Array:
        codes = table[:, self.column].astype(np.intp)
        return np.array([np.bincount(codes, weight * part, len(self.counts)) for part in parts])
