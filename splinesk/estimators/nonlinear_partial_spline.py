"""The partial spline with a nonlinear parametric part."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from splinesk._arrays import Array
from splinesk._checks import as_list, check_integer
from splinesk._saving import public
from splinesk.data.containers import is_vector
from splinesk.data.training import Data, read_numbers
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.regressor import Regressor
from splinesk.model.indirect.nonlinear import NonlinearModel
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.terms import Spline, ThinPlate
from splinesk.terms.base import Term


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
        independent_rows: bool = False,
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
        self.independent_rows = independent_rows
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("order", self.order, 1, 4)
        if not _takes_two_arguments(self.func) or not len(read_numbers(self.p0, "p0")):
            raise ValueError(
                "func must be callable as func(X, params), with all the parameters in one array, "
                "and p0 must not be empty."
            )

    def _read_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._read_data(X, y, sample_weight)
        self._is_flat = is_vector(X)
        return data

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        p0, term = read_numbers(self.p0, "p0"), self._term(data)
        model = NonlinearModel.of(self.func, p0, self._is_flat, term, data, smoothing.max_iter)
        return Specification(smoothing, indirect=model)

    def _term(self, data: Data) -> Term:
        if self.smooth_features is None:
            keys = list(range(len(data.schema.fields)))
        else:
            keys = as_list(self.smooth_features)
        return Spline(keys[0], self.order) if len(keys) == 1 else ThinPlate(keys, self.order)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.params_, self.params_std_ = self._fitted.coefficients()


def _takes_two_arguments(func: Any) -> bool:
    try:
        signature(func).bind("X", "params")
    except TypeError:
        return False
    except ValueError:  # compiled functions need not have a signature
        pass
    return True
