"""What a missing value does to a prediction, column by column."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.data.schema import GAP
from splinesk.plotting import canvas, ticks
from splinesk.plotting.effects import Effects
from splinesk.plotting.fitted import Plotted


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class MissingDisplay:
    """The main effect of a missing value in each column that has some, with its interval.

    Attributes
    ----------
    names : ndarray of str
        The columns, those with the most missing values first.
    counts : ndarray of int
        The rows of positive weight in which each is missing.
    values : ndarray of shape (n_columns,)
    limits : ndarray of shape (n_columns, 2)
    ax_, figure_ : matplotlib Axes and Figure
    points_, bars_ : artists
    """

    names: Array
    counts: Array
    values: Array
    limits: Array
    label: str
    is_ratio: bool = False
    max_columns: int | None = 20

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        level: float = 0.95,
        scale: str = "link",
        max_columns: int | None = 20,
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw each column's own term at a missing value, against that term's average.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; their missing values are counted. y only gives its name.
        level, scale, target : as for `TermsDisplay`
        max_columns : int or None, default=20
        ax : matplotlib Axes, optional
        """
        if max_columns is not None:
            check_integer("max_columns", max_columns, 1)
        fitted = Plotted.of(estimator, X, y, sample_weight, target)
        effects = Effects.of(fitted, cls.__name__, level, scale=scale)
        names, counts, found = [], [], []
        for j, (own, column) in enumerate(zip(fitted.scales, fitted.data.table.T)):
            is_gap = column == own.levels.index(GAP) if GAP in own.levels else np.isnan(column)
            if is_gap.any() and (terms := effects.within([j])):
                names.append(own.name)
                counts.append(is_gap.sum())
                found.append(effects.with_limits(terms, fitted.data.table[[is_gap.argmax()]])[0])
        if not names:
            raise ValueError(
                "X has no missing value in a column that has a term of its own, so there is "
                "nothing to draw. Pass rows that have some."
            )
        order = np.argsort(-np.array(counts), kind="stable")
        return cls(
            names=np.array(names, object)[order],
            counts=np.array(counts)[order],
            values=np.array(found)[order, 0],
            limits=np.array(found)[order, 1:],
            label=effects.label([]),
            is_ratio=effects.is_ratio,
            max_columns=max_columns,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        shown = slice(self.max_columns)
        labels = [f"{name} ({n:,} missing)" for name, n in zip(self.names[shown], self.counts)]
        ax = canvas.named_rows(ax, labels)
        self.ax_, self.figure_, rows = ax, ax.figure, np.arange(len(labels))
        self.bars_ = ax.hlines(rows, *self.limits[shown].T, color=canvas.INK, linewidth=1.5)
        (self.points_,) = ax.plot(
            self.values[shown], rows, "o", color=canvas.INK, mec="white", ms=7
        )
        ax.axvline(float(self.is_ratio), color=canvas.FAINT, linewidth=0.8, zorder=1)
        if self.is_ratio:
            ax.set_xscale("log")
        (ticks.ratios if self.is_ratio else ticks.numbers)(ax.xaxis)
        ax.set_xlabel(canvas.plain(self.label))
        canvas.title(ax, "The effect of a missing value")
        if len(labels) < len(self.names):
            canvas.note(ax, f"the {len(labels)} columns with the most, of {len(self.names):,}")
        return self
