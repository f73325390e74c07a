"""The terms of an additive model, by how much they vary."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public
from splinesk.plotting import canvas, ticks
from splinesk.plotting.effects import Effects
from splinesk.plotting.fitted import Plotted


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class ImportanceDisplay:
    """A bar for each term: its standard deviation over the rows, on the link scale.

    Attributes
    ----------
    names : ndarray of str
        All the terms but the offsets, strongest first.
    importances : ndarray of shape (n_terms,)
        With more than two classes, the root of the mean of their variances.
    ax_, figure_ : matplotlib Axes and Figure
    bars_ : matplotlib BarContainer
    """

    names: Array
    importances: Array
    link_name: str
    max_terms: int | None = 20

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        max_terms: int | None = 20,
        ax: Any = None,
    ) -> Self:
        """Rank the terms of an additive model, a GLM or a classifier.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the terms are measured over them. y only gives its name.
        max_terms : int or None, default=20
            The number of bars at most.
        ax : matplotlib Axes, optional
        """
        if max_terms is not None:
            check_integer("max_terms", max_terms, 1)
        models = Plotted.of_each_class(estimator, X, y, sample_weight)
        each = [Effects.of(fitted, cls.__name__) for fitted in models]
        terms = each[0].find(None)
        sizes = np.sqrt(np.mean([effects.variances(terms) for effects in each], axis=0))
        order = np.argsort(-sizes, kind="stable")
        return cls(
            names=np.array(each[0].names, object)[terms][order],
            importances=sizes[order],
            link_name=models[0].link_name if len(models) == 1 else "the scores of the classes",
            max_terms=max_terms,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        sizes = self.importances[: self.max_terms]
        ax = canvas.named_rows(ax, self.names[: self.max_terms].tolist())
        self.ax_, self.figure_ = ax, ax.figure
        self.bars_ = ax.barh(range(len(sizes)), sizes, height=0.7, color=canvas.INK)
        ax.bar_label(self.bars_, ticks.figures(sizes), padding=3, size="small")
        ax.set_xlim(0, 1.15 * sizes.max() or 1)
        ticks.numbers(ax.xaxis)
        ax.set_xlabel(canvas.plain(f"standard deviation of the effect on {self.link_name}", 48))
        is_cut, total = len(sizes) < len(self.names), len(self.names)
        text = f"The {len(sizes)} strongest of {total:,} terms" if is_cut else "Terms by importance"
        canvas.title(ax, text)
        return self
