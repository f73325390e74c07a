"""Standard errors, intervals and draws for any linear functional of any fitted function."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit
from sklearn.utils import check_random_state

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_choice, check_integer, check_number
from splinesk.bases.functionals import Functionals
from splinesk.results.held_shapes import HeldShapes
from splinesk.results.new_levels import NewLevels, new_levels
from splinesk.results.posterior import Posterior
from splinesk.solvers.linalg import covariance_root

USUAL_LEVEL = 0.975  # standard errors allow for few levels as a 95% interval must
_BAND_DRAWS = 10_000
_BAND_ROWS = 1000  # a band's maximum is sought over this many rows, or 10 for each df if more


@dataclass(frozen=True)
class Estimates:
    """The posterior of some functionals (Wahba 1983), with the noise variance put in."""

    function: Posterior
    functionals: Functionals
    scale: float  # the noise variance of a row of mean weight
    t_df: float  # of the estimate of that variance; infinite where it is known
    model_df: float
    shapes: HeldShapes | None = None

    def mean(self) -> Array:
        return self.function.mean(self.functionals)

    def std(self, quantile: float = USUAL_LEVEL) -> Array:
        variance = self._scaled(np.maximum(self.function.variance(self.functionals), 0))
        for levels in self._new_levels:
            variance[levels.rows] += levels.variance(self.scale, quantile)
        return np.sqrt(variance)

    def covariance(self, quantile: float = USUAL_LEVEL) -> Array:
        covariance = self._scaled(self.unit_covariance(self.functionals))
        for levels in self._new_levels:
            covariance[np.ix_(levels.rows, levels.rows)] += levels.covariance(self.scale, quantile)
        return covariance

    def moments(self, return_std: bool = False, return_cov: bool = False) -> Any:
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std and return_cov can be requested.")
        if return_cov:
            covariance = self.covariance()
            return self.mean(), covariance
        return (self.mean(), self.std()) if return_std else self.mean()

    def interval(self, level: float, kind: str, noise: Array | float | None = None) -> Array:
        """Two columns of limits. `noise` is a new row's variance, where rows can be predicted."""
        check_number("level", level, 0, 1)
        kinds = ["confidence", "simultaneous"] + ([] if noise is None else ["prediction"])
        check_choice("kind", kind, kinds)
        if self.t_df == 0:
            half = np.full(len(self.functionals), np.inf)
        else:
            is_band = kind == "simultaneous" and len(self.functionals)
            pointwise = stdtrit(self.t_df, (1 + level) / 2)
            multiplier = self._band_multiplier(level) if is_band else pointwise
            std = self.std(stdtr(self.t_df, multiplier))
            half = multiplier * (np.sqrt(std**2 + noise) if kind == "prediction" else std)
        mean = self.mean()
        limits = np.column_stack([mean - half, mean + half])
        if self.shapes is None or kind == "prediction" or not np.isfinite(half).all():
            return limits

        def limits_at(functionals: Functionals) -> Array:
            there = replace(self, functionals=functionals)
            return there.mean()[:, None] + np.outer(there.std(), [-multiplier, multiplier])

        return self.shapes.respected(self.functionals, mean, limits, limits_at)

    def quantiles(self, levels: Array, noise: Array, noise_df: Array | None = None) -> Array:
        """Of a new row: the fit's error plus noise of this squared scale, as Student's t.

        The two quantiles are added in squares. That is exact unless the noise has df of its own.
        """
        std = None if self._new_levels else self.std()
        halves = np.zeros((len(self.functionals), len(levels)))
        for column, level in zip(halves.T, np.maximum(levels, 1 - levels)):
            if level > 0.5 and self.t_df == 0:
                column[:] = np.inf
            elif level > 0.5:
                own = stdtrit(self.t_df, level) * (self.std(level) if std is None else std)
                tail = stdtrit(self.t_df if noise_df is None else noise_df, level)
                column[:] = np.hypot(own, tail * np.sqrt(noise))
        return self.mean()[:, None] + np.where(levels < 0.5, -halves, halves)

    def draws(self, n_samples: int, random_state: Any) -> Array:
        check_integer("n_samples", n_samples, 1)
        if not np.isfinite(self.scale):
            raise ValueError(
                "This fit interpolates, so the noise variance is unknown and there is no "
                "posterior to draw from. Fit with lam > 0, or give noise_variance."
            )
        if any(levels.df == 0 for levels in self._new_levels):
            raise ValueError(
                "X has an unseen level of a column that had only one level in fit, so its effect "
                "could be anything and cannot be drawn. Drop those rows, or that column."
            )
        what = f"Drawing {n_samples:,} times at {len(self.functionals):,} rows"
        require_memory(3 * n_samples * len(self.functionals), what, "Ask for fewer at a time.")
        root = covariance_root(self.covariance())
        normals = _generator(random_state).standard_normal((root.shape[1], n_samples))
        return self.mean()[:, None] + root @ normals

    @cached_property
    def _new_levels(self) -> list[NewLevels]:
        """None are needed where the noise is unknown, as every variance is infinite already."""
        if not np.isfinite(self.scale):
            return []
        found = new_levels(self.function, self.functionals.points)
        if found and self.functionals.derivative:
            raise ValueError(
                "X has a level that fit did not see, and a derivative has no standard error there. "
                "Drop those rows, or ask for the derivative alone."
            )
        return found

    def _scaled(self, variance: Array) -> Array:
        if np.isfinite(self.scale):
            return self.scale * variance
        return np.where(variance == 0, 0.0, np.copysign(np.inf, variance))

    def unit_covariance(self, functionals: Functionals) -> Array:
        require_memory(
            4 * len(functionals) ** 2,
            f"The covariance of {len(functionals):,} rows",
            "Pass fewer rows, or use return_std=True for the standard errors alone.",
        )
        return self.function.covariance(functionals) if len(functionals) else np.zeros((0, 0))

    def _band_covariance(self) -> Array:
        """Up to a factor. A row whose variance is infinite has no say in the multiplier."""
        if not self._new_levels:
            return self.unit_covariance(self.functionals)
        covariance = self.covariance()
        is_finite = np.isfinite(np.diag(covariance))
        return covariance[np.ix_(is_finite, is_finite)]

    def _band_multiplier(self, level: float) -> float:
        """The quantile of the largest studentized error over the rows, by simulation."""
        functionals = self.functionals
        keys = (
            functionals.points
            if functionals.start is None
            else np.c_[functionals.start, functionals.points]
        )
        rows = np.unique(keys, axis=0, return_index=True)[1]
        count = min(len(rows), max(_BAND_ROWS, int(10 * self.model_df)))
        rows = rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
        root = covariance_root(replace(self, functionals=functionals[rows])._band_covariance())
        length = np.linalg.norm(root, axis=1)
        root = root[length > 0] / length[length > 0, None]
        pointwise = stdtrit(self.t_df, (1 + level) / 2)
        if root.shape[1] <= 1:
            return pointwise
        rng = np.random.default_rng(0)
        shape = root.shape[1], _BAND_DRAWS // 10
        largest = np.hstack([abs(root @ rng.standard_normal(shape)).max(axis=0) for _ in range(10)])
        if np.isfinite(self.t_df):
            with np.errstate(divide="ignore"):
                largest /= np.sqrt(rng.chisquare(self.t_df, _BAND_DRAWS) / self.t_df)
        return max(np.quantile(largest, level, method="higher"), pointwise)


def check_derivative(order: int, spline_order: float, is_uncertain: bool) -> None:
    """Refuse a derivative that does not exist, or whose variance is wanted and infinite."""
    if spline_order % 1 and order >= 2 * spline_order - 1:
        raise ValueError(
            f"A spline of order {spline_order:g} has derivatives only below order "
            f"{2 * spline_order - 1:g}; got order={order}."
        )
    if is_uncertain and order >= spline_order - 0.5:
        raise ValueError(
            f"Derivative {order} of a spline of order {spline_order:g} has infinite posterior "
            f"variance. Fit with order={order + 1} or more to get its standard error."
        )


def _generator(random_state: Any) -> Any:
    is_modern = isinstance(random_state, np.random.Generator)
    return random_state if is_modern else check_random_state(random_state)
