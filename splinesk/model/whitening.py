"""Making the errors of sources with known correlations independent (Wahba 1990, section 11.4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_banded, solve_triangular
from sklearn.gaussian_process.kernels import Kernel as ProcessKernel

from splinesk._arrays import Array, require_memory
from splinesk.bases.custom import CustomKernel
from splinesk.data.schema import find_column
from splinesk.data.training import Data
from splinesk.noise import AR1, Sources
from splinesk.terms import Kernel

_ROUNDING = 1e-8  # in a correlation, with room for a kernel that loses half its digits
_LEAST_INNOVATION = 1e-10  # a row's variance given the earlier ones; below it, rounding rules


@dataclass(frozen=True, eq=False)
class Whitening:
    """The rows of each correlated source, and the Sigma of (11.4.2) for them."""

    rows: tuple[Array, ...]
    factors: tuple[Array | float, ...]  # a lower Cholesky factor, or an AR(1) correlation

    @classmethod
    def of(cls, noise: Sources, data: Data) -> "Whitening":
        column = find_column(noise.column, data.schema.names)
        field = data.schema.fields[column]
        levels = field.levels
        rows: list[Array] = []
        factors: list[Any] = []
        for label, given in (noise.correlations or {}).items():
            if (level := field.match([label])[0]) not in levels:
                raise ValueError(
                    f"correlations names the source {label!r}, which has no rows. The sources are "
                    f"{list(levels)}; correct the label, or remove it."
                )
            rows.append(np.flatnonzero(data.table[:, column] == levels.index(level)))
            is_series = isinstance(given, AR1)
            factors.append(given.rho if is_series else _factor(label, given, data, rows[-1]))
        return cls(tuple(rows), tuple(factors))

    def whiten(self, source: int, series: Array) -> Array:
        """Whiten along the last axis, which holds all the rows of one source."""
        factor = self.factors[source]
        if isinstance(factor, np.ndarray):
            return solve_triangular(factor, series.T, lower=True, check_finite=False).T
        return innovations(series, factor)


def correlation_logdet(correlation: float | Array | Whitening | None, n: int) -> float:
    """Of the errors' correlation matrix."""
    if isinstance(correlation, Whitening):
        return sum(map(correlation_logdet, correlation.factors, map(len, correlation.rows)))
    if isinstance(correlation, np.ndarray):  # a Cholesky factor
        return 2 * np.log(np.diag(correlation)).sum()
    return (n - 1) * np.log1p(-((correlation or 0.0) ** 2))


def innovations(series: Array, correlation: float) -> Array:
    """Whiten AR(1) errors along the last axis, leaving their variance as it is."""
    later = (series[..., 1:] - correlation * series[..., :-1]) / np.sqrt(1 - correlation**2)
    return np.concatenate([series[..., :1], later], axis=-1)


def whitened(errors: Array, correlation: float | Whitening | None) -> Array:
    """Independent errors of the same variance, from correlated ones."""
    if not isinstance(correlation, Whitening):
        return innovations(errors, correlation) if correlation else errors
    result = errors.copy()
    for source, rows in enumerate(correlation.rows):
        result[rows] = correlation.whiten(source, errors[rows])
    return result


def coloured(errors: Array, correlation: float | Array | Whitening | None) -> Array:
    """The inverse of `whitened`."""
    if isinstance(correlation, Whitening):
        result = errors.copy()
        for rows, factor in zip(correlation.rows, correlation.factors):
            result[rows] = coloured(errors[rows], factor)
        return result
    if isinstance(correlation, np.ndarray):  # a Cholesky factor
        return correlation @ errors
    if not correlation:
        return errors
    bands = np.outer([1, -correlation], np.ones(len(errors)))
    return solve_banded((1, 0), bands, np.r_[errors[0], errors[1:] * np.sqrt(1 - correlation**2)])


def _factor(label: Any, term: Kernel, data: Data, rows: Array) -> Array:
    what = f"The correlation of source {label!r}"
    require_memory(4 * len(rows) ** 2, f"{what}, with {len(rows):,} rows,", "Use AR1, or thin it.")
    columns = [find_column(key, data.schema.names) for key in term.columns]
    if any(data.schema.fields[j].kind == "category" for j in columns):
        raise ValueError(f"{what} reads a column of labels. Give its Kernel numeric columns.")
    points = data.table[rows][:, columns]
    kernel: Any = term.kernel
    # scikit-learn's WhiteKernel adds its share only when it is called with one argument.
    function = (lambda A, B: kernel(A)) if isinstance(kernel, ProcessKernel) else kernel
    matrix = CustomKernel(function)(points, points)
    variance = np.diag(matrix)
    if variance.min() <= 0 or np.ptp(variance) > _ROUNDING * variance.max():
        raise ValueError(
            f"{what} must have one positive variance at every row. Divide the kernel by the "
            "rows' standard deviations, and give one over their variances as sample_weight."
        )
    matrix /= variance.max()
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise ValueError(f"{what} is not symmetric. A kernel must be a covariance function.")
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        factor = np.zeros((1, 1))
    if np.diag(factor).min() ** 2 < _LEAST_INNOVATION:
        raise ValueError(
            f"{what} is not positive definite on its rows, as happens where a site is repeated or "
            "the kernel is very smooth. Add an independent share, as in kernel + WhiteKernel(0.01)."
        )
    return factor
