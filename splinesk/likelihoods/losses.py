"""Losses whose fit is least squares on a working response (Cox 1983).

A loss is a function of a standardized residual u. It is scaled so that its curvature, averaged over
the rows, is that of u**2. So `lam` means what it does in least squares, and the working response,
the fit plus the psi function, has the variance that the sandwich formula gives the estimate.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special
from scipy.optimize import minimize, minimize_scalar

from splinesk._arrays import Array
from splinesk._saving import saved

TAIL_DF = (1.0, 1000.0)  # below Cauchy's, a fit could gain by passing through a minority of rows
_MOST_ROWS = 50_000  # these fix the scale of Student's t to half a percent
NORMAL_MAD = 0.6745  # the median size of a standard normal variable
_WIDEST = 3.0  # in robust standard deviations: the loss then keeps 97% of the efficiency
_LEAST_WEIGHT = 1e-12  # a solver takes no weight of zero
_BANDWIDTH = 0.6  # of the pinball loss, for a fit whose standard error equals the noise's
_NARROWINGS = 4  # of the corner, each by up to half
_HIGH = 0.8  # a leverage beyond which one Newton step says little of the fit without the row
_DECISIVE = 0.97  # and one at which a row decides its own fit
_SECOND_ORDER = 0.6  # measured on simulated curves, from 2 to 20 rows beyond their quantile
_WINDOW = 0.6  # in normal scores on each side of a quantile, over which its spacing is measured


class ScaledResiduals(NamedTuple):
    """The standardized residuals of a fit, from which a loss sets its own parameters."""

    values: Array
    counts: Array  # how much each row counts
    leverage: float  # the mean over the rows
    floor: float  # the least scale that the noise may be given
    leverages: Array | None = None  # of each row, where they are known
    influence: Array | None = None  # how much each row moves the fit's level, if not by its count

    @property
    def own_leverage(self) -> Array | float:
        return self.leverage if self.leverages is None else np.minimum(self.leverages, _HIGH)

    def informative(self) -> "ScaledResiduals":
        """Without the rows that decide their own fit, as a level of one row does."""
        if self.leverages is None or (kept := self.leverages < _DECISIVE).mean() < 0.2:
            return self
        leverage = min(self.leverage, float(self.leverages[kept].mean()))
        influence = None if self.influence is None else self.influence[kept]
        return ScaledResiduals(
            self.values[kept],
            self.counts[kept],
            leverage,
            self.floor,
            self.leverages[kept],
            influence,
        )


@saved("squared_error")
@dataclass(frozen=True)
class Loss:
    """Squared error, and what the other losses provide."""

    scale: float = 1.0

    name: ClassVar[str] = "squared_error"
    weights_are_precisions: ClassVar[bool] = True  # or else they multiply a row's loss

    @property
    def tail_df(self) -> float:
        """The degrees of freedom of the noise, as Student's t."""
        return np.inf

    def cost(self, u: Array) -> Array:
        return u**2

    def psi(self, u: Array) -> Array:
        """The psi function of an M-estimator (Huber 1964): half the derivative of the cost."""
        return u

    def bound(self, u: Array) -> Array:
        """Half the curvature of the flattest parabola that touches the cost at u from above."""
        return np.ones_like(u)

    def calibrated(self, residuals: ScaledResiduals) -> Self:
        """The same loss, with its parameters estimated."""
        u = self.restored(residuals.values, residuals.leverage)
        return replace(self, scale=max(float(np.sqrt(np.mean(u**2))), residuals.floor))

    def score(self, residuals: ScaledResiduals, precision: Array) -> float:
        """The variance of a normal that would be as hard to predict. For squared error, GCV."""
        u = self.left_out(residuals.values, residuals.leverage)
        best = self.calibrated(residuals._replace(values=u, leverage=0.0))
        entropy = np.mean(best.deviance(u) - np.log(precision))
        return float(np.exp(entropy - 1) / (2 * np.pi))

    def inflation(self, leverage: float) -> float:
        """The variance of the fit, over that which the sandwich formula gives."""
        return 1.0

    def deviance(self, u: Array) -> Array:
        """Minus twice the log density."""
        return (u / self.scale) ** 2 + np.log(2 * np.pi) + 2 * np.log(self.scale)

    def left_out(self, u: Array, leverage: Array | float) -> Array:
        """The residuals one Newton step towards the fits without their rows."""
        return u + leverage / (1 - leverage) * self.psi(u)

    def restored(self, u: Array, leverage: Array | float) -> Array:
        """The residuals, enlarged to the size of the noise."""
        return u + ((1 - leverage) ** -0.5 - 1) * self.psi(u)


