"""Compiled twins of the lanes: Kalman's recursions along all the points in turn.

Each is built for one order, so that its small loops unroll. Matrices are flat, row after row.
"""

from functools import cache
from math import comb, log
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._compiled import inlined, jit, plain
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space.coarsen import GROUP
from splinesk.solvers.state_space.duals import (
    LANES,
    constant,
    flushed,
    frexp,
    load,
    reciprocal,
    scratch,
    store,
)
from splinesk.solvers.state_space.lanes import Filtered, Marginals

MOST_COLUMNS = 8  # of a filter, whose sums grow as their square and must fit on the stack
_FORGOTTEN = 1e-80  # so little of the starting state is left that no sum can tell
_CHECK_EVERY = 64  # points
_BINOMIALS = np.array([[comb(n, k) for k in range(8)] for n in range(8)], float)
_NO_INTENSITY = np.empty(0)


def try_out(m: int, is_single: bool) -> None:
    ones, values = np.ones(GROUP), np.zeros((1 if is_single else 2, GROUP))
    filter_points(ones, ones, values, None, m, np.ones(1))
    smooth_points(ones, ones, values, None, m, 1.0)
    sites = Sites(ones.cumsum()[:, None], ones, values, values @ values.T)
    merge_groups(sites, np.ones(1, bool))


def filter_points(
    gaps: Array, weight: Array, values: Array, intensity: Array | None, m: int, penalties: Array
) -> Filtered:
    """The twin of `lanes.filter_points`."""
    k, count = len(values), len(penalties)
    sums, terms = np.empty((count, 2, k, k)), np.empty((count, k))
    logdets = np.empty((2, count))
    intensity = _NO_INTENSITY if intensity is None else intensity
    _filter(m, k == 1)(gaps, weight, values, intensity, penalties, sums, logdets, terms)
    return Filtered(sums[:, 0], sums[:, 1], logdets[1], logdets[0], terms)


