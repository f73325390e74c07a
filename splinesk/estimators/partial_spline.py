"""The partial spline."""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._checks import as_list, check_choice, check_integer
from splinesk._saving import public
from splinesk.data.columns import Column, as_number
from splinesk.data.schema import Schema, column_names, find_column, is_categorical
from splinesk.data.training import Data
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.importances import column_variances, feature_importances
from splinesk.estimators.parts.single_spline import SingleSpline, single_spline
from splinesk.fitting.orders import thin_plate_orders
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.terms import Factor, Front, Linear, Spline, ThinPlate
from splinesk.terms.base import Term
from splinesk.terms.parametric import Jump


@public("splinesk")
@shared_docs
class PartialSpline(SingleSpline):
    """A smooth function of some columns, plus a linear model in the rest (Wahba 1990, chapter 6).

    With one smooth column the fit is exact and O(n), as in `SmoothingSpline`. With several, the
    smooth part is that of `ThinPlateSpline`. Categorical columns enter as factors.

    Parameters
    ----------
    smooth_features : int, str or a sequence of them, default=0
    order : float or "auto", default=2
        As in `ThinPlateSpline`.
    breaks : sequence of (place, k), optional
        Lets the k-th derivative jump at a place; k = 0 is a jump in the value. The place itself
        belongs to its right-hand side. With two smooth columns a place is a curve in their plane,
        as vertices or a function: see `splinesk.terms.Front`.
    method : {"penalized", "speckman"}, default="penalized"
        "speckman" regresses the rough part of y on the rough part of the linear columns, which
        has less bias when they vary with the smooth ones (section 6.2). Both use the same `lam`.
    {lam}
    {criterion}
    {loss}
    {noise}
    {search}

    Attributes
    ----------
    coef_ : ndarray
        The linear columns in the order of X, each level of a factor against its first, and last
        the size of each jump. It does not line up with the columns of X, so give scikit-learn's
        selectors ``importance_getter="feature_importances_"``.
    coef_std_ : ndarray
        Their standard errors; infinite where a coefficient cannot be identified.
    coef_names_ : ndarray of str
    term_pvalues_ : ndarray
        The p-value of the smooth part against a constant, and then of each other column and jump.
    {importances}
    order_ : int or float
        The order used.
    {lam_}
    {noise_attributes}
    {tail_df_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import PartialSpline
    >>> rng = np.random.default_rng(0)
    >>> x, z = rng.random((2, 500))
    >>> y = np.sin(6 * x) + 2 * z + (x >= 0.5) + rng.normal(0, 0.05, 500)
    >>> PartialSpline(breaks=[(0.5, 0)]).fit(np.c_[x, z], y).coef_.round(1)
    array([2., 1.])
    """

    _takes_correlated_noise = True
    feature_importances_ = property(feature_importances)

    def __init__(
        self,
        smooth_features: Any = 0,
        order: float | str = 2,
        breaks: Any = None,
        method: str = "penalized",
        *,
        loss: str = "squared_error",
        quantile: float = 0.5,
        noise: Any = None,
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
        self.smooth_features = smooth_features
        self.order = order
        self.breaks = breaks
        self.method = method
        self.noise = noise
        self.loss = loss
        self.quantile = quantile
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.independent_rows = independent_rows
        self.verbose = verbose

    @property
    def _accepts_vector(self) -> bool:
        """Jumps or correlated noise are reasons to use this estimator on one column."""
        return self.breaks is not None or self._noise.structure is not None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("method", self.method, ["penalized", "speckman"])

    def _smooth_columns(self, names: list[str]) -> list[int]:
        columns = [find_column(key, names) for key in as_list(self.smooth_features)]
        if not 0 < len(columns) == len(set(columns)):
            raise ValueError(
                "smooth_features must name one or more different columns; got "
                f"{self.smooth_features!r}."
            )
        return columns

    def _source_columns(self, names: list[str]) -> list[int]:
        source = self._noise.source_column
        return [] if source is None else [find_column(source, names)]

    def _learn_schema(self, columns: list[Column]) -> Schema:
        names = column_names(columns)
        others = set(range(len(names))) - set(self._smooth_columns(names))
        sources = self._source_columns(names)
        if not set(sources) <= others:
            raise ValueError(
                f"Column {names[sources[0]]!r} labels the sources, so it cannot be smoothed. Name "
                "another in smooth_features."
            )
        factors = {j for j in others if j in sources or is_categorical(columns[j], names[j])}
        return Schema.learn(columns, range(len(columns)), factors)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        dimension = len(self._smooth_columns(data.schema.names))
        orders = thin_plate_orders(self.order, dimension, data.n, self.df)
        model = single_spline(smoothing, self._terms(data, orders[0]), orders)
        return replace(model, speckman=self.method == "speckman")

    def _terms(self, data: Data, order: float) -> list[Term]:
        smooth = self._smooth_columns(data.schema.names)
        is_curve = len(smooth) == 1 and order in (1, 2, 3, 4)
        linear = [
            Factor(j) if field.kind == "category" else Linear(j)
            for j, field in enumerate(data.schema.fields)
            if j not in smooth + self._source_columns(data.schema.names)
        ]
        first = Spline(smooth[0], int(order)) if is_curve else ThinPlate(smooth, order)
        return [first, *linear, *self._jumps(data, smooth)]

    def _jumps(self, data: Data, smooth: list[int]) -> list[Term]:
        jumps: list[Term] = []
        for pair in [] if self.breaks is None else self.breaks:
            is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
            if not is_pair or len(smooth) != 1 + _is_curve(pair[0]):
                raise ValueError(
                    "breaks must be a list of (place, derivative) pairs. A number, as in "
                    "[(1.5, 0)], needs exactly one smooth column, and a curve, as in "
                    f"[([(0, 0), (1, 2)], 0)], exactly two; got {self.breaks!r}."
                )
            order = int(pair[1]) if isinstance(pair[1], float) and pair[1].is_integer() else pair[1]
            check_integer("The derivative in breaks", order, 0, 7)
            if len(smooth) == 2:
                jumps.append(Front(smooth, pair[0], int(order), name=f"front {len(jumps) + 1}"))
                continue
            place = as_number("The place in breaks", pair[0])
            low, high = data.bounds[:, smooth[0]]
            if not low < place <= high:
                show = data.schema.fields[smooth[0]].show
                raise ValueError(
                    f"breaks has a place, {pair[0]}, without data on both sides: the smooth column "
                    f"runs from {show(low)} to {show(high)}. Move or remove it."
                )
            jumps.append(Jump(smooth[0], place, int(order), str(pair[0])))
        return jumps

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(
            replace(fit, column_variances=column_variances(fit, model, data)), model, data
        )
        self.coef_, self.coef_std_ = self._fitted.coefficients()
        self.coef_names_ = np.array((fit.coefficients or {})["names"], dtype=object)

    def _facts(self) -> dict[str, Any]:
        names = self._schema.names
        smooth = [names[j] for j in self._smooth_columns(names)]
        return {"smooth in": smooth, "method": self.method} | super()._facts()


def _is_curve(place: Any) -> bool:
    return callable(place) or np.array(place, object).ndim > 0
