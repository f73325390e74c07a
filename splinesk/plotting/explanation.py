"""One row's prediction, built up term by term."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.inference.explanation import explain
from splinesk.plotting import canvas, ticks
from splinesk.plotting.fitted import Plotted


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class ExplanationDisplay:
    """A waterfall from the intercept to one row's prediction, on the link scale.

    Attributes
    ----------
    names, contributions : ndarray of shape (n_terms,)
        As from `inference.explain`, the largest first, and without the intercept.
    labels : ndarray of str
        Each term with the row's values in its columns.
    intercept : float
    prediction : float
        On the scale of the response.
    ax_, figure_ : matplotlib Axes and Figure
    bars_ : matplotlib BarContainer
    """

    names: Array
    contributions: Array
    labels: Array
    intercept: float
    prediction: float
    row: int
    response_name: str
    link_name: str
    max_terms: int | None = 10

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        row: int = 0,
        max_terms: int | None = 10,
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Explain one prediction of any model that is a sum of terms.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y : as in `fit`
            Any rows. y only gives its name.
        row : int, default=0
            A position in X.
        max_terms : int or None, default=10
            Any further terms share one bar.
        target : label, optional
            The class to explain, for a classifier of more than two.
        ax : matplotlib Axes, optional
        """
        if max_terms is not None:
            check_integer("max_terms", max_terms, 1)
        fitted = Plotted.of(estimator, X, y, None, target)
        check_integer("row", row, -fitted.data.n, fitted.data.n - 1)
        table = fitted.data.table[[row]]
        parts = explain(fitted.model, table)
        names, values = np.array(list(parts), object)[1:], np.concatenate(list(parts.values()))
        labels = [_label(fitted, j, name, table[0]) for j, name in enumerate(names)]
        order = np.argsort(-np.abs(values[1:]), kind="stable")
        # A multinomial class has one more part, which turns its score into its log odds.
        link_name = f"log odds of {fitted.class_name or 'y'}" if fitted.is_multinomial else None
        return cls(
            names=names[order],
            contributions=values[1:][order],
            labels=np.array(labels, object)[order],
            intercept=float(values[0]),
            prediction=float(fitted.model.predict(table)[0]),
            row=int(row) % fitted.data.n,
            response_name=fitted.predicted_name,
            link_name=link_name or fitted.link_name,
            max_terms=max_terms,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        labels, steps = self.labels.tolist(), self.contributions
        if (kept := self.max_terms) is not None and len(steps) > kept + 1:
            labels = [*labels[:kept], f"{len(steps) - kept:,} other terms"]
            steps = np.r_[steps[:kept], steps[kept:].sum()]
        ax = canvas.named_rows(ax, ["intercept", *labels, "total"])
        self.ax_, self.figure_ = ax, ax.figure
        ends, rows = self.intercept + np.r_[0, np.cumsum(steps)], np.arange(len(steps) + 1)
        style = {"color": [canvas.INK if step >= 0 else canvas.PALE for step in steps]}
        self.bars_ = ax.barh(rows[1:], steps, 0.7, ends[:-1], **style)
        ax.vlines(ends, rows, rows + 1, color=canvas.GREY, linewidth=0.7)
        ax.plot(ends[[0, -1]], [0, len(rows)], "D", color="black", markersize=5)
        texts = ticks.figures(np.r_[ends[0], steps, ends[-1]], np.abs(steps).max(initial=0))
        texts[1:-1] = [("+" if step >= 0 else "") + text for step, text in zip(steps, texts[1:])]
        rights = np.r_[ends[0], np.maximum(ends[:-1], ends[1:]), ends[-1]]
        for i, (text, right) in enumerate(zip(texts, rights)):
            ax.annotate(text, (right, i), (6, 0), textcoords="offset points", va="center", size=8.5)
        width = np.ptp(ends) or abs(ends[0]) or 1
        ax.set_xlim(ends.min() - 0.05 * width, ends.max() + 0.2 * width)
        ticks.numbers(ax.xaxis)
        ax.set_xlabel(canvas.plain(self.link_name))
        (value,) = ticks.figures(np.array([self.prediction]), abs(self.prediction) / 10)
        canvas.title(ax, f"Row {self.row}: {self.response_name} is predicted as {value}", 42)
        return self


def _label(fitted: Plotted, index: int, name: str, row: Array) -> str:
    """Such as "age = 50", or "age:sex = 50, male"."""
    names = [scale.name for scale in fitted.scales]
    if fitted.is_additive:
        columns = fitted.term_columns(index) if index < len(fitted.model.term_names_) else []
    else:
        columns = [j for j, column in enumerate(names) if column == name]
    columns.sort(key=lambda j: name.find(names[j]))
    values = ", ".join(fitted.scales[j].show(row[j]) for j in columns)
    return f"{name} = {values}" if values else name