def smooth_points(
    gaps: Array, weight: Array, values: Array, intensity: Array | None, m: int, penalty: float
) -> Marginals:
    """The twin of `lanes.smooth_lanes`."""
    taylor = np.empty((2 * m, *values.shape))
    covariance, information = np.empty((2, m * (m + 1) // 2, len(weight)))
    intensity = _NO_INTENSITY if intensity is None else intensity
    smooth = _smoother(m, len(values) == 1)
    logdet = smooth(gaps, weight, values, intensity, penalty, taylor, covariance, information)
    return Marginals(taylor, covariance, information, logdet)


def merge_groups(sites: Sites, merged: Array) -> Sites:
    """The twin of `coarsen.merge_groups`."""
    count = len(sites) - (GROUP - 2) * int(np.count_nonzero(merged))
    points, weight = np.empty(count), np.empty(count)
    values, scatter = np.empty((len(sites.values), count)), sites.scatter.copy()
    fine = plain(sites.points[:, 0]), plain(sites.weight), plain(sites.values)
    _merge(*fine, merged, points, weight, values, scatter)
    return Sites(points[:, None], weight, values, scatter)


@jit
def _merge(
    x: Array,
    weight: Array,
    y: Array,
    merged: Array,
    new_x: Array,
    new_weight: Array,
    new_y: Array,
    scatter: Array,
) -> None:
    offset, lost, out = np.empty(GROUP), np.empty((len(y), GROUP)), 0
    for group in range(len(merged) + 1):
        at = group * GROUP
        if group == len(merged) or not merged[group]:
            for i in range(at, min(at + GROUP, len(x))):
                new_x[out], new_weight[out] = x[i], weight[i]
                for c in range(len(y)):
                    new_y[c, out] = y[c, i]
                out += 1
            continue
        total, centre, second, third = 0.0, 0.0, 0.0, 0.0
        for i in range(GROUP):
            total += weight[at + i]
            centre += weight[at + i] * (x[at + i] - x[at])
        centre /= total
        for i in range(GROUP):
            offset[i] = x[at + i] - x[at] - centre
            second += weight[at + i] * offset[i] ** 2
            third += weight[at + i] * offset[i] ** 3
        skew = third / (2 * second)
        radius = np.sqrt(skew**2 + second / total)
        low, high = skew - radius, skew + radius
        new_x[out], new_x[out + 1] = x[at] + centre + low, x[at] + centre + high
        new_weight[out] = abs(high) * total / (2 * radius)
        new_weight[out + 1] = abs(low) * total / (2 * radius)
        for c in range(len(y)):
            mean, slope = 0.0, 0.0
            for i in range(GROUP):
                mean += weight[at + i] * y[c, at + i]
                slope += weight[at + i] * offset[i] * y[c, at + i]
            mean, slope = mean / total, slope / second
            new_y[c, out], new_y[c, out + 1] = mean + slope * low, mean + slope * high
            for i in range(GROUP):
                lost[c, i] = y[c, at + i] - mean - slope * offset[i]
        for a in range(len(y)):
            for b in range(len(y)):
                product = 0.0
                for i in range(GROUP):
                    product += weight[at + i] * lost[a, i] * lost[b, i]
                scatter[a, b] += product
        out += 2


@inlined
def _prior(m: int, gap: float, intensity: float, terms: Any, noise: Any) -> None:
    """Fill in gap**j / j!, and the covariance that the state gains across the gap."""
    terms[0] = 1.0
    for j in range(1, 2 * m):
        terms[j] = terms[j - 1] * (gap * (1 / j))
    for i in range(m):
        for j in range(m):
            power = 2 * m - 1 - i - j
            noise[i * m + j] = _BINOMIALS[power - 1, m - 1 - i] * intensity * terms[power]


@inlined
def _shift(m: int, width: int, matrix: Any, terms: Any) -> None:
    """Multiply by Taylor's matrix on the left."""
    for i in range(m):
        for k in range(i + 1, m):
            for c in range(width):
                matrix[i * width + c] += matrix[k * width + c] * terms[k - i]


@inlined
def _shift_symmetric(m: int, matrix: Any, terms: Any) -> None:
    """The same on both sides, using the upper half alone."""
    for i in range(m):
        for j in range(m):
            for k in range(m):
                if j >= i and k > i:
                    matrix[i * m + j] += matrix[min(k, j) * m + max(k, j)] * terms[k - i]
        for j in range(m):
            for k in range(m):
                if j >= i and k > j:
                    matrix[i * m + j] += matrix[i * m + k] * terms[k - j]


@cache
def _filter(m: int, is_single: bool) -> Any:
    most = m + (1 if is_single else MOST_COLUMNS)
    squares, twice, wide, wide_squares = m * m, 2 * m, m * most, most * most

    def filter_all(
        gaps: Array,
        weight: Array,
        values: Array,
        intensity: Array,
        penalties: Array,
        sums: Array,
        logdets: Array,
        terms_out: Array,
    ) -> None:
        k = 1 if is_single else len(values)
        width, pair, zero = m + k, np.empty((2, LANES)), constant(0.0)
        terms, prior = scratch(twice, 0.0), scratch(squares, 0.0)
        for first in range(0, len(penalties), LANES):
            used = min(LANES, len(penalties) - first)
            for lane in range(LANES):  # derivatives are in the log of one over the penalty
                pair[0, lane] = penalties[first + min(lane, used - 1)]
                pair[1, lane] = -pair[0, lane]
            penalty, product, powers = load(pair), constant(1.0), zero
            state, noise = scratch(wide, zero), scratch(squares, zero)
            cost = scratch(wide_squares, zero)
            for i in range(m):
                state[i * width + i] = constant(1.0)
            for t in range(len(weight)):
                before = max(t - 1, 0)  # under a flat prior the first gap is arbitrary
                _prior(m, gaps[before], intensity[before] if len(intensity) else 1.0, terms, prior)
                _shift(m, width, state, terms)
                _shift_symmetric(m, noise, terms)
                for i in range(squares):
                    noise[i] += prior[i]
                for c in range(k):
                    state[m + c] -= values[c, t]  # the first row is now the innovation
                variance = penalty * (1 / weight[t])
                precision = reciprocal(noise[0] + variance)
                for i in range(1, m):
                    gain = noise[i] * precision
                    for c in range(width):
                        state[i * width + c] -= gain * state[c]
                    for j in range(m):
                        if j >= i:
                            noise[i * m + j] -= gain * noise[j]
                shrink = precision * variance
                for i in range(width):
                    weighted = state[i] * precision
                    for j in range(width):
                        if j >= i:
                            cost[i * width + j] += weighted * state[j]
                    state[i] *= shrink
                for j in range(m):
                    noise[j] *= shrink
                for c in range(k):
                    state[m + c] += values[c, t]
                product, power = frexp(product * shrink)
                powers += power
                if t % _CHECK_EVERY == 0:
                    for i in range(m):
                        for j in range(m):
                            state[i * width + j] = flushed(state[i * width + j], _FORGOTTEN)
            for c in range(k):
                store(pair, cost[(m + c) * (width + 1)] * penalty)
                for lane in range(used):
                    terms_out[first + lane, c] = pair[0, lane]
            for p in range(m):  # integrate the starting state out
                inverse = reciprocal(cost[p * (width + 1)])
                product, power = frexp(product * inverse)
                powers += power
                for i in range(width):
                    for j in range(width):
                        if j >= i > p:
                            cost[i * width + j] -= (
                                cost[p * width + i] * inverse * cost[p * width + j]
                            )
            for a in range(k):
                for b in range(k):
                    store(pair, cost[(m + min(a, b)) * width + m + max(a, b)])
                    for lane in range(used):
                        sums[first + lane, 0, a, b] = pair[0, lane] * penalties[first + lane]
                        sums[first + lane, 1, a, b] = pair[1, lane] * penalties[first + lane]
            store(pair, powers)
            for lane in range(used):
                logdets[0, first + lane] = -log(2.0) * pair[0, lane]
            store(pair, product)
            for lane in range(used):
                logdets[0, first + lane] -= np.log(pair[0, lane])
                logdets[1, first + lane] = -pair[1, lane] / pair[0, lane]

    return jit(filter_all, m, is_single)


@inlined
def _invert(m: int, matrix: Any) -> float:
    """Gauss-Jordan inversion in place, as in `algebra.invert`. Returns the determinant."""
    determinant = 1.0
    for k in range(m):
        determinant *= matrix[k * m + k]
        inverse, matrix[k * m + k] = 1 / matrix[k * m + k], 1.0
        for j in range(m):
            matrix[k * m + j] *= inverse
        for i in range(m):
            if i != k:
                factor, matrix[i * m + k] = matrix[i * m + k], 0.0
                for j in range(m):
                    matrix[i * m + j] -= factor * matrix[k * m + j]
    return determinant


@inlined
def _times(m: int, a: Any, b: Any, out: Any, is_a_turned: bool, is_b_turned: bool) -> None:
    for i in range(m):
        for j in range(m):
            total = 0.0
            for k in range(m):
                left = a[k * m + i] if is_a_turned else a[i * m + k]
                total += left * (b[j * m + k] if is_b_turned else b[k * m + j])
            out[i * m + j] = total


@inlined
def _shrinkage(m: int, prior: Any, information: Any, shrink: Any) -> float:
    """The inverse of I + prior J. Returns the determinant of that matrix."""
    _times(m, prior, information, shrink, False, False)
    for i in range(m):
        shrink[i * m + i] += 1.0
    return _invert(m, shrink)


@inlined
def _store_upper(m: int, matrix: Any, out: Array, t: int) -> None:
    """Also mirrors the upper half, which keeps the matrix symmetric."""
    for i in range(m):
        for j in range(m):
            if j >= i:
                out[i * m - i * (i + 1) // 2 + j, t] = matrix[j * m + i] = matrix[i * m + j]


@cache
def _smoother(m: int, is_single: bool) -> Any:
    squares, twice = m * m, 2 * m

    def smooth_all(
        gaps: Array,
        weight: Array,
        values: Array,
        intensity: Array,
        penalty: float,
        taylor: Array,
        covariance: Array,
        information: Array,
    ) -> float:
        k, n, logdet, product = 1 if is_single else len(values), len(weight), 0.0, 1.0
        terms, prior, shrink = scratch(twice, 0.0), scratch(squares, 0.0), scratch(squares, 0.0)
        known, variance, work = scratch(squares, 0.0), scratch(squares, 0.0), scratch(squares, 0.0)
        slope, vector, pull = scratch(squares, 0.0), scratch(twice, 0.0), scratch(twice, 0.0)
        # Backwards. What later points say of each state waits in the arrays of the results.
        taylor[m:, :, n - 1] = 0.0
        for t in range(n - 1, -1, -1):
            precision = weight[t] / penalty
            _store_upper(m, known, covariance, t)
            known[0] += precision
            _store_upper(m, known, information, t)
            if t == 0:
                break
            _prior(m, gaps[t - 1], intensity[t - 1] if len(intensity) else 1.0, terms, prior)
            product *= _shrinkage(m, prior, known, shrink)
            if not product < 1e100:
                logdet, product = logdet + np.log(product), 1.0
            _times(m, shrink, known, work, True, False)
            for i in range(m):  # reversing the order turns Taylor's matrix into its transpose
                for j in range(m):
                    slope[i * m + j] = work[(m - 1 - max(i, j)) * m + m - 1 - min(i, j)]
            _shift_symmetric(m, slope, terms)
            for i in range(squares):
                known[i] = slope[(m - 1 - i % m) * m + m - 1 - i // m]
            for c in range(k):
                for i in range(m):
                    pull[i] = taylor[m + i, c, t]
                pull[0] -= precision * values[c, t]
                for i in range(m):
                    vector[m - 1 - i] = 0.0
                    for j in range(m):
                        vector[m - 1 - i] += shrink[j * m + i] * pull[j]
                _shift(m, 1, vector, terms)
                for i in range(m):
                    taylor[m + i, c, t - 1] = vector[m - 1 - i]
        # Forwards, from a flat prior.
        for t in range(n):
            precision = weight[t] / penalty
            for i in range(m):
                for j in range(m):
                    low, high = min(i, j), max(i, j)
                    known[i * m + j] = covariance[low * m - low * (low + 1) // 2 + high, t]
            later = known[0]
            known[0] += precision
            if t == 0:
                for i in range(squares):
                    variance[i] = known[i]
                logdet += np.log(product) + np.log(_invert(m, variance))
                for i in range(squares):
                    prior[i], shrink[i], slope[i] = variance[i], 1.0 * (i // m == i % m), 0.0
            else:
                _prior(m, gaps[t - 1], intensity[t - 1] if len(intensity) else 1.0, terms, prior)
                _shrinkage(m, prior, known, shrink)
                for i in range(m):
                    for j in range(m):
                        slope[i * m + j] = 0.0
                        for lag in range(m):
                            if lag <= j:
                                slope[i * m + j] += shrink[i * m + j - lag] * terms[lag]
                _times(m, slope, variance, work, False, False)
                _times(m, work, slope, variance, False, True)
                _times(m, shrink, prior, work, False, False)
                for i in range(squares):
                    variance[i] += work[i]
            _store_upper(m, variance, covariance, t)
            known[0], ahead = later, intensity[t] if t < len(intensity) else 1.0
            for c in range(k):
                for i in range(m):
                    vector[i] = taylor[m + i, c, t]
                vector[0] -= precision * values[c, t]
                for i in range(m):
                    pull[i] = 0.0
                    for j in range(m):
                        pull[i] += shrink[j * m + i] * vector[j]
                for i in range(m):
                    vector[i] = 0.0
                    for j in range(m):
                        before = taylor[j, c, t - 1] if t else 0.0
                        vector[i] += slope[i * m + j] * before - prior[i * m + j] * pull[j]
                # The gradient of the later cost holds the derivatives 2m - 1 down to m.
                for i in range(m):
                    pull[i] = taylor[m + i, c, t]
                    for j in range(m):
                        pull[i] += known[i * m + j] * vector[j]
                for i in range(m):
                    taylor[i, c, t] = vector[i]
                    taylor[2 * m - 1 - i, c, t] = (
                        pull[i] if (m - i) % 2 == 0 else -pull[i]
                    ) * ahead
        return logdet

    return jit(smooth_all, m, is_single)
