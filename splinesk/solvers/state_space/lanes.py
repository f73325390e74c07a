"""Kalman's recursions, vectorized by running them down many short lanes of points at once.

Each lane is filtered given its unknown starting state. A binary tree joins the lanes; going back
down the tree tells each lane what the others know.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array, even_blocks
from splinesk.solvers.state_space import algebra, sweeps
from splinesk.solvers.state_space.algebra import Step, Stretch

_COMPLEX_STEP = 1e-10  # its square is below rounding, so the derivative is exact
_STACK = 4096  # lanes times penalties in one NumPy call: long enough to pay, short enough to cache


@dataclass(frozen=True)
class Lanes:
    """Sorted points in arrays of shape (steps, lanes)."""

    size: int
    gap: Array  # before each point
    variance: Array  # 1 / weight
    values: Array  # (steps, k, lanes)
    intensity: Array | None  # across each gap; None for 1 throughout

    @classmethod
    def of(
        cls, gaps: Array, weight: Array, values: Array, steps: int, intensity: Array | None
    ) -> "Lanes":
        size = len(weight)
        spare = -size % steps

        def fold(array: Array, filler: Array | float) -> Array:
            padding = np.full((*array.shape[:-1], spare), filler)
            array = np.concatenate([array, padding], axis=-1) if spare else array
            by_lane = array.reshape(*array.shape[:-1], -1, steps)
            return by_lane.transpose(-1, *range(array.ndim)).copy()

        # The last point is split into equal parts to fill its lane, which changes no sum.
        variance = 1 / weight
        variance[-1] *= spare + 1
        # Under a flat prior the first gap is arbitrary; a typical one avoids cancellation.
        gap = fold(np.concatenate([gaps[:1], gaps]), 0.0)
        if intensity is not None:
            intensity = fold(np.concatenate([intensity[:1], intensity]), 1.0)
        return cls(size, gap, fold(variance, variance[-1]), fold(values, values[:, -1:]), intensity)

    def take(self, chunk: slice) -> tuple[Array, Array, Array, Array | None]:
        intensity = None if self.intensity is None else self.intensity[:, chunk]
        return self.gap[:, chunk], self.variance[:, chunk], self.values[..., chunk], intensity

    def chunks(self, n_penalties: int) -> list[slice]:
        return even_blocks(self.gap.shape[-1], _STACK / n_penalties)


def lane_steps(size: int, cost: float) -> int:
    """Balance the steps down a lane, of this relative cost, against the levels of the tree.

    The lanes fill a power of two, so that no level of the tree is wasted.
    """
    lanes = 2 ** round(np.log2(max(np.sqrt(size) * cost, 1)))
    return min(max(ceil(size / lanes), 2), 50)


@dataclass(frozen=True)
class Marginals:
    """The posterior at each point, along the last axis."""

    taylor: Array  # (2m, k, n): f and its derivatives, from the right
    covariance: Array  # of the state: the upper half, row by row
    information: Array  # likewise, J from this point and all later ones
    logdet: float


class Filtered(NamedTuple):
    """The sums of a forward pass, with a leading axis over the penalties."""

    quad: Array
    rss: Array
    df: Array
    logdet: Array
    terms: Array  # the size of what was added up for each column, which bounds the rounding


def filter_points(lanes: Lanes, m: int, penalties: Array) -> Filtered:
    """With t = 1 / penalty the innovations cost t * quad, whose derivative in t is rss, and the
    derivative of their log determinant in log t is df. A complex step in t gives both."""
    stretches = filter_lanes(lanes, m, penalties * (1 - 1j * _COMPLEX_STEP))
    whole = join_lanes(stretches)[-1]
    start, logdet = algebra.flat_start(whole.evidence)
    cost = whole.cost[m:, m:] + algebra.cross(whole.evidence[:, m:], start.map)
    cost = np.moveaxis(cost[..., 0] * penalties, -1, 0)
    logdet = (logdet + whole.logdet)[:, 0]
    terms = np.einsum("kkrl->rk", stretches.cost[m:, m:].real) * penalties[:, None]
    rss, df = cost.imag / _COMPLEX_STEP, logdet.imag / _COMPLEX_STEP
    return Filtered(cost.real, rss, df, logdet.real, terms)


def filter_lanes(lanes: Lanes, order: int, penalties: Array) -> Stretch:
    """Each lane as one stretch, for each penalty."""
    chunks = lanes.chunks(len(penalties))
    return _concatenate([sweeps.filter_down(*lanes.take(c), order, penalties) for c in chunks])


def join_lanes(stretches: Stretch) -> list[Stretch]:
    """The levels of the tree, from the lanes up to the whole."""
    levels = [stretches]
    while (count := levels[-1].logdet.shape[-1]) > 1:
        level = levels[-1]
        joined = algebra.join(level.take(slice(0, -1, 2)), level.take(slice(1, None, 2)))
        levels.append(_concatenate([joined, level.take(slice(-1, None))]) if count % 2 else joined)
    return levels


def smooth_lanes(lanes: Lanes, order: int, penalty: float) -> Marginals:
    levels = join_lanes(filter_lanes(lanes, order, np.array([penalty])))
    whole = levels.pop()
    start, logdet = algebra.flat_start(whole.evidence)
    logdet += whole.logdet
    later = np.zeros_like(whole.evidence)
    while levels:
        start, later = _descend(levels.pop(), start, later)

    steps, k, count = lanes.values.shape
    half = order * (order + 1) // 2
    shapes = (2 * order, k), (half,), (half,)
    results = [np.empty((*shape, count, steps)) for shape in shapes]
    for chunk in lanes.chunks(1):
        first = Step(start.map[..., 0, chunk], start.noise[..., 0, chunk])
        out = [result[..., chunk, :].swapaxes(-1, -2) for result in results]
        sweeps.smooth_along(*lanes.take(chunk), penalty, first, later[..., 0, chunk], out)
    taylor, covariance, information = (
        result.reshape(*result.shape[:-2], -1)[..., : lanes.size] for result in results
    )
    taylor[order:, :, -1] = 0.0  # the spare parts of the last point are not later data
    if lanes.intensity is not None:
        taylor[order:, :, :-1] *= lanes.intensity.T.ravel()[1 : lanes.size]
    return Marginals(taylor, covariance, information, logdet.item())


def _descend(level: Stretch, start: Step, later: Array) -> tuple[Step, Array]:
    """From the parents' starting states and later evidence to those of their children."""
    count = level.logdet.shape[-1]
    left = level.take(slice(0, -1, 2))
    right = level.take(slice(1, None, 2))
    paired = count // 2
    middle = algebra.condition(right, later[..., :paired]).evidence + right.evidence
    first = Step(start.map[..., :paired], start.noise[..., :paired])
    second = algebra.follow(first, algebra.condition(left, middle).step)
    mean, covariance, later = (np.repeat(x, 2, axis=-1)[..., :count] for x in (*start, later))
    mean[..., 1::2], covariance[..., 1::2], later[..., :-1:2] = *second, middle
    return Step(mean, covariance), later


def _concatenate(stretches: list[Stretch]) -> Stretch:
    if len(stretches) == 1:
        return stretches[0]
    return Stretch(*(np.concatenate(parts, axis=-1) for parts in zip(*stretches)))
