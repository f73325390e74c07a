"""Diagnostics of the residuals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats
from scipy.special import logit, ndtri
from sklearn.utils import check_random_state

from splinesk._arrays import Array
from splinesk._checks import check_choice
from splinesk._saving import public
from splinesk.data.training import read_weights
from splinesk.inference.influence import Influence
from splinesk.inference.subject import Subject
from splinesk.likelihoods.links import ProbabilityLink
from splinesk.plotting import canvas, ticks
from splinesk.plotting.fitted import Plotted
from splinesk.plotting.normal_scores import Tails, continuous, family_tails, normal_scores

_MAX_LAG = 30
_LABELLED = 3
_LABEL_SIZE = (0.12, 0.06)  # as shares of the axes
_WIDE = 30  # fitted means, or odds, that differ by this factor get a log axis
_STANDARDIZED = "standardized residual"


@public("splinesk.plotting")
@dataclass(eq=False, repr=False, kw_only=True)
class ResidualDisplay:
    """Residuals against the fit, normal quantiles and leverage, and their correlation.

    A model without leverage shows its residuals in the order of the rows instead.

    Attributes
    ----------
    rows : ndarray of int
        The positions in X of the rows of positive weight.
    fitted, standardized, leverage, cooks_distance : ndarray
        For those rows. A row of leverage 1 has no standardized residual, and gets NaN. Where
        the model has no leverage, that is NaN and the residuals are not corrected for it.
    quantile_residuals : ndarray or None
        For those rows. If not None, they are drawn for `standardized`, except against leverage.
    autocorrelation : ndarray
        At lags 1, 2, ...: along the column of a curve, and otherwise in the
        order of the rows.
    autocorrelation_std : ndarray or None
        The standard error of each, if the noise is independent. None means 1 / sqrt(n).
    axes_ : ndarray of 4 matplotlib Axes
    figure_ : matplotlib Figure
    """

    rows: Array
    fitted: Array
    standardized: Array
    leverage: Array
    cooks_distance: Array
    autocorrelation: Array
    df: float
    response_name: str
    order_name: str
    quantile_residuals: Array | None = None
    fitted_scale: str = "linear"
    quantile: float | None = None
    autocorrelation_std: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        kind: str = "auto",
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Draw the diagnostics of any model of one response.

        Parameters
        ----------
        estimator : fitted model or Pipeline
        X, y, sample_weight : those that `fit` had
        kind : {"auto", "quantile", "pearson"}, default="auto"
            Quantile residuals are normal if the model is right, whatever its family. "auto" takes
            them wherever the fitted distribution is known and is not normal already.
        random_state : int, RandomState, Generator or None, default=0
            For the quantile residuals of a discrete y, which are randomized.
        ax : 4 matplotlib Axes, or one to divide, optional
        """
        check_choice("kind", kind, ["auto", "quantile", "pearson"])
        if y is None:
            raise ValueError("ResidualDisplay needs the y that the model was fitted to.")
        if Subject.of(estimator).is_joint:
            raise ValueError(
                "This needs a model of one response, and is not available for a multinomial model. "
                "To draw one class, pass its entry of estimators_, with y == that class as y."
            )
        fitted = Plotted.of(estimator, X, y, sample_weight)
        if not np.isfinite(fitted.model.gcv_):
            raise ValueError("This fit interpolates, so it has no residuals. Fit with lam > 0.")
        influence = Influence.of(estimator, X, y, sample_weight, needs_leverage=False)
        rows = np.flatnonzero(read_weights(sample_weight, len(influence.fitted)))
        standardized = influence.standardized[rows]
        order, order_name = np.arange(len(rows)), "the rows"
        is_curve = len(columns := fitted.columns) == 1 and not fitted.scales[columns[0]].levels
        if is_curve and not hasattr(fitted.model, "rho_"):  # AR(1) noise runs down the rows
            order = np.argsort(fitted.data.table[:, columns[0]], kind="stable")
            order_name = fitted.scales[columns[0]].name
        tails = None if kind == "pearson" else _tails(fitted, influence.fitted[rows], standardized)
        if tails is None and kind == "quantile" and not fitted.is_normal:
            raise ValueError(
                "Quantile residuals need a distribution for y. This family or loss has none, or y "
                "does not hold the whole counts that it describes. Use kind='pearson'."
            )
        is_modern = isinstance(random_state, np.random.Generator)
        rng = random_state if is_modern else check_random_state(random_state)
        scores = None if tails is None else normal_scores(tails, rng)
        correlation, correlation_std = _autocorrelation(standardized[order])
        return cls(
            rows=rows,
            fitted=influence.fitted[rows],
            standardized=standardized,
            leverage=influence.leverage[rows],
            cooks_distance=influence.cooks_distance[rows],
            autocorrelation=correlation,
            autocorrelation_std=correlation_std,
            df=float(fitted.result.fit.df),
            response_name=fitted.response_name,
            quantile_residuals=scores,
            fitted_scale=_axis_scale(fitted, influence.fitted[rows]),
            quantile=fitted.quantile,
            order_name=order_name,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on four axes, in the place of one, or in a new figure."""
        self.axes_ = canvas.make_axes(ax, 4, 2, (4.4, 3.3))
        self.figure_ = self.axes_[0].figure
        third = self._sequence if np.isnan(self.leverage).all() else self._influence
        for ax, draw in zip(self.axes_, (self._fit, self._quantiles, third, self._lags)):
            draw(ax)
        return self

    @property
    def _shown(self) -> tuple[Array, str]:
        if self.quantile_residuals is None:
            return self.standardized, _STANDARDIZED
        return self.quantile_residuals, "quantile residual"

    def _fit(self, ax: Any) -> None:
        residuals, name = self._shown
        ax.set_xscale(self.fitted_scale)
        canvas.points(ax, self.fitted, residuals)
        canvas.darken_lonely(ax, self.fitted, residuals)
        marks = {"linear": ticks.numbers, "log": ticks.ratios, "logit": ticks.probabilities}
        marks[self.fitted_scale](ax.xaxis)
        ax.axhline(0, color=canvas.INK)
        ax.set(xlabel=canvas.plain(f"fitted {self.response_name}"), ylabel=name)
        canvas.title(ax, "Residuals")
        if missing := np.isnan(residuals).sum():
            canvas.note(ax, f"rows of leverage 1, not shown: {missing:,}")
        if self.quantile is not None:
            below = f"{np.mean(self.standardized < 0):.1%} of rows lie below"
            canvas.note(ax, f"{below} the {self.quantile:g} quantile")

    def _quantiles(self, ax: Any) -> None:
        residuals, name = self._shown
        ranked = np.sort(residuals[np.isfinite(residuals)])
        points = canvas.points(ax, ndtri((np.arange(len(ranked)) + 0.5) / len(ranked)), ranked)
        points.set_alpha(0.65)  # the tails matter here, and they are sparse at any n
        ax.axline((0, 0), slope=1, color=canvas.INK)
        ax.set(xlabel="normal quantile", ylabel=name)
        canvas.title(ax, "Normal Q-Q")

    def _sequence(self, ax: Any) -> None:
        residuals, name = self._shown
        canvas.points(ax, self.rows, residuals)
        canvas.darken_lonely(ax, self.rows, residuals)
        ticks.numbers(ax.xaxis)
        ax.axhline(0, color=canvas.INK)
        ax.set(xlabel="row", ylabel=name)
        canvas.title(ax, "Residuals in order")
        canvas.note(ax, "no influence panel: this model has no leverage")

    def _influence(self, ax: Any) -> None:
        canvas.title(ax, "Influence")
        canvas.points(ax, self.leverage, self.standardized)
        canvas.darken_lonely(ax, self.leverage, self.standardized)
        ax.margins(0.12)
        ax.set(xlim=(0, ax.get_xlim()[1]), ylim=ax.get_ylim())
        ticks.numbers(ax.xaxis)
        self._name_rows(ax)
        h = np.linspace(0, min(ax.get_xlim()[1], 1), 200)[1:]
        drawn, guides = [], [(4 / len(self.rows), "4/n dotted", ":"), (0.5, "0.5 dashed", "--")]
        for distance, name, dashes in guides:
            height = np.sqrt(distance * self.df * (1 - h) / h)
            if height.min() < np.abs(ax.get_ylim()).max():
                x, y = np.r_[h, np.nan, h], np.r_[height, np.nan, -height]
                ax.plot(x, y, dashes, color=canvas.INK, linewidth=1.3)
                drawn.append(name)
        ax.set(xlabel="leverage", ylabel=_STANDARDIZED)
        if drawn:
            canvas.note(ax, "Cook's distance: " + ", ".join(drawn))

    def _name_rows(self, ax: Any) -> None:
        """The most influential rows. A label that would cover another moves down."""
        taken: list[Array] = []
        for i in np.argsort(-self.cooks_distance)[:_LABELLED]:
            at = self.leverage[i], self.standardized[i]
            if np.isfinite(at[1]):
                place = ax.transLimits.transform(at) + np.array([0.015, 0.01])
                while any((np.abs(place - other) < _LABEL_SIZE).all() for other in taken):
                    place[1] -= _LABEL_SIZE[1] / 2
                taken.append(place)
                ax.plot(*at, "o", color=canvas.ACCENT, markersize=4.5)
                ax.annotate(self.rows[i], at, place, textcoords="axes fraction", size="small")

    def _lags(self, ax: Any) -> None:
        lags = np.arange(1, len(self.autocorrelation) + 1)
        std = self.autocorrelation_std
        half = ndtri(0.975) * (np.full(len(lags), len(self.rows) ** -0.5) if std is None else std)
        edges, half = np.c_[lags - 0.5, lags + 0.5].ravel(), half.repeat(2)
        ax.fill_between(edges, -half, half, color=canvas.INK, alpha=0.15, linewidth=0)
        ax.bar(lags, self.autocorrelation, width=0.5, color=canvas.INK)
        ax.use_sticky_edges = False
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel=canvas.plain(f"lag along {self.order_name}"), ylabel="correlation")
        canvas.title(ax, "Autocorrelation")


def _tails(fitted: Plotted, mean: Array, standardized: Array) -> Tails | None:
    """Where each y lies in its fitted distribution, unless that is normal or unknown."""
    model, data = fitted.result, fitted.data
    if (errors := model.fit.errors) is not None:
        df = errors.loss.tail_df
        return continuous(stats.t(df), standardized) if np.isfinite(df) else None
    weight = data.weight * data.mean_weight
    return family_tails(model.family, data.y, mean, weight, model.noise_variance)


def _axis_scale(fitted: Plotted, mean: Array) -> str:
    """The means of rare events would crowd against zero on a linear axis."""
    family = fitted.result.family
    if family.is_linear or mean.min() <= 0:
        return "linear"
    is_chance = isinstance(family.link, ProbabilityLink)
    if np.ptp(logit(mean) if is_chance else np.log(mean)) < np.log(_WIDE):
        return "linear"
    return "logit" if is_chance else "log"


def _autocorrelation(residuals: Array) -> tuple[Array, Array]:
    """The correlation at each lag, and its standard error under independence.

    Two huge residuals, as rare events leave, would make a spike at the lag between them. So the
    error comes from the products themselves, where that is more than the usual 1 / sqrt(n).
    """
    known = residuals[np.isfinite(residuals)]
    centred = np.nan_to_num(residuals - (known.mean() if len(known) else 0))
    unit = centred / (np.linalg.norm(centred) or 1)
    lags = range(1, min(_MAX_LAG, len(unit) // 2) + 1)
    correlation, variance = (np.array([v[k:] @ v[:-k] for k in lags]) for v in (unit, unit**2))
    return correlation, np.sqrt(np.maximum(variance, 1 / len(unit)))
