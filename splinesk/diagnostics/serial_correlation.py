"""Telling autocorrelated noise from a detailed function, in short stretches of a series.

The residuals of a fit cannot do this. A criterion takes correlated noise for signal, and leaves
white residuals (Wahba 1990, section 4.9); a fit that is too smooth leaves correlated ones. So the
series is given two explanations, and their restricted likelihoods are compared: a smooth function
plus white noise, and a smooth function plus AR(1) noise. Each may choose how detailed and how
strong its function is. Every stretch has its own noise variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from splinesk._arrays import Array

STRETCH = 40  # rows: the cost of a stretch grows as the cube of this
_MOST_STRETCHES = 16  # these suffice to show any correlation that matters
_CORRELATIONS = (0.3, 0.5, 0.7, 0.9)  # less than the first does little harm
_WIDTHS = (2.0, 3.5, 7.0)  # of the bumps that make the function, in rows
_STRENGTHS = np.r_[0.0, np.logspace(-2, 14, 49)]  # the variance of a bump over that of the noise
_FREQUENCIES = np.arange(0.2, 1.6, 0.02)  # radians a row: periods of 4 to 30 rows
MEDIAN_SQUARE = 0.455  # of a standard normal variable
_UNEVEN = 2.0  # mean squared step over its robust estimate; Gaussian noise seldom reaches it
_SKEWED = 0.9  # a skewness that peaks give, and Gaussian noise seldom does
_LOUD = 4.0  # a stretch's mean squared step over that of the median stretch
_CLEAN = 50.0  # detail of this many times the finest variance is signal: a random walk has 5
_SCREEN = 2.5  # a z-score; white noise passes it once in 160 series, and is spared the rest
_EVIDENCE = 4.0  # twice the log likelihood ratio: one-sided, its level is about 2%
_RUN_LENGTHS = (4.0, 8.0, 16.0)  # the mean numbers of rows in a group that are tried
_SHARED = (0.5, 2.0, 8.0, 32.0)  # the variances of a group's level over that of the noise


def stretches_of(n: int) -> Array:
    """The positions of the rows to look at, one stretch a row, spread evenly over a series."""
    count = max(round(n / STRETCH), 1)
    length = min(n // count, 2 * STRETCH)
    count = min(count, _MOST_STRETCHES)
    return np.linspace(0, n - length, count).astype(np.intp)[:, None] + np.arange(length)


@dataclass(frozen=True)
class Stretches:
    """Pieces of a series. Each array has one row for each piece."""

    time: Array  # in rows from the start of the piece
    values: Array
    root_weight: Array
    pace: Array  # the time that a row takes, over that in the median piece

    @classmethod
    def of(cls, time: Array, values: Array, weight: Array) -> "Stretches":
        """Put each piece on a scale of its own. Its times must be sorted, and not all equal."""
        span = time[:, -1:] - time[:, :1]
        time = (time - time[:, :1]) / span * (time.shape[1] - 1)
        values = values - values.mean(axis=1, keepdims=True)
        root_weight = np.sqrt(weight / weight.mean(axis=1, keepdims=True))
        return cls(time, values, root_weight, span / np.median(span))

    def take(self, pieces: Array) -> "Stretches":
        return Stretches(*(array[pieces] for array in vars(self).values()))

    def polynomials(self, degree: int) -> Array:
        centred = 2 * self.time / (self.time.shape[1] - 1) - 1
        return np.polynomial.legendre.legvander(centred, degree)

    def bumps(self, width: float) -> Array:
        """Gaussian bumps, a width apart, that reach well past both ends."""
        centres = np.arange(-3 * width, self.time.shape[1] + 3 * width, width)
        return np.exp(-0.5 * ((self.time[..., None] - centres) / width) ** 2)

    def whitened(self, columns: Array, correlation: float) -> Array:
        """Columns of shape (pieces, rows, k), as they are once AR(1) noise has been made white."""
        columns = columns * self.root_weight[..., None]
        later = (columns[:, 1:] - correlation * columns[:, :-1]) / np.sqrt(1 - correlation**2)
        return np.concatenate([columns[:, :1], later], axis=1)


def is_autocorrelated(series: Stretches, may_be_grouped: bool) -> bool:
    """Whether AR(1) noise explains a series clearly better than white noise does.

    If the rows `may_be_grouped`, it must also do better than runs of rows that share a level.
    """
    basis = np.linalg.qr(series.whitened(series.polynomials(3), 0.0))[0]
    rough = _without(basis, series.whitened(series.values[..., None], 0.0))[..., 0]
    is_plain = _is_featureless(rough)
    if not is_plain.any() or _lag_one_score(rough[is_plain], basis[is_plain]) < _SCREEN:
        return False
    series, rough = series.take(is_plain), rough[is_plain]
    if not (is_noisy := rough.var(axis=1) < _CLEAN * _finest_variance(series)).any():
        return False
    series = series.take(is_noisy)
    cycle = _strongest_cycle(series, rough[is_noisy])
    white = _deviances(series, cycle, 0.0)
    white = white[white.sum(axis=1).argmin()]
    correlated = np.vstack([_deviances(series, cycle, rho) for rho in _CORRELATIONS])
    gains = white - correlated[correlated.sum(axis=1).argmin()]
    # Noise is everywhere, so no one stretch may carry the case.
    gains = np.minimum(gains, np.sort(gains)[-2]) if len(gains) > 1 else gains
    return bool(gains.sum() > _EVIDENCE) and not (may_be_grouped and _has_steps(series))


def _without(basis: Array, columns: Array) -> Array:
    """The part of some columns that is orthogonal to an orthonormal basis, in each stretch."""
    return columns - basis @ (basis.swapaxes(1, 2) @ columns)


def _is_featureless(rough: Array) -> Array:
    """Mark the stretches that hold no peak or jump: one would stand out from the noise."""
    steps = np.diff(rough) ** 2
    scatter, typical = steps.mean(axis=1), np.median(steps, axis=1) / MEDIAN_SQUARE
    is_level = np.abs((rough**3).mean(axis=1)) < _SKEWED * (rough**2).mean(axis=1) ** 1.5
    return is_level & (scatter < _UNEVEN * typical) & (scatter <= _LOUD * np.median(scatter))


def _finest_variance(series: Stretches) -> Array:
    """The variance left in each stretch once the narrowest bumps have taken all they can."""
    basis = np.linalg.qr(series.whitened(series.bumps(_WIDTHS[0]), 0.0))[0]
    rest = _without(basis, series.whitened(series.values[..., None], 0.0))
    return (rest**2).sum(axis=(1, 2)) / (basis.shape[1] - basis.shape[2])


def _strongest_cycle(series: Stretches, rough: Array) -> Array:
    """A sine and a cosine at the peak of the periodogram. Bumps make a poor prior for a cycle."""
    waves = np.exp(1j * (series.time * series.pace)[..., None] * _FREQUENCIES)
    power = np.abs(rough[:, None] @ waves)[:, 0] ** 2 / (rough**2).sum(axis=1, keepdims=True)
    wave = waves[..., power.sum(axis=0).argmax()]
    return np.stack([wave.real, wave.imag], axis=2)


def _lag_one_score(rough: Array, basis: Array) -> float:
    """The z-score of the correlation of neighbours, given that `basis` has been taken out."""
    freedom = rough.shape[1] - basis.shape[2]
    found = (rough[:, 1:] * rough[:, :-1]).sum(axis=1) / (rough**2).sum(axis=1)
    expected = -(basis[:, 1:] * basis[:, :-1]).sum(axis=(1, 2)) / freedom
    return float((found - expected).mean() * np.sqrt(len(rough) * freedom))


def _deviances(series: Stretches, cycle: Array, correlation: float) -> Array:
    """-2 log restricted likelihood, with a row for each prior and a column for each stretch."""
    length = series.time.shape[1]
    fixed = np.concatenate([series.polynomials(1), cycle], axis=2)
    freedom = length - fixed.shape[2]
    drift = cycle * fixed[..., 1:2]  # mends an error in the cycle's frequency
    basis, triangle = np.linalg.qr(series.whitened(fixed, correlation))
    values = _without(basis, series.whitened(series.values[..., None], correlation))
    constant = 2 * np.log(np.abs(np.einsum("sii->si", triangle))).sum(axis=1)
    constant += (length - 1) * np.log1p(-(correlation**2))
    deviances = []
    for width in _WIDTHS:
        bumps = np.concatenate([series.bumps(width), drift], axis=2)
        bumps = _without(basis, series.whitened(bumps, correlation))
        directions, lengths, _ = np.linalg.svd(bumps, full_matrices=False)
        along = (directions.swapaxes(1, 2) @ values)[..., 0] ** 2
        rest = (_without(directions, values) ** 2).sum(axis=(1, 2))
        variances = 1 + _STRENGTHS[:, None, None] * lengths**2
        squares = rest + (along / variances).sum(axis=2)
        deviances.append(freedom * np.log(squares) + np.log(variances).sum(axis=2) + constant)
    return np.vstack(deviances)


def _has_steps(series: Stretches) -> bool:
    """Whether groups of rows with a level each explain a series better than AR(1) noise does.

    The likelihood of the groups sums over all the places where they could end (Barry and Hartigan
    1992). Both models are given values of mean zero and variance one.
    """
    values = series.values * series.root_weight
    values = values / values.std(axis=1, keepdims=True)
    count, length = values.shape
    rho = np.array([*_CORRELATIONS, 0.8, 0.95])[:, None, None]
    innovations = (values[:, 1:] - rho * values[:, :-1]) ** 2
    squares = values[:, 0] ** 2 + (innovations / (1 - rho**2)).sum(axis=2)
    autoregressive = -(squares + (length - 1) * np.log1p(-(rho[..., 0] ** 2))).sum(axis=1) / 2
    ratio, run = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(_SHARED, _RUN_LENGTHS))
    totals = np.c_[np.zeros(count), values.cumsum(axis=1)]
    up_to = np.zeros((len(ratio), count, length + 1))  # for the rows before each end of a group
    for end in range(1, length + 1):
        size, total = end - np.arange(end), totals[:, [end]] - totals[:, :end]
        explained = (1 + ratio) * ratio * total**2 / (1 + ratio * size)
        prior = (size - 1) * np.log1p(-1 / run) - np.log(run) * (end < length)
        group = prior + (explained - np.log1p(ratio * size)) / 2
        up_to[..., end] = logsumexp(up_to[..., :end] + group, axis=2)
    precision = 1 + ratio[:, 0, 0]
    grouped = up_to[..., -1].sum(axis=1) + values.size * (np.log(precision) - precision) / 2
    return bool(grouped.max() > autoregressive.max())
