"""From the user's `lam`, `df` or criterion to one penalty, for any solver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.result import Fit, Note
from splinesk.selection import search
from splinesk.selection.criteria import Criterion, Sums


@dataclass(frozen=True)
class Smoothing:
    """The parameters that all estimators share, checked and in the solvers' units."""

    criterion: Criterion
    lam: float | None = None
    df: float | None = None
    n_basis: int | str = "auto"
    report: Callable[[str], None] = lambda message: None


class Problem(search.Curve, Protocol):
    n: int
    null_dim: int

    @property
    def rank(self) -> int:
        """The degrees of freedom without any penalty."""


@dataclass(frozen=True)
class Settled:
    rho: float
    lam: float
    score: float = np.nan
    path: dict[str, Array] | None = None
    notes: tuple[Note, ...] = ()

    def path_or_point(self, df: float) -> dict[str, Array]:
        point = {"lam": self.lam, "df": df, "score": self.score, "exact": True}
        return self.path or {key: np.array([value]) for key, value in point.items()}


def settle(problem: Problem, smoothing: Smoothing, log_unit: float) -> Settled:
    """Fix the penalty of a problem in which n * lam = exp(rho + log_unit)."""
    shift = log_unit - np.log(problem.n)
    lam = _fixed_lam(problem, smoothing)
    if lam is not None:
        rho = np.log(lam) - shift if lam > 0 else -np.inf
        return Settled(float(np.clip(rho, *problem.limits())), lam)
    smoothing.report(f"choosing lam for {problem.n:,} rows")
    if smoothing.df is None:
        choice = search.choose(problem, smoothing.criterion)
    else:
        choice = search.match_df(problem, smoothing.criterion, smoothing.df)
    path = dict(choice.path)
    path = {"lam": np.exp(path.pop("rho") + shift), **path}
    notes = limit_notes(choice.limit, smoothing, problem.n, problem.null_dim)
    return Settled(choice.rho, float(np.exp(choice.rho + shift)), choice.score, path, notes)


def best_of(fits: Iterable[tuple[float, Fit]], smoothing: Smoothing) -> tuple[float, Fit]:
    """The best of several orders whose unpenalized parts differ (Wahba 1990, section 4.4).

    GML does not compare such models, so GCV ranks them where the criterion cannot.
    """
    criterion = smoothing.criterion
    fallback = Criterion(
        "gcv" if criterion.variance is None else "ubr", criterion.df_cost, criterion.variance
    )

    def rank(candidate: tuple[float, Fit]) -> float:
        fit = candidate[1]
        if fit.deviance <= criterion.resolution and fit.df < fit.null_dim + 1e-3:
            return -np.inf
        if criterion.definition.ranks_models and np.isfinite(fit.score):
            return fit.score
        if fallback.name == "gcv" and criterion.df_cost * fit.df >= fit.n * (1 - 1e-9):
            return np.inf
        return fallback.score(Sums(fit.n, fit.null_dim, fit.deviance, fit.df, np.nan, np.nan))

    return min(fits, key=rank)


def limit_notes(
    limit: search.Limit, smoothing: Smoothing, n: int, null_dim: int
) -> tuple[Note, ...]:
    criterion = smoothing.criterion
    if limit == "max_df" and criterion.max_df_fraction < 1:
        text = (
            f"The search ended on its bound of {criterion.max_df(n, null_dim):.1f} degrees of "
            f"freedom for {n} rows (max_df_fraction={criterion.max_df_fraction:g}). The data may "
            "have very little noise, correlated noise, or too few rows to tell noise from "
            "signal. Raise max_df_fraction to allow a closer fit, or set lam or df."
        )
    elif limit == "no_root" and smoothing.df is None:
        text = (
            f"No lam satisfies criterion={criterion.name!r}, so the nearest end of its range is "
            "used. Check noise_variance: it is the variance of a row of weight 1."
        )
    elif limit == "no_root":
        text = f"df={smoothing.df:g} cannot be reached to rounding; the nearest fit is used."
    else:
        return ()
    return (("smoothing", text),)


def _fixed_lam(problem: Problem, smoothing: Smoothing) -> float | None:
    if smoothing.df is None:
        return smoothing.lam
    low, high = problem.null_dim, problem.rank
    if not low <= smoothing.df <= high:
        raise ValueError(
            f"df must lie between {low}, the size of the unpenalized part, and {high}, the most "
            f"that these data and this basis allow; got {smoothing.df:g}."
        )
    return {float(high): 0.0, float(low): np.inf}.get(smoothing.df)
