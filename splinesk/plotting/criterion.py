"""The search for the smoothing."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.estimators.view import View
from splinesk.inference.subject import Subject
from splinesk.plotting import canvas
from splinesk.selection.criteria import DEFINITIONS

_REACH = 3  # the view runs from the chosen df over this, to the chosen df times this


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class CriterionDisplay:
    """The criterion against the degrees of freedom, with the choice marked.

    With several penalties or a likelihood the points are the steps of the search, not a curve.
    With a fixed `lam` there was no search, and the one point is the fit's GCV.

    Attributes
    ----------
    df, score, exact : ndarray
        As in `criterion_path_`. Points that are not exact are hollow.
    chosen : tuple of float
        The df and the score of the fit.
    criterion : str
    fixed : {"lam", "df", None}
        What was given, if the criterion did not choose.
    ax_, figure_ : matplotlib Axes and Figure
    line_, chosen_ : artists
    """

    df: Array
    score: Array
    exact: Array
    chosen: tuple[float, float]
    criterion: str
    fixed: str | None
    is_equation: bool
    is_scan: bool

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, y: Any = None, *, ax: Any = None
    ) -> Self:
        """Draw a fitted model's `criterion_path_`.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y : ignored
        ax : matplotlib Axes, optional
        """
        return cls(**_search_record(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        (ax,) = canvas.make_axes(ax, 1, 1, (6.4, 4.0))
        self.ax_, self.figure_ = ax, ax.figure
        is_curve = self.is_scan or len(self.df) == 1
        order = np.argsort(self.df) if is_curve else np.arange(len(self.df))
        order = order[np.isfinite(self.score[order])]
        df = self.df[order]
        score = self.score[order]
        exact = self.exact[order]
        (self.line_,) = ax.plot(df, score, "-" if is_curve else ":", color=canvas.INK)
        steps = "" if is_curve else "steps of the search"
        marks = (exact, canvas.INK, steps), (~exact, "white", "on coarser data")
        for rows, face, name in marks:
            if rows.any():
                ax.plot(df[rows], score[rows], "o", color=canvas.INK, mfc=face, ms=4, label=name)
        how = (
            f"{self.fixed} given" if self.fixed else "chosen"
        ) + f": {canvas.df_text(self.chosen[0])}"
        (self.chosen_,) = ax.plot(
            *self.chosen, "o", color=canvas.ACCENT, ms=9, mec="white", label=how
        )
        if self.is_equation:
            ax.axhline(0, color="0.75", linewidth=0.8, zorder=1)
        if is_curve and len(df) > 1:
            self._zoom(df, score)
        name = self.criterion.replace("_", " ")
        ax.set(xlabel="degrees of freedom", ylabel=name if self.is_equation else name.upper())
        ax.ticklabel_format(useOffset=False)
        canvas.legend(ax)
        return self

    def _zoom(self, df: Array, score: Array) -> None:
        """Scores soar towards both ends of a scan, and would flatten the minimum."""
        best_df, best = self.chosen
        left = max(best_df / _REACH, df[0])
        right = min(max(best_df * _REACH, 10), df[-1])
        if not (left < right and np.isfinite(best)):
            return
        near = (left <= df) & (df <= right)
        at = np.r_[left, df[near], right]
        seen = np.asarray(np.interp(at, df, score))
        low, high = min(seen.min(), best), max(seen.max(), best)
        rises = [seen[side].max(initial=best) - best for side in (at < best_df, at > best_df)]
        is_valley = 1.1 * left < best_df < right / 1.1 and min(rises) > 0
        if is_valley and not (self.is_equation or self.fixed):  # the gentler side sets the scale
            high = min(high, best + 3 * min(rises))
        margin = 0.04 * (right - left)
        self.ax_.set_xlim(left - margin, right + margin)
        if high - low > 1e-12 * abs(high):
            self.ax_.set_ylim(low - 0.08 * (high - low), high + 0.05 * (high - low))


def _search_record(estimator: Any) -> dict[str, Any]:
    """The arguments of `CriterionDisplay`."""
    view = View.of(estimator)
    if view.classes is not None:
        Subject.of(estimator)  # refuses classes against the rest, which have a search each
    fit, rule = view.fitted.fit, view.fitted.context.rule
    path, name, score = fit.path, view.criterion_name, fit.score
    if rule == "lam":
        name, score = "gcv", view.estimator.gcv_
        path = path | {"df": np.array([fit.df]), "score": np.array([score])}
    return {key: np.array(path[key]) for key in ("df", "score", "exact")} | {
        "chosen": (float(fit.df), score),
        "criterion": name,
        "fixed": rule if rule in ("lam", "df") else None,
        "is_equation": DEFINITIONS[name].is_equation,
        "is_scan": np.size(fit.lam) <= 1 and view.fitted.is_least_squares,
    }
