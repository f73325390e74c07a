"""Newton's method on the logs of several penalties (Wahba 1990, section 11.3)."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import isfinite

import numpy as np

from splinesk._arrays import Array
from splinesk.selection.jet import Jet

_MAX_STEP = 4.0  # in a log penalty; no criterion is quadratic over a longer stretch
_TAIL_STEP = 9.0  # crosses in one step what would take nine
_SECANTS, _LEAST_BEND = 5, 0.01  # steps that correct a Hessian; and the least share that one leaves
_HALVINGS = 12  # the longest step is then below 0.002


@dataclass(frozen=True)
class Minimum:
    point: Array
    value: float
    converged: bool


def minimize(
    objective: Callable[[Array], Jet],
    start: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    max_iter: int,
    is_exact: bool = True,
) -> Minimum:
    """Descend until no slope exceeds `tolerance`. The objective is on a deviance's scale.

    A value that is not finite marks a forbidden point. Unless its Hessian `is_exact`, that is
    corrected by how the gradient has changed.
    """
    low, high = bounds

    def clip(point: Array) -> Array:
        return np.minimum(np.maximum(point, low), high)

    point = clip(start)
    here = objective(point)
    secants: deque[tuple[Array, Array]] = deque(maxlen=0 if is_exact else _SECANTS)
    for _ in range(max_iter):
        at_low, at_high = point <= low, point >= high
        pushed = np.where(here.gradient > 0, at_low, at_high)
        slopes = np.where(pushed, 0.0, np.abs(here.gradient))
        steepest = slopes.max()
        if not isfinite(here.value) or not steepest > tolerance:
            return Minimum(point, here.value, True)
        moving = ~pushed & (np.maximum(slopes, here.hessian.diagonal()) > tolerance / 10)
        step = _step(here, moving)
        while (leaving := np.where(step < 0, at_low, at_high) & moving).any():
            moving &= ~leaving
            if not moving.any():
                return Minimum(point, here.value, True)
            step = _step(here, moving)
        # Where clipping would turn the step uphill, it stops at the first bound in its way.
        clipped = clip(point + step) - point
        if clipped @ (here.gradient + here.hessian @ clipped / 2) >= 0:
            step *= (clipped[step != 0] / step[step != 0]).min() * (1 + 1e-9)
        for _ in range(_HALVINGS):
            trial = clip(point + step)
            if (there := objective(trial)).value < here.value:
                break
            step /= 2
            if -step @ here.gradient < tolerance**2:
                return Minimum(point, here.value, True)  # what is left to gain is rounding
        else:
            return Minimum(point, here.value, steepest < 0.1)
        if here.value - there.value < tolerance / 100 and steepest < 100 * tolerance:
            return Minimum(trial, there.value, True)
        secants.append((trial - point, there.gradient - here.gradient))
        point, here = trial, _corrected(there, secants)
    return Minimum(point, here.value, False)


def _corrected(here: Jet, secants: Iterable[tuple[Array, Array]]) -> Jet:
    """BFGS updates, for each step whose curvature the Hessian overstates by far.

    It would otherwise creep along a flat valley. Powell's damping keeps it positive.
    """
    hessian = here.hessian
    for step, change in secants:
        expected = hessian @ step
        if (bend := step @ expected) > max(2 * (found := step @ change), 0):
            share = min(1.0, (1 - _LEAST_BEND) * bend / (bend - found))
            change = share * change + (1 - share) * expected
            hessian = hessian + np.outer(change, change / (step @ change))
            hessian -= np.outer(expected, expected / bend)
    return Jet(here.value, here.gradient, hessian)


def _step(here: Jet, moving: Array) -> Array:
    """Newton's step with every curvature made positive, so that it leads downhill."""
    gradient = here.gradient[moving]
    hessian = here.hessian[moving][:, moving]
    curvature = hessian.diagonal().copy()
    # A slope with little curvature asks for a long step. Adding curvature shortens that step alone.
    extra = np.maximum(np.abs(gradient) / _MAX_STEP - np.abs(curvature), 0)
    scale = (np.abs(curvature) + extra) ** -0.5
    hessian.flat[:: len(hessian) + 1] += np.copysign(extra, curvature)
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    along = vectors.T @ (scale * gradient) / np.maximum(np.abs(values), 1e-4)
    newton = -scale * (vectors @ along)
    newton /= max(np.abs(newton).max() / _MAX_STEP, 1)
    # Where a penalty runs to infinity the objective is c + exp(-rho), and Newton's steps are all 1.
    in_tail = (np.abs(curvature + gradient) < -0.1 * gradient) & (gradient > -0.5) & (newton > 0)
    step = np.zeros(len(moving))
    step[moving] = np.where(in_tail, _TAIL_STEP, newton)
    return step
