"""From the user's `lam`, `df` or criterion to one penalty, for any solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.results.fit import Note
from splinesk.selection import search
from splinesk.selection.criteria import Criterion


class Memo:
    """Lets fits that differ only in y share a decomposition or a basis. Off unless asked for."""

    def __init__(self, is_on: bool = False) -> None:
        self._is_on = is_on
        self._items: dict[str, Any] = {}

    def get(self, name: str) -> Any:
        return self._items.get(name)

    def keep(self, name: str, item: Any) -> None:
        if self._is_on:
            self._items[name] = item


@dataclass(frozen=True)
class Smoothing:
    """The parameters that all estimators share, checked and in the solvers' units."""

    criterion: Criterion
    lam: Any = None  # a number; for several penalties, also an array with NaN where chosen
    df: float | None = None
    n_basis: int | str = "auto"
    report: Callable[[str], None] = lambda message: None
    memo: Memo = field(default_factory=Memo)

    @property
    def is_fixed(self) -> bool:
        """Whether the user set the smoothing, as lam or as df."""
        return self.lam is not None or self.df is not None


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
    is_floored: bool = False  # the lam asked for is below the solver's range

    def path_or_point(self, df: float) -> dict[str, Array]:
        point = {"lam": self.lam, "df": df, "score": self.score, "exact": True}
        return self.path or {key: np.array([value]) for key, value in point.items()}


def settle(problem: Problem, smoothing: Smoothing, log_unit: float) -> Settled:
    """Fix the penalty of a problem in which n * lam = exp(rho + log_unit)."""
    shift = log_unit - np.log(problem.n)
    lam = _fixed_lam(problem, smoothing)
    if lam is not None:
        rho = np.log(lam) - shift if lam > 0 else -np.inf
        floor, ceiling = problem.limits()
        return Settled(float(np.clip(rho, floor, ceiling)), lam, is_floored=rho < floor)
    smoothing.report(f"choosing lam for {problem.n:,} rows")
    choice = search.choose(problem, smoothing.criterion, smoothing.df)
    path = dict(choice.path)
    path = {"lam": np.exp(path.pop("rho") + shift), **path}
    notes = limit_notes(choice.limit, smoothing, problem.n, problem.null_dim)
    return Settled(choice.rho, float(np.exp(choice.rho + shift)), choice.score, path, notes)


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
    elif limit == "precision":
        text = (
            "The search ended at the least lam that double precision resolves for this kernel, "
            "so the fit may be too smooth. Use a lower order, or an integer n_basis."
        )
    else:
        return ()
    return (("smoothing", text),)


def unconverged_note(max_iter: int, advice: str) -> Note:
    text = f"The fit did not converge in max_iter={max_iter} iterations."
    return "convergence", f"{text} Raise max_iter, fix lam, or {advice}."


def check_df(df: float, low: int, high: int) -> None:
    if not low <= df <= high:
        raise ValueError(
            f"df must lie between {low}, the size of the unpenalized part, and {high}, the most "
            f"that these data and this basis allow; got {df:g}."
        )


def _fixed_lam(problem: Problem, smoothing: Smoothing) -> float | None:
    if smoothing.df is None:
        return smoothing.lam
    low, high = problem.null_dim, problem.rank
    check_df(smoothing.df, low, high)
    return {float(high): 0.0, float(low): np.inf}.get(smoothing.df)
