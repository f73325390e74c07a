"""Estimating the power of the Tweedie family by its profile likelihood (Dunn and Smyth 2005)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.engine.family_parameters import FittedMeans
from splinesk.likelihoods.families import Tweedie
from splinesk.model.specification import Specification
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare

POWERS = (1.05, 1.99)  # nearer 1, the likelihood of whole numbers has many peaks in the dispersion
_ROUNDS = 5
_SETTLED = 0.2  # the means depend so little on the power that a refit would then hardly move it
_TOLERANCE = 1e-3


def estimate_power(model: Specification, data: Data) -> Specification:
    """Return the model with its power fixed. The fit and the power are improved in turn.

    The power changes the units of the dispersion and of every penalty, so unlike a shape it cannot
    be moved in the middle of a fit.
    """
    family: Any = model.family
    for _ in range(_ROUNDS if model.estimates_power else 0):
        solution: Any = grow_basis(prepare(replace(model.by_gml(), family=family), data))
        if solution.is_final:  # no scatter is left to tell the power by
            break
        means = FittedMeans(solution.objective.rows, family, solution.raw_coef, solution.df)
        with serial_blas():
            before, family = family, _likeliest(means, solution.gml_variance, data.sample)
        model.smoothing.report(f"power {family.power:.3f}")
        if abs(family.power - before.power) < _SETTLED:
            break
    return replace(model, family=family)


def _likeliest(means: FittedMeans, dispersion: float, sample: Data) -> Tweedie:
    family: Any = means.family
    level = np.average(sample.y, weights=sample.weight) or 1.0

    def deviance(power: float) -> float:
        trial = replace(means, family=replace(family, power=power))
        guess = dispersion * level ** (family.power - power)  # keeps the variance at the mean of y
        return -trial.log_likelihood(trial.dispersion(guess, 1e-300, 30))

    least = minimize_scalar(deviance, bounds=POWERS, options={"xatol": _TOLERANCE})
    return replace(family, power=float(least.x))
