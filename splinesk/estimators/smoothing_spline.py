"""The smoothing spline in one variable."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_integer, is_word
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.bases.shapes import read_shapes
from splinesk.data.columns import Column
from splinesk.data.schema import Schema
from splinesk.data.training import Data
from splinesk.estimators.parts.curve_results import AllCurves, by_curve
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.lazy import row_by_row
from splinesk.estimators.parts.many_curves import TakesCurves
from splinesk.estimators.parts.single_spline import SingleSpline, single_spline
from splinesk.fitting.adaptive import check_adaptive
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.curves import to_ppoly
from splinesk.results.estimates import check_derivative
from splinesk.results.fit import Fit
from splinesk.terms import Spline
from splinesk.terms.context import TermContext


@public("splinesk")
@shared_docs
class SmoothingSpline(TakesCurves, SingleSpline):
    """The smoothing spline in one variable, with a knot at every distinct x.

    It minimizes ``sum(w * (y - f(x))**2) / sum(w) + lam * integral(f^(order)(x)**2 dx)``
    exactly, in time and memory proportional to the number of rows. X has shape (n,) or (n, 1).
    An integer `n_basis` gives the B-spline version instead, whose saved size does not grow.

    A y of shape (n, k) with k > 1 is k curves, in which NaN is a gap. Each gets its own fit. The
    attributes then have length k, results gain an axis of length k after that of X, and `curve`
    gives the model of one.

    Parameters
    ----------
    order : int or "auto", default=2
        The derivative that is penalized, from 1 to 4; 2 gives the cubic spline. With a period,
        any number above 1/2. "auto" chooses it together with `lam`.
    period : float or duration, optional
        Makes the curve periodic. The penalty then runs over one period.
    {constraint}
    adaptive : bool, default=False
        Let the penalty vary along x, as far as the marginal likelihood supports; see
        `penalty_profile`. `lam`, `df` or the criterion then sets its level.
    share_lam : bool, default=False
        Give many curves one `lam`, which the criterion chooses for all of them together.
    {lam}
    {criterion}
    {loss}
    {varying}
    {search}

    Attributes
    ----------
    order_ : int or float
        The order used.
    {lam_}
    {tail_df_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> x = np.linspace(0, 3, 200)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.05, 200)
    >>> SmoothingSpline().fit(x, y).predict([0.5, 1.5]).round(1)
    array([0.5, 1. ])
    """

    _accepts_vector = True

    def __init__(
        self,
        order: float | str = 2,
        period: Any = None,
        constraint: Any = None,
        *,
        loss: str = "squared_error",
        quantile: float = 0.5,
        noise: Any = None,
        adaptive: bool = False,
        share_lam: bool = False,
        lam: float | None = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.period = period
        self.constraint = constraint
        self.loss = loss
        self.quantile = quantile
        self.noise = noise
        self.adaptive = adaptive
        self.share_lam = share_lam
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.independent_rows = independent_rows
        self.verbose = verbose

    predict = by_curve(SingleSpline.predict)
    predict_interval = by_curve(SingleSpline.predict_interval)
    predict_quantiles = by_curve(SingleSpline.predict_quantiles)
    predict_noise_scale = by_curve(SingleSpline.predict_noise_scale)
    sample_y = by_curve(SingleSpline.sample_y)

    @by_curve
    @row_by_row
    def derivative(self, X: ArrayLike, order: int = 1, return_std: bool = False) -> Any:
        """A derivative of the curve, per unit of x or per day; at a knot, from the right.

        Standard errors exist only below the spline's own order, because the prior takes that
        derivative to be white noise.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,), if `return_std`
        """
        return self._fitted.estimates(self._derivative_functionals(X, order, return_std)).moments(
            return_std
        )

    @by_curve
    def integrate(self, a: Any, b: Any, return_std: bool = False) -> Any:
        """The integral of the curve from `a` to `b`: single values, or vectors that broadcast.

        Returns
        -------
        mean : float or ndarray
        std : float or ndarray, if `return_std`
        """
        result = self._fitted.estimates(self._integral_functionals(a, b)).moments(return_std)
        if np.ndim(a) or np.ndim(b):
            return result
        return tuple(part.item() for part in result) if return_std else result.item()

    @by_curve
    @row_by_row
    def derivative_interval(
        self, X: ArrayLike, order: int = 1, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `derivative`, of shape (n_samples, 2): "confidence" or "simultaneous"."""
        return self._fitted.estimates(self._derivative_functionals(X, order, True)).interval(
            level, kind
        )

    @by_curve
    def integral_interval(
        self, a: Any, b: Any, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `integrate`, in a last axis of length 2: "confidence" or "simultaneous"."""
        limits = self._fitted.estimates(self._integral_functionals(a, b)).interval(level, kind)
        return limits if np.ndim(a) or np.ndim(b) else limits[0]

    @by_curve
    @row_by_row
    def penalty_profile(self, X: ArrayLike) -> Array:
        """lam(x) in the penalty ``integral(lam(x) * f^(order)(x)**2 dx)``, of shape (n_samples,).

        It is `lam_` throughout, unless the fit is adaptive. Then it is constant between knots, and
        ``lam(x) ** (-1 / (2 * order))`` averages to that power of `lam_` over the range of x.
        """
        x, function = self._encode(X)[:, 0], self._result.function
        return self.lam_ * getattr(function, "relative_penalty", np.ones_like)(x)

    def to_scipy(self) -> PPoly:
        """The curve as a `scipy.interpolate.PPoly`, equal to `predict` beyond the data too.

        For dates, its argument is days since 1970-01-01 UTC.
        """
        check_is_fitted(self)
        orders = set(np.ravel(self.order_).tolist())
        if others := orders - {1, 2, 3, 4}:
            raise ValueError(
                "Only orders 1, 2, 3 and 4 convert to a piecewise polynomial; this fit has order "
                f"{min(others):g}. Use predict and derivative, or fit with one of those orders."
            )
        function = AllCurves(self._curves) if self._has_many_curves else self._result.function
        return to_ppoly(function, int(max(orders)), self._period)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.period is None:
            check_integer("order", self.order, 1, 4, words=["auto"])
        self._term(2 if is_word(self.order, "auto") else self.order)  # checks the rest
        check_adaptive(self.adaptive, self.period, self.constraint, self.n_basis)

    def _needs_all_rows(self) -> str | None:
        return "adaptive=True" if self.adaptive else super()._needs_all_rows()

    def _learn_schema(self, columns: list[Column]) -> Schema:
        if len(columns) != 1:
            raise ValueError(
                f"SmoothingSpline takes one column, but X has {len(columns)} features. Use "
                "AdditiveSpline for a curve in each column, ThinPlateSpline for a surface, or "
                "PartialSpline for one curve and linear columns."
            )
        return super()._learn_schema(columns)

    def _term(self, order: Any) -> Spline:
        return Spline(0, order, self.period, constraint=self.constraint)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        orders = self._orders(data)
        model = single_spline(smoothing, [self._term(orders[0] if orders else 2)], orders)
        return replace(model, adaptive=bool(self.adaptive))

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self._period = Spline(0, period=self.period)._period

    def _orders(self, data: Data) -> list[float]:
        """The orders that the distinct values, `df` and `n_basis` allow; none for any real one."""
        count = self._count_sites(data)
        if not is_word(self.order, "auto"):
            return [self._term(self.order).order]
        if self.period is not None and not self.constraint:
            return []
        size = 4 if isinstance(self.n_basis, str) else self.n_basis
        lowest = max([1, *(shape.derivative for shape in read_shapes(self.constraint))])
        highest = int(min(4, count, size, self.df or 4))
        return list(range(lowest, max(highest, lowest) + 1))

    @property
    def _fewest_sites(self) -> int:
        needs_two = is_word(self.order, "auto") or self.period is not None
        return 2 if needs_two else max(int(self.order), 2)

    def _count_sites(self, data: Data) -> int:
        """The distinct values of x, exactly if they are under 4. Too few are refused."""
        term = Spline(0, period=self.period)
        if (count := len(np.unique(term._canonical(data.sample.table[:64])))) < 4:
            count = len(term._sites(TermContext(data, unit_range=False), every_row=True))
        if count < (least := self._fewest_sites):
            raise ValueError(
                f"SmoothingSpline(order={self.order!r}) needs at least {least} distinct values "
                f"of x with positive weight, but X has {count}."
            )
        return count

    def _derivative_functionals(self, X: Any, order: int, is_uncertain: bool) -> Functionals:
        points = self._encode(X)
        check_integer("order", order, 0)
        for own in sorted(set(np.ravel(self.order_).tolist())):
            check_derivative(order, own, is_uncertain)
        return Functionals(points, int(order))

    def _integral_functionals(self, a: Any, b: Any) -> Functionals:
        start, stop = self._encode(a), self._encode(b)
        if len(start) != len(stop) and 1 not in (len(start), len(stop)):
            raise ValueError(f"a and b have different lengths: {len(start)} and {len(stop)}.")
        return Functionals.integral(*np.broadcast_arrays(start, stop))

    def _facts(self) -> dict[str, Any]:
        (field,) = self._schema.fields
        facts: dict[str, Any] = {"column": field.name}
        if self._period:
            facts["period (days)" if field.kind == "date" else "period"] = self._period
        if self.adaptive and hasattr(function := self._result.function, "relative_penalty"):
            relative = function.relative_penalty(function.knots())
            facts["largest / least penalty"] = float(relative.max() / relative.min())
        return facts | super()._facts()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags
