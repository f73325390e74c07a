"""A transformer for tables whose rows are curves."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from splinesk._arrays import Array
from splinesk._checks import check_integer, is_word, listed
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import read_column
from splinesk.data.containers import is_vector
from splinesk.data.curves import Curves, holds_durations, read_curves
from splinesk.data.training import Data
from splinesk.estimators.parts.base import Saved
from splinesk.estimators.parts.curve_results import AllCurves
from splinesk.estimators.parts.curve_set import CurveSet
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.smoothing_spline import SmoothingSpline
from splinesk.exceptions import IdentifiabilityWarning, warn
from splinesk.results.estimates import check_derivative
from splinesk.terms import Spline


@public("splinesk")
@shared_docs
class CurveSmoother(OneToOneFeatureMixin, TransformerMixin, Saved):
    """Smooth or differentiate each row of a table, and fill its gaps.

    Each row is a curve on one grid, such as a spectrum, with NaN for a gap. `fit` chooses one
    `lam` for all the training rows, and `transform` gives any row its smoothing spline at that
    `lam`, whatever rows come with it.

    Parameters
    ----------
    grid : array-like of shape (n_features,), optional
        Where each column was measured: numbers or dates, in any order. The default is 0, 1, 2, ...
    derivative : int, default=0
        The derivative to return, per unit of the grid or per day.
    order : int or "auto", default=2
        The derivative that is penalized, from 1 to 4. Derivatives from this order on are zero at
        the ends of the grid, so ``derivative + 2`` is a good choice. "auto" takes the best GCV
        among the orders above `derivative`.
    period : float or duration, optional
        Makes the curves periodic.
    lam : float, optional
        The smoothing parameter, as in `SmoothingSpline`. None chooses it in `fit`.
    df : float, optional
        Choose `lam` so that the training rows have this many degrees of freedom on average.
    criterion : str, default="gcv"
        As in `SmoothingSpline`. It judges all the training rows together.
    df_cost : float, default=1.0
        Multiplies df inside GCV and UBR.
    noise_variance : float, optional
        The variance of one value, if it is known.
    max_df_fraction : float, default=0.8
        The bound on the search, as in `SmoothingSpline`.

    Attributes
    ----------
    lam_ : float
    order_ : int or float
    df_, gcv_ : float
        The means over the training rows.
    grid_ : ndarray of shape (n_features,)
        As numbers; dates are days since 1970.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after a fit to a data frame.

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import CurveSmoother
    >>> grid = np.linspace(0, 3, 61)
    >>> X = np.sin(grid) + np.random.default_rng(0).normal(0, 0.01, (30, 61))
    >>> CurveSmoother(grid, derivative=1).fit_transform(X)[0, [21, 40]].round(1)
    array([ 0.5, -0.4])
    """

    def __init__(
        self,
        grid: ArrayLike | None = None,
        derivative: int = 0,
        *,
        order: float | str = 2,
        period: Any = None,
        lam: float | None = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
    ) -> None:
        self.grid = grid
        self.derivative = derivative
        self.order = order
        self.period = period
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Choose `lam` from the rows of X, of shape (n_samples, n_features). y is not used."""
        try:
            self._fit(X)
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Each row's spline, or its derivative, on the grid.

        A row with too few values for a spline of this order gives NaN, with a warning.
        """
        check_is_fitted(self)
        values = self._read(X, reset=False)
        spline = SmoothingSpline(self.order_, self._period, lam=self.lam_)
        curves = _curves(spline, self.grid_, values, "They are returned as NaN.")
        result = np.full(values.shape, np.nan)
        if len(curves):
            fitted = CurveSet.fit(spline, curves, share_lam=False)
            fitted.warn()
            functionals = Functionals(self.grid_[:, None], self._derivative)
            result[list(curves.names or ())] = AllCurves(fitted).mean(functionals)
        return result

    def _fit(self, X: Any) -> None:
        check_integer("derivative", self.derivative, 0)
        settings = self.get_params(deep=False)
        spline = SmoothingSpline(**{k: settings[k] for k in _SHARED_PARAMETERS})
        spline._check_parameters()
        orders = self._orders()
        values = self._read(X, reset=True)
        grid = self._read_grid(values.shape[1])
        curves = _curves(spline, grid, values, "They have no say in the choice of lam.")
        if not len(curves):
            raise ValueError("No row of X has values enough for a curve, so lam cannot be chosen.")
        fitted = CurveSet.fit(spline, curves, True, orders)
        fitted.warn()
        self._derivative, self._period = int(self.derivative), Spline(0, period=self.period)._period
        self.grid_ = grid
        self.order_ = fitted.each("order")[0].item()
        self.lam_ = float(fitted.each("lam")[0])
        self.df_, self.gcv_ = (float(fitted.each(figure).mean()) for figure in ("df", "gcv"))

    def _orders(self) -> list[int] | None:
        """The orders among which "auto" chooses. A derivative that is always zero is refused."""
        if is_word(self.order, "auto"):
            check_integer("With order='auto', derivative", self.derivative, 0, 3)
            return list(range(self.derivative + 1, 5))
        check_derivative(self.derivative, float(self.order), is_uncertain=False)
        if self.derivative >= 2 * float(self.order):
            raise ValueError(
                f"Derivative {self.derivative} of a spline of order {self.order} is zero "
                "everywhere. Raise order."
            )
        return None

    def _read(self, X: Any, reset: bool) -> Array:
        if holds_durations(X):  # which scikit-learn would take in whatever unit they have
            validate_data(self, X, reset=reset, skip_check_array=True)
            return read_curves(X)[0].T.copy()
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(float), np.nan)
        options = {"ensure_all_finite": "allow-nan", "ensure_min_features": 2 if reset else 1}
        return validate_data(self, X, reset=reset, dtype=np.float64, order="C", **options)

    def _read_grid(self, count: int) -> Array:
        if self.grid is None:
            return np.arange(count, dtype=float)
        column = read_column(self.grid) if is_vector(self.grid) else None
        if column is None or not column.is_numeric or not np.isfinite(column.values).all():
            raise ValueError("grid must be a vector of finite numbers or dates.")
        if len(column.values) != count:
            raise ValueError(
                f"grid has {len(column.values)} points, but X has {count} features. Each row of X "
                "is one curve, with a column for each point of the grid."
            )
        return column.values.copy()

    def __sklearn_is_fitted__(self) -> bool:
        return "lam_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


_SHARED_PARAMETERS = (
    "order", "period", "lam", "df", "criterion", "df_cost", "noise_variance", "max_df_fraction",
)  # fmt: skip


def _curves(spline: SmoothingSpline, grid: Array, values: Array, consequence: str) -> Curves:
    """The rows that have values enough for the spline, named by their positions."""
    data = Data.of(spline._split(grid, reset=True), grid, None, spline._learn_schema)
    spline._count_sites(data)
    least, is_seen = spline._fewest_sites, ~np.isnan(values)
    sites = Spline(0, period=spline.period)._canonical(data.table)[:, 0]
    is_short = np.zeros(len(values), bool)
    for row in np.flatnonzero(~is_seen.all(axis=1)):
        is_short[row] = len(np.unique(sites[is_seen[row]])) < least
    if is_short.any():
        text = (
            f"Rows {listed(np.flatnonzero(is_short).tolist())} of X have values at fewer than "
            f"{least} points of the grid, which determine no curve. {consequence}"
        )
        warn(text, IdentifiabilityWarning)
    rows = np.flatnonzero(~is_short)
    return Curves(
        data.schema, data.table, values[rows], data.weight, 1.0, tuple(rows.tolist()), "row"
    )