@saved("student_t")
@dataclass(frozen=True)
class StudentT(Loss):
    """A multiple of log(1 + (u / width)**2): with width**2 = df * scale**2, the log of Student's t.

    Gross outliers among normal errors drive df towards 1, and so narrow a loss wastes the good
    rows. So the width may be greater, where that lowers the estimated error of the fit.
    """

    df: float = TAIL_DF[1]
    width: float = np.inf
    curvature: float = 1.0  # the mean slope of u * weights(u)
    limit: float = np.inf  # a row further off than this is left out: it is in a detached cluster

    name = "student_t"

    @property
    def tail_df(self) -> float:
        return self.df

    @property
    def dispersion(self) -> float:
        """The cost over this is about minus twice the log density, up to a constant."""
        return self.scale**2 * (self.df + 3) / (self.df + 1)

    def weights(self, u: Array) -> Array:
        """A row's weight in the fit, over that of a row with no residual."""
        return (np.abs(u) < self.limit) / (1 + (u / self.width) ** 2)

    def cost(self, u: Array) -> Array:
        ratios = np.minimum(np.abs(u), self.limit) / self.width
        return self.width**2 / self.curvature * np.log1p(ratios**2)

    def psi(self, u: Array) -> Array:
        return u * self.weights(u) / self.curvature

    def bound(self, u: Array) -> Array:
        return np.maximum(self.weights(u), _LEAST_WEIGHT) / self.curvature

    def deviance(self, u: Array) -> Array:
        constant = 2 * special.betaln(self.df / 2, 0.5) + np.log(self.df) + 2 * np.log(self.scale)
        return constant + (self.df + 1) * np.log1p((u / self.scale) ** 2 / self.df)

    def calibrated(self, residuals: ScaledResiduals) -> Self:
        values = residuals.values
        if len(values) > _MOST_ROWS:
            values = values[np.random.default_rng(0).integers(len(values), size=_MOST_ROWS)]
        u = self.restored(values, residuals.leverage)
        unit = max(float(np.median(np.abs(u))) / NORMAL_MAD, residuals.floor)
        bounds = [(np.log(residuals.floor / unit), None), (1 / TAIL_DF[1], 1 / TAIL_DF[0])]
        squares, options = (u / unit) ** 2, {"ftol": 1e-12, "gtol": 1e-6}
        start = [0.0, max(1 / self.df, 0.1)]
        log_scale, heaviness = minimize(
            _t_deviance, start, (squares,), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
        scale, df = float(unit * np.exp(log_scale)), float(1 / heaviness)
        likeliest = replace(self, scale=scale, df=df, width=scale * df**0.5).with_curvature(u)
        return likeliest._widened(u, _WIDEST * unit, residuals.leverage)

    def with_curvature(self, u: Array) -> Self:
        """Where most rows are far off the mean slope may vanish, but the information never does."""
        weights = self.weights(u)
        curvature = max(np.mean(weights * (2 * weights - 1)), self.df / (self.df + 3) / 2)
        return replace(self, curvature=float(curvature))

    def _widened(self, u: Array, widest: float, leverage: float) -> Self:
        """Trade the fit's variance against its shift from the likeliest, which skew brings."""
        if widest <= self.width or not leverage:
            return self
        own = self.psi(u)

        def trial(log_width: float) -> Any:
            return replace(self, width=float(np.exp(log_width))).with_curvature(u)

        def risk(log_width: float) -> float:
            change = (psi := trial(log_width).psi(u)) - own
            shift = max(change.mean() ** 2 - change.var() / len(u), 0.0)
            return leverage * np.mean(psi**2) + shift

        ends = np.log([self.width, widest])
        return trial(minimize_scalar(risk, bounds=ends, options={"xatol": 0.01}).x)


def _t_deviance(point: Array, squares: Array) -> tuple[float, Array]:
    """The mean of minus twice the log density, and its gradient in log(scale) and 1 / df."""
    df = 1 / point[1]
    ratios = squares * np.exp(-2 * point[0]) / df
    logs, shares = np.log1p(ratios).mean(), (ratios / (1 + ratios)).mean()
    value = 2 * (special.betaln(df / 2, 0.5) + point[0]) + np.log(df) + (df + 1) * logs
    by_df = special.digamma(df / 2) - special.digamma((df + 1) / 2) + 1 / df
    by_df += logs - (df + 1) / df * shares
    return value, np.array([2 - 2 * (df + 1) * shares, -by_df * df**2])


@saved("pinball")
@dataclass(frozen=True)
class Pinball(Loss):
    """The pinball loss, with its corner rounded over a width `scale` (Fasiolo and others 2021).

    Rounding would move the fit off the quantile, so `working_level` stands in for the level. It is
    set so that the right share of the left-out rows falls below the fit.
    """

    level: float = 0.5
    working_level: float = 0.5
    density: float = 0.25  # of the residuals at zero, as the rounded corner sees it
    offset: float = 0.0  # the part of that level's log odds that makes up for a lack of fit

    name = "quantile"
    weights_are_precisions = False

    def cost(self, u: Array) -> Array:
        corner = np.maximum(-u, 0) + self.scale * np.log1p(np.exp(-np.abs(u) / self.scale))
        return 2 / self.density * (self.working_level * u + corner)

    def psi(self, u: Array) -> Array:
        return (self.working_level - special.expit(-u / self.scale)) / self.density

    def bound(self, u: Array) -> Array:
        """Jaakkola and Jordan's bound on the logistic function."""
        half = np.maximum(np.abs(u) / (2 * self.scale), 1e-8)
        return np.tanh(half) / half / (4 * self.scale * self.density)

    def calibrated(self, residuals: ScaledResiduals) -> Self:
        u, counts = residuals.values, residuals.counts
        left_out = self.left_out(u, residuals.own_leverage)
        loss, shift = self.around(u, left_out, counts, residuals.leverage, residuals.floor)
        # The fit balances rows by their influence. Where the model misses, the rows of little
        # influence lie to one side, and the working level must make up for that.
        influence = counts if residuals.influence is None else residuals.influence
        balanced = np.average(special.expit((shift - u) / loss.scale), weights=influence)
        if not (0 < balanced < 1 and 0 < loss.working_level < 1):
            return loss
        odds = special.logit(loss.working_level)
        offset = special.logit(balanced) - odds
        offset = (
            (offset + self.offset) / 2 if self.offset else offset
        )  # whole steps can swing to and fro
        return replace(
            loss, working_level=float(special.expit(odds + offset)), offset=float(offset)
        )

    def around(
        self, u: Array, left_out: Array, counts: Array, leverage: float, floor: float
    ) -> tuple[Self, float]:
        """The loss for some residuals, and how far their quantile lies from zero."""
        scores = special.ndtri(self.level) + np.array([-_WINDOW, 0, _WINDOW])
        low, shift, high = _quantiles(left_out, special.ndtr(scores), counts)
        # The width falls as the data fix the fit better, so the limit is the quantile itself.
        variance = leverage / (4 * self.level * (1 - self.level))
        share = _BANDWIDTH * min(variance, 1.0) ** 0.25
        width, floor = share * max(float(high - low) / (2 * _WINDOW), floor), share * floor
        # The working level assumes that y has one shape at every X. So in log odds it may depart
        # from the level by no more than half the standard error of the fit.
        most = variance**0.5
        for _ in range(_NARROWINGS):  # that departure grows as the square of the width
            working_level = np.average(special.expit((shift - left_out) / width), weights=counts)
            excess = abs(special.logit(working_level) - special.logit(self.level)) / most
            width = max(float(width / np.clip(excess, 1, 4) ** 0.5), floor)
        working_level = np.average(special.expit((shift - u) / width), weights=counts)
        below = special.expit((shift - left_out) / width)
        density = np.average(below * (1 - below), weights=counts) / width
        density = max(float(density), 0.1 / (len(u) * width))  # of less than half a row
        return replace(
            self, scale=width, working_level=float(working_level), density=density
        ), float(shift)

    def inflation(self, leverage: float) -> float:
        """It grows with the skewness of psi, where few rows lie beyond for each df."""
        skew = abs(1 - 2 * self.level) / (self.level * (1 - self.level))
        return 1 + _SECOND_ORDER * leverage * skew

    def score(self, residuals: ScaledResiduals, precision: Array) -> float:
        """The mean pinball loss of the left-out rows, in the units of y."""
        r = self.left_out(residuals.values, residuals.own_leverage) / np.sqrt(precision)
        return float(np.average(r * (self.level - (r < 0)), weights=residuals.counts))


def _quantiles(values: Array, levels: Array, counts: Array) -> Array:
    """Weighted quantiles that move continuously with the values."""
    if np.ptp(counts) < 1e-9 * counts[0]:
        return np.quantile(values, levels, method="hazen")
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    return np.interp(levels, (ends - counts[order] / 2) / ends[-1], values[order])


@dataclass(frozen=True)
class LogSquare(Loss):
    """For the log of a squared scale: u is the log of a squared residual, less the fit.

    The noise is Student's t on `df` degrees of freedom.
    """

    df: float = TAIL_DF[1]

    @property
    def dispersion(self) -> float:
        """The variance of the working response, if the noise has that distribution."""
        return 2 + 6 / self.df

    def cost(self, u: Array) -> Array:
        return self.dispersion * ((self.df + 1) * np.logaddexp(0, u - np.log(self.df)) - u)

    def psi(self, u: Array) -> Array:
        return self.dispersion / 2 * ((self.df + 1) * special.expit(u - np.log(self.df)) - 1)
