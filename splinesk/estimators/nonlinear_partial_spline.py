"""The partial spline with a nonlinear parametric part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk._saving import public, saved
from splinesk.estimators.docs import shared_docs
from splinesk.estimators.regressor import Regressor
from splinesk.fitting.design import Design
from splinesk.fitting.indirect import Problem, fit_growing_map
from splinesk.fitting.layout import Layout
from splinesk.fitting.result import Fit
from splinesk.fitting.smoothing import Smoothing
from splinesk.solvers.linalg import central_differences, shortened_steps
from splinesk.tables.columns import is_vector
from splinesk.tables.data import Data, read_numbers
from splinesk.terms import Spline, ThinPlate
from splinesk.terms.base import EXACT, Term, View

_SIZES = (60, 120, 240, 480, 960, 1920)
_STEP = 1e-6  # of a finite difference, relative to its parameter


@saved("parametric_plus_smooth")
@dataclass(frozen=True)
class ParametricPlusSmooth:
    """The `Map` from the parameters, followed by the coefficients of f."""

    func: Callable[[Array, Array], Array]
    scales: Array  # of the parameters, for their finite differences
    design: Design
    is_flat: bool  # whether func takes X as a vector
    longest_steps: Array | float = np.inf

    is_linear = False

    def values(self, table: Array, coef: Array) -> Array:
        count = len(self.scales)
        return self.parametric(table, coef[:count]) + coef[count:] @ self.design.matrix(table)

    def jacobian(self, table: Array, coef: Array) -> Array:
        params = coef[: len(self.scales)]
        return np.vstack([self.slopes(table, params), self.design.matrix(table)])

    def slopes(self, table: Array, params: Array) -> Array:
        steps = np.minimum(
            _STEP * np.maximum(np.abs(params), 1e-2 * self.scales), self.longest_steps
        )
        steps = np.maximum(steps, 4 * np.spacing(np.abs(params)))
        return central_differences(partial(self.parametric, table), params, steps)

    def parametric(self, table: Array, params: Array) -> Array:
        values = np.asarray(self.func(table[:, 0] if self.is_flat else table, params), float)
        if values.shape not in ((), (len(table),), (len(table), 1)):
            raise ValueError(
                f"func(X, params) must return one value for each of the {len(table)} rows of X; "
                f"got shape {values.shape}."
            )
        return np.broadcast_to(values.ravel(), len(table))


@public("splinesk")
@shared_docs
class NonlinearPartialSpline(Regressor):
    """A nonlinear regression with a smooth remainder: y = func(X, params) + f(X).

    As in Wahba (1990, section 9.1), all of f is penalized, its level and slope too. So whatever
    should go unpenalized, such as a baseline, belongs in `func`, and ``lam=inf`` gives ordinary
    nonlinear least squares. `lam` refers to columns mapped to [0, 1].

    Parameters
    ----------
    func : callable
        ``func(X, params)`` returns one value a row. X is an array of floats, with as many
        dimensions as it had in `fit`.
    p0 : array-like
        The first guess at the parameters.
    smooth_features : int, str or a sequence of them, optional
        The columns of f. The default is all.
    order : int, default=2
    max_iter : int, default=100
        The most Gauss-Newton steps at one `lam`.
    {lam}
    {criterion}
    {search}

    Attributes
    ----------
    params_, params_std_ : ndarray
        The parameters, and their standard errors in the model linearized there.
    n_iter_ : int
    {lam_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import NonlinearPartialSpline
    >>> def peak(x, params):
    ...     return params[0] * np.exp(-(((x - params[1]) / 0.03) ** 2))
    >>> x = np.linspace(0, 1, 400)
    >>> y = peak(x, [2, 0.4]) + np.sin(3 * x) + np.random.default_rng(0).normal(0, 0.02, 400)
    >>> NonlinearPartialSpline(peak, [1, 0.42]).fit(x, y).params_.round(1)
    array([2. , 0.4])
    """

    _accepts_vector = True

    def __init__(
        self,
        func: Callable[[Array, Array], Array],
        p0: Any,
        *,
        smooth_features: Any = None,
        order: int = 2,
        max_iter: int = 100,
        lam: Any = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        verbose: bool = False,
    ) -> None:
        self.func = func
        self.p0 = p0
        self.smooth_features = smooth_features
        self.order = order
        self.max_iter = max_iter
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("order", self.order, 1, 4)
        check_integer("max_iter", self.max_iter, 1)
        if not _takes_two_arguments(self.func) or not len(read_numbers(self.p0, "p0")):
            raise ValueError(
                "func must be callable as func(X, params), with all the parameters in one array, "
                "and p0 must not be empty."
            )

    def _read_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._read_data(X, y, sample_weight)
        self._is_flat = is_vector(X)
        return data

    def _solve(self, data: Data, smoothing: Smoothing) -> Fit:
        features = (
            range(len(data.schema.fields)) if self.smooth_features is None else self.smooth_features
        )
        keys, view = (
            np.ravel(np.array(features, object)).tolist(),
            View(data, rescale=True, is_margin=True),
        )
        term = Spline(keys[0], self.order) if len(keys) == 1 else ThinPlate(keys, self.order)
        if smoothing.n_basis == "auto":
            distinct = len(view.distinct(keys))
            sizes = [size for size in _SIZES if size < 2 * distinct] or [distinct]
        else:
            sizes = [EXACT if smoothing.n_basis == "all" else int(smoothing.n_basis)]
        outcome = fit_growing_map(
            partial(self._problem, view, term, *self._starts(data)),
            sizes,
            smoothing,
            int(self.max_iter),
        )
        function, count = outcome.fit.function, len(outcome.problem.null_names)
        variances = np.where(
            outcome.identified[:count], (function.root[:count] ** 2).sum(axis=1), np.inf
        )
        table = {
            "names": outcome.problem.null_names,
            "values": function.coef[:count],
            "variances": variances,
        }
        return replace(outcome.fit, coefficients=table)

    def _starts(self, data: Data) -> tuple[ParametricPlusSmooth, list[Array]]:
        """What no basis changes: the map without f, and the starting parameters, p0 first."""
        p0 = read_numbers(self.p0, "p0")
        scales = np.where(p0 == 0, 1.0, np.abs(p0))
        model = ParametricPlusSmooth(self.func, scales, Design(()), self._is_flat)
        with np.errstate(all="ignore"):
            steps = shortened_steps(partial(model.parametric, data.table), p0, _STEP * scales)
            model = replace(model, longest_steps=np.where(steps < _STEP * scales, steps, np.inf))
            if np.isfinite(model.slopes(data.table, p0)).all() and self.max_iter > 1:
                return model, [p0, _fit_alone(model, data, p0, steps / _STEP)]
        return model, [p0]

    def _problem(
        self, view: View, term: Term, model: ParametricPlusSmooth, starts: list[Array], size: int
    ) -> Problem:
        data, p0, layout = view.data, starts[0], Layout([""], [term._build(view, size)])
        raw, width = layout.transform.shape
        return Problem(
            map=replace(model, design=layout.design),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=block_diag(np.diag(model.scales), layout.transform),
            groups=np.r_[np.full(len(p0), -1), np.zeros(width, int)],
            base=np.r_[p0, np.zeros(raw)],
            starts=[np.r_[(start - p0) / model.scales, np.zeros(width)] for start in starts],
            null_names=[f"params[{j}]" for j in range(len(p0))],
        )

    def _keep(self, fit: Fit, data: Data, smoothing: Smoothing) -> None:
        super()._keep(fit, data, smoothing)
        (self.params_, self.params_std_), self.n_iter_ = self._coefficients(), fit.n_iter

    def _lacks_tests(self) -> str | None:
        return "for a nonlinear model"


def _fit_alone(model: ParametricPlusSmooth, data: Data, p0: Array, reach: Array) -> Array:
    """The parameters without f, which make a second start."""

    def residuals(shift: Array) -> Array:
        return (model.parametric(data.table, p0 + reach * shift) - data.y) * np.sqrt(data.weight)

    def jacobian(shift: Array) -> Array:
        slopes = model.slopes(data.table, p0 + reach * shift) * np.sqrt(data.weight)
        return np.nan_to_num(slopes.T * reach, posinf=0.0, neginf=0.0)

    return p0 + reach * least_squares(residuals, np.zeros(len(p0)), jacobian).x


def _takes_two_arguments(func: Any) -> bool:
    try:
        signature(func).bind("X", "params")
    except TypeError:
        return False
    except ValueError:  # compiled functions need not have a signature
        pass
    return True
