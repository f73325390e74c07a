"""The joint effect of two columns."""

from dataclasses import dataclass
from typing import Any, Self

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.plotting import canvas, region, sketch
from splinesk.plotting.effects import Effects
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.panel import Panel


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class InteractionDisplay:
    """The main effects of two columns and their interaction, added up.

    A number and a factor give a curve for each level, two factors give points with error bars,
    and two numbers give a map.

    Attributes
    ----------
    panel : Panel
        As in `TermsDisplay`. Its `name` lists the terms that were added.
    left_out : tuple of str
        The terms that join these columns with others, and so are not in the sum.
    ax_, figure_ : matplotlib Axes and Figure
    """

    panel: Panel
    weight: Array
    left_out: tuple[str, ...] = ()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        columns: Any,
        sample_weight: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        reference: Any = None,
        scale: str = "link",
        max_distance: float | str | None = "auto",
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the sum of all the terms that use only these two columns.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : as in `fit`
            Any rows; the picture spans them. y only gives its name.
        columns : pair of str or int
            Of two factors, the first runs along the axis.
        level, kind, reference, scale, max_distance, target : as for `TermsDisplay`
            With a level of the factor as the reference, each curve is the gap from that level's.
        ax : matplotlib Axes, optional
        """
        region.check_max_distance(max_distance)
        fitted = Plotted.of(estimator, X, y, sample_weight, target)
        effects = Effects.of(fitted, cls.__name__, level, kind, reference, scale)
        pair = fitted.east_first(fitted.find_columns(columns))
        if len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"columns must name two different columns; got {columns!r}.")
        terms = effects.within(pair)
        if lacking := set(pair).difference(*map(fitted.term_columns, terms)):
            raise ValueError(
                f"No term holds the effect of {fitted.scales[lacking.pop()].name!r} within "
                f"{columns!r}. Choose columns from the model's terms, {effects.names}."
            )
        wider = (j for j in effects.estimated if set(pair) & set(fitted.term_columns(j)))
        return cls(
            panel=Panel.of(effects, terms, pair, False, max_distance),
            weight=fitted.data.weight,
            left_out=tuple(effects.names[j] for j in wider if j not in terms),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        (ax,) = canvas.make_axes(ax, 1, 1, (6.4, sketch.panel_size([self.panel])[1] + 0.6))
        self.ax_, self.figure_ = ax, ax.figure
        canvas.title(ax, " and ".join(scale.name for scale in self.panel.scales))
        sketch.draw_panel(ax, self.panel, self.weight, None, False)
        if self.left_out:
            canvas.note(ax, f"interactions with other columns, left out: {len(self.left_out)}")
        return self
