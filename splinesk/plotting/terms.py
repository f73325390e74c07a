"""The terms of an additive model, side by side."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_integer
from splinesk._saving import public
from splinesk.plotting import canvas, region, sketch
from splinesk.plotting.effects import Effects
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.panel import Panel


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class TermsDisplay:
    """A panel for each term, with its band and partial residuals.

    Attributes
    ----------
    panels : list of Panel
        Each has the term's `name`, its `values` and `limits` on a `grid`, and its
        `partial_residuals` at the `sites`. A surface has its `std` and its `mask`.
    weight : ndarray of shape (n_samples,)
        Of the rows of positive weight.
    omitted : tuple of str
        The terms that `max_terms` left out, strongest first.
    axes_ : ndarray of matplotlib Axes, one for each panel
        For a term of three or more columns, that of its first section.
    std_axes_ : dict
        The axes of each surface's standard error, by the name of the term.
    figure_ : matplotlib Figure
    """

    panels: list[Panel]
    weight: Array
    response_name: str
    is_least_squares: bool
    residuals: str | None = "points"
    omitted: tuple[str, ...] = ()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        terms: Any = None,
        max_terms: int | None = 16,
        level: float = 0.95,
        kind: str = "confidence",
        reference: Any = None,
        scale: str = "link",
        residuals: str | None = "auto",
        max_distance: float | str | None = "auto",
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the terms of an additive model, a GLM or a classifier.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the panels span them. Without y there are no partial residuals.
        terms : str, int or a sequence of them, optional
            Names or positions in `term_names_`. The default is all but the offsets.
        max_terms : int or None, default=16
            Unless `terms` is given, a larger model shows only this many: those that vary most.
        level : float, default=0.95
        kind : {"confidence", "simultaneous"}, default="confidence"
        reference : dict, optional
            A value for some columns, such as ``{"age": 50}``. A term in these columns is drawn
            against its own value there, and any other against its average.
        scale : {"link", "ratio"}, default="link"
            "ratio" exponentiates the terms, to give odds ratios or rate ratios on a log axis.
        residuals : {"auto", "points", "bins", None}, default="auto"
            Partial residuals for each row, or their means along each curve. "auto" is "bins"
            for a GLM or a classifier, and else "points".
        max_distance : float, "auto" or None, default="auto"
            As for `SurfaceDisplay`.
        target : label, optional
            The class to draw, for a classifier of more than two.
        ax : matplotlib Axes for each term, or one to divide, optional
            A surface's standard error takes the next axes, if there are enough for every one.
        """
        if max_terms is not None:
            check_integer("max_terms", max_terms, 1)
        if residuals is not None:
            check_choice("residuals", residuals, ["auto", "points", "bins"])
        region.check_max_distance(max_distance)
        fitted = Plotted.of(estimator, X, y, sample_weight, target)
        effects = Effects.of(fitted, cls.__name__, level, kind, reference, scale)
        indices, omitted = effects.find(terms), []
        if terms is None and canvas.count_axes(ax) == len(effects.names) > 1:
            axes = np.ravel(ax)  # one for every term: all are wanted, but an offset's stays empty
            for each in np.delete(axes, indices):
                each.set_axis_off()
            ax = axes[indices]
        elif terms is None and max_terms is not None and len(indices) > max_terms:
            ranked = [indices[i] for i in np.argsort(-effects.variances(indices), kind="stable")]
            indices, omitted = ranked[:max_terms], ranked[max_terms:]
        if residuals == "auto":
            residuals = "points" if fitted.result.family.is_linear else "bins"
        return cls(
            panels=[
                Panel.of(effects, [j], fitted.term_columns(j), y is not None, max_distance)
                for j in indices
            ],
            weight=fitted.data.weight,
            response_name=fitted.response_name,
            is_least_squares=fitted.is_least_squares,
            residuals=residuals,
            omitted=tuple(effects.names[j] for j in omitted),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on axes for each panel, in the place of one, or in a new figure."""
        has_errors = canvas.count_axes(ax) != len(self.panels)
        maps = [has_errors and panel.std is not None for panel in self.panels]
        shown = [list(panel.sections or [panel]) for panel in self.panels]
        if ax is not None:  # the user has laid out one place for each term
            shown = [each[len(each) // 2 :][:1] for each in shown]
        count = sum(map(len, shown)) + sum(maps)
        columns = count if count < 4 else ceil(sqrt(count))
        axes = list(canvas.make_axes(ax, count, columns, sketch.panel_size(self.panels)))
        self.figure_, self.std_axes_, own = axes[0].figure, {}, []
        trims = not self.is_least_squares or len(self.weight) > canvas.MANY
        for panel, parts, has_map in zip(self.panels, shown, maps):
            own.append(axes[0])
            for part in parts:
                where = f" at {part.name}" * (part is not panel)
                canvas.title(axes[0], f"{panel.name}{where} ({canvas.df_text(panel.df)})")
                sketch.draw_panel(axes.pop(0), part, self.weight, self.residuals, trims)
            if has_map:
                self.std_axes_[panel.name] = beside = axes.pop(0)
                canvas.title(beside, f"{panel.name}: standard error")
                sketch.draw_errors(beside, panel)
        self.axes_ = np.array(own, dtype=object)
        binned = [each for each in own if any(line.get_gid() == "bins" for line in each.lines)]
        if binned:
            canvas.note(binned[0], "open marks: residuals averaged in bins")
        if self.omitted:
            text = f"The {len(own)} strongest of {len(own) + len(self.omitted):,} terms"
            if ax is None:
                self.figure_.suptitle(text, fontweight="bold")
            else:  # the figure is the user's, and may have a title of its own
                canvas.note(own[-1], text)
        return self
