"""Estimating the power of the Tweedie family by its profile likelihood (Dunn and Smyth 2005)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.engine.family_parameters import FittedMeans
from splinesk.exceptions import Note
from splinesk.likelihoods.families import POWERS, Tweedie
from splinesk.model.specification import Specification
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution

_SETTLED = 0.2  # the means depend so little on the power that a refit would then hardly move it
_TOLERANCE = 1e-3


class Power:
    """`Stepped`. It changes the units of the dispersion and of every penalty, so unlike a shape it
    cannot be moved in the middle of a fit."""

    @classmethod
    def of(cls, model: Specification, data: Data) -> "Power | None":
        return cls() if model.estimates_power else None

    def step(self, model: Specification, solution: Solution) -> tuple[Specification, bool]:
        assert isinstance(solution, ReducedSolution) and isinstance(model.family, Tweedie)
        if solution.is_final:  # no scatter is left to tell the power by
            return model, True
        means = FittedMeans(solution.objective.rows, model.family, solution.raw_coef, solution.df)
        with serial_blas():
            family = _likeliest(means, solution.gml_variance, solution.problem.data.sample)
        model.smoothing.report(f"power {family.power:.3f}")
        return replace(model, family=family), abs(family.power - model.family.power) < _SETTLED

    def notes(self, has_settled: bool) -> Iterator[Note]:
        if not has_settled:
            yield "convergence", "The power did not settle. Raise max_iter, or give a power."


def _likeliest(means: FittedMeans, dispersion: float, sample: Data) -> Tweedie:
    family: Any = means.family
    level = np.average(sample.y, weights=sample.weight) or 1.0

    def deviance(power: float) -> float:
        trial = replace(means, family=replace(family, power=power))
        guess = dispersion * level ** (family.power - power)  # keeps the variance at the mean of y
        return -trial.log_likelihood(trial.dispersion(guess, 1e-300, 30))

    least = minimize_scalar(deviance, bounds=POWERS, options={"xatol": _TOLERANCE})
    return replace(family, power=float(least.x))
