"""One search for every parameter that is not a penalty, by one marginal likelihood.

Kernels and correlations are `Searched`: a quasi-Newton method minimizes GML over all of them, with
the penalties chosen anew at each trial. Variances of sources and Tweedie's power are `Stepped`:
given a fit, each has its own better value, and they and the fit are improved in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.optimize import minimize

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.fitting.parameters.kernels import Kernels
from splinesk.fitting.parameters.noise import Correlation, SourceVariances
from splinesk.fitting.parameters.power import Power
from splinesk.model.specification import Specification
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare
from splinesk.problems.problem import Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution

# Of a parameter, for slopes: well above the error that the search for the penalties leaves.
_STEP, _STEP_UNDER_A_FAMILY = 1e-4, 0.03
_FLAT = 1e-2  # a slope of the deviance that leaves a negligible part of a standard error to gain
_ROUNDS = 2  # the first bases and variances give a rough estimate, and those that it needs the last


class Searched(Protocol):
    """Parameters on a scale with no units, such as logarithms."""

    start: Array
    bounds: Array  # (parameters, 2)

    def applied(self, model: Specification, values: Array) -> Specification: ...

    def first_trials(self) -> Iterator[Array]:
        """Values to try first, with NaN for those that stay."""

    def notes(
        self, values: Array, solution: ReducedSolution, deviance: Callable[[Array], float]
    ) -> Iterator[Note]: ...


class Stepped(Protocol):
    def step(self, model: Specification, solution: Solution) -> tuple[Specification, bool]:
        """The model with better values, given its solution; and whether they have settled."""

    def notes(self, has_settled: bool) -> Iterator[Note]: ...


@dataclass(frozen=True)
class Estimated:
    model: Specification  # with each parameter fixed at its estimate
    kernels: dict[str, Any] | None = None  # those that were estimated, by the name of the term
    notes: tuple[Note, ...] = ()


def has_open_parameters(model: Specification, data: Data) -> bool:
    return any(kind.of(model, data) for kind in (Kernels, Correlation, SourceVariances, Power))


def estimate_parameters(model: Specification, data: Data) -> Estimated:
    """Fix whatever the model leaves open beside its penalties (Wahba 1990, sections 3.2, 4.9)."""
    kernels, sources = Kernels.of(model, data), SourceVariances.of(model, data)
    searched: list[Searched] = [p for p in (kernels, Correlation.of(model, data)) if p]
    stepped: list[Stepped] = [p for p in (sources, Power.of(model, data)) if p]
    if not (searched or stepped):
        return Estimated(model)
    model = model if sources is None else sources.started(model)
    descent, settled = _Descent(searched, data, moves_bases=kernels is not None), True
    for _ in range(_ROUNDS if searched else 1):
        model = descent.minimized(model) if searched else model
        for _ in range(model.smoothing.max_iter):
            solution, settled = grow_basis(prepare(model.by_gml(), model.weighted(data))), True
            for part in stepped:
                model, has_settled = part.step(model, solution)
                settled &= has_settled
            if settled:
                break
        if not (descent.take_sizes(solution) or stepped):
            break
    notes = (*descent.notes(), *(note for part in stepped for note in part.notes(settled)))
    return Estimated(model, kernels.by_name(model) if kernels else None, notes)


@dataclass
class _Descent:
    """The search over the `Searched` parameters."""

    parts: Sequence[Searched]
    data: Data
    moves_bases: bool
    values: Array | None = None
    has_converged: bool = True
    sizes: dict[int, int] = field(default_factory=dict)  # of the pieces that have grown

    def minimized(self, model: Specification) -> Specification:
        self._model = model
        self._problem: ReducedProblem | None = None
        self._known: dict[tuple[float, ...], float] = {}
        bounds = np.vstack([part.bounds for part in self.parts])
        with serial_blas():
            start = self._scan(bounds)  # in larger bases too, where another valley may open
            level = self._deviance(start)  # taken off, so that the units of y set no tolerance
            found = minimize(
                lambda values: self._deviance(values) - level,
                start,
                jac=self._gradient,
                method="L-BFGS-B",
                bounds=bounds,
                options={"gtol": _FLAT, "ftol": _FLAT**3, "maxiter": model.smoothing.max_iter},
            )
        # Otherwise it is level, or rounding hides any further gain.
        self.values, self.has_converged = found.x, found.status != 1
        return self._applied(found.x)

    def take_sizes(self, solution: Solution) -> bool:
        """Search in this solution's bases from now on. Says whether any is larger."""
        if not (self.parts and isinstance(solution, ReducedSolution)):
            return False
        assert self._problem is not None
        pairs = enumerate(zip(self._problem.bases, solution.problem.bases))
        grown = {i: new.size for i, (old, new) in pairs if new.size > old.size}
        self.sizes |= grown
        return bool(grown)

    def notes(self) -> Iterator[Note]:
        if self.values is None:
            return
        if not self.has_converged:
            text = "The parameters of the kernels or the noise did not converge. Raise max_iter."
            yield "convergence", text
        with serial_blas():
            solution = self._solve(self.values)
            for part, own in zip(self.parts, self._slices):
                yield from part.notes(self.values[own], solution, partial(self._with, own))

    @property
    def _slices(self) -> list[slice]:
        ends = np.cumsum([0, *(len(part.start) for part in self.parts)])
        return [slice(start, stop) for start, stop in zip(ends, ends[1:])]

    def _applied(self, values: Array) -> Specification:
        model = self._model
        for part, own in zip(self.parts, self._slices):
            model = part.applied(model, values[own])
        return model

    def _solve(self, values: Array) -> ReducedSolution:
        model, data = self._applied(values).by_gml(), self._model.weighted(self.data)
        df = None if self.moves_bases else model.smoothing.df  # which says little of a kernel
        model = model.with_smoothing(guard=False, df=df, report=lambda _: None)
        if self._problem is None or self.moves_bases:
            problem = ReducedProblem.of(model, data)
            self._problem = problem.resized(self.sizes) if self.sizes else problem
        return self._problem.with_data(model, self._problem.data).solve()

    def _deviance(self, values: Array) -> float:
        if (key := tuple(values)) not in self._known:
            self._known[key] = self._solve(values).marginal_deviance()
            self._model.smoothing.report(f"parameters {values.round(4).tolist()}")
        return self._known[key]

    def _with(self, own: slice, values: Array) -> float:
        """The deviance with other values for one part."""
        assert self.values is not None
        trial = self.values.copy()
        trial[own] = values
        return self._deviance(trial)

    def _gradient(self, values: Array) -> Array:
        is_exact = self._model.family.is_linear  # then one side will do
        step, back = (_STEP, 0.0) if is_exact else (_STEP_UNDER_A_FAMILY, 1.0)
        moves = step * np.eye(len(values))
        changes = [self._deviance(values + m) - self._deviance(values - back * m) for m in moves]
        return np.array(changes) / (step * (1 + back))

    def _scan(self, bounds: Array) -> Array:
        best = np.concatenate([part.start for part in self.parts])
        if self.values is not None and self._deviance(self.values) < self._deviance(best):
            best = self.values
        for part, own in zip(self.parts, self._slices):
            for values in part.first_trials():
                trial = best.copy()
                trial[own] = np.where(np.isnan(values), best[own], values)
                trial = np.clip(trial, *bounds.T)
                best = trial if self._deviance(trial) < self._deviance(best) - _FLAT else best
        return best
