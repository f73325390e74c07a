"""Gaussian steps and their composition, on stacks of small matrices.

A matrix has its own two axes first and the stack after them, so that each NumPy call runs along
the stack. Everything is analytic, which lets a complex step pass through.

A state s always comes with k data columns. An affine map is stored as [A | b], m by m + k. The
evidence about a state is [J | g]: the data cost s'Js + 2g's plus a constant.
"""

from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.bases import wiener


class Step(NamedTuple):
    """The next state is A s + b, plus noise."""

    map: Array
    noise: Array


class Stretch(NamedTuple):
    """A run of observations, given the state before it (Sarkka and Garcia-Fernandez 2021)."""

    map: Array  # to the state at its end, given its own observations
    noise: Array
    cost: Array  # (m + k, m + k): the squared innovations, as a form in [s, columns]
    logdet: Array  # of the innovations' variances over the noise variances

    def take(self, index: slice) -> "Stretch":
        slope, noise, cost, logdet = self
        return Stretch(slope[..., index], noise[..., index], cost[..., index], logdet[..., index])

    @property
    def evidence(self) -> Array:
        return self.cost[: len(self.map)]


class Conditioned(NamedTuple):
    step: Step  # given the evidence about its end
    evidence: Array  # the same evidence, about its start
    gradient: Array  # of the cost at its end, as an affine map of its start
    pivots: Array  # their product is det(I + noise J)


def times(a: Array, b: Array) -> Array:
    return np.einsum("ik...,kj...->ij...", a, b)


def cross(a: Array, b: Array) -> Array:
    """a'b"""
    return np.einsum("ki...,kj...->ij...", a, b)


def sandwich(a: Array, middle: Array) -> Array:
    """a middle a'"""
    return np.einsum("ik...,jk...->ij...", times(a, middle), a)


def log(value: Array) -> Array:
    """The logarithm of a number with an infinitesimal imaginary part."""
    if value.dtype.kind != "c":
        return np.log(value)
    result = np.empty_like(value)
    np.log(value.real, out=result.real)
    np.divide(value.imag, value.real, out=result.imag)
    return result


def invert(matrix: Array) -> Array:
    """Gauss-Jordan inversion in place; returns the pivots.

    The matrices here are I + CJ with C and J of one sign pattern, so no rows need exchanging.
    """
    pivots = np.empty_like(matrix[0])
    for k, row in enumerate(matrix):
        pivots[k] = row[k]
        row[k] = 1.0
        row *= np.reciprocal(pivots[k])
        for other in (matrix[i] for i in range(len(matrix)) if i != k):
            change = other[k] * row
            other[k] = 0.0
            other -= change
    return pivots


def prior_step(gap: Array, order: int, intensity: Array | None = None) -> Step:
    noise = wiener.disturbance(gap, order)
    return Step(wiener.transition(gap, order), noise if intensity is None else noise * intensity)


def unfold(upper: Array, order: int) -> Array:
    """Whole symmetric matrices from their upper halves, row by row."""
    i, j = np.triu_indices(order)
    matrix = np.empty((order, order, upper.shape[-1]))
    matrix[i, j] = matrix[j, i] = upper
    return matrix


def condition(step: Step | Stretch, evidence: Array) -> Conditioned:
    """Combine a step with evidence about the state that it leads to. Its b may be left out."""
    m = len(step.map)
    slope = step.map[:, :m]
    offset = step.map[:, m:]
    information = evidence[:, :m]
    shrink = times(step.noise, information)
    for i in range(m):
        shrink[i, i] += 1.0
    pivots = invert(shrink)
    shrunk = times(shrink, slope)
    pull = evidence[:, m:] + times(information, offset) if offset.size else evidence[:, m:]
    # Shrinking first keeps nearly exact observations from cancelling.
    gradient = cross(shrink, np.concatenate([times(information, slope), pull], axis=1))
    moved = times(step.noise, gradient[:, m:])
    moved = offset - moved if offset.size else -moved
    posterior = Step(np.concatenate([shrunk, moved], axis=1), times(shrink, step.noise))
    return Conditioned(posterior, cross(slope, gradient), gradient, pivots)


def follow(first: Step, second: Step | Stretch) -> Step:
    """One step and then another. A distribution of states is a step whose map is only b."""
    m = len(second.map)
    slope, offset = second.map[:, :m], second.map[:, m:]
    combined = times(slope, first.map)
    combined[:, combined.shape[1] - offset.shape[1] :] += offset
    noise = sandwich(slope, first.noise)
    noise += second.noise
    return Step(combined, noise)


def join(left: Stretch, right: Stretch) -> Stretch:
    """Two neighbouring stretches as one."""
    m = len(left.map)
    step, evidence, gradient, pivots = condition(left, right.evidence)
    cost = left.cost.copy()
    cost[:m] += evidence
    cost[m:, m:] += (
        right.cost[m:, m:]
        + cross(left.map[:, m:], gradient[:, m:])
        + cross(right.evidence[:, m:], step.map[:, m:])
    )
    logdet = left.logdet + right.logdet + log(pivots).sum(axis=0)
    return Stretch(*follow(step, right), cost, logdet)


def flat_start(evidence: Array) -> tuple[Step, Array]:
    """The distribution of the first state under a flat prior, and log det J."""
    m = len(evidence)
    covariance = evidence[:, :m].copy()
    pivots = invert(covariance)
    return Step(-times(covariance, evidence[:, m:]), covariance), log(pivots).sum(axis=0)
