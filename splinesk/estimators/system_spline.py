"""System identification: several unknown functions and numbers behind one forward model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_integer
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import as_number
from splinesk.data.training import Data
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.places import as_points, read_places
from splinesk.estimators.parts.regressor import Regressor
from splinesk.model.indirect.field_inversion import FieldInversion
from splinesk.model.indirect.spaces import inversion_in
from splinesk.model.indirect.system import SystemModel
from splinesk.model.specification import Smoothing, Specification
from splinesk.observations import Nonlinear
from splinesk.results.estimates import Estimates
from splinesk.results.fit import Fit
from splinesk.results.mapped_posterior import MappedPosterior


@public("splinesk")
@shared_docs
class SystemSpline(Regressor):
    """The unknown functions and numbers of a system, from its output (Wahba 1990, section 9.7).

    They may be the coefficient of a differential equation, its forcing, and its initial or boundary
    values. It minimizes ``sum(w * (y - forward(X, ...))**2) / sum(w) + sum(lam[j] * J[j])``, where
    J[j] is the roughness of function j (9.7.18). The numbers are not penalized.

    Parameters
    ----------
    forward : callable
        ``forward(X, **unknowns)`` returns one value for each row of the two-dimensional array X. It
        gets each unknown by name: a function as a callable, and a number as a float.
    functions : dict
        The name and the space of each unknown function: a pair (low, high) for a cubic spline, a
        list of pairs for a thin plate on that box, or a `Spline` with its `domain` and any
        `order`, `period`, `constraint`, `n_basis` or `lam`.
    p0 : dict, optional
        The name and the first guess of each unknown number.
    initial : dict, optional
        First guesses at the functions, as numbers or callables. The others start at 0.
    max_iter : int, default=100
        The most Gauss-Newton steps at one `lam`.
    lam : float or sequence, optional
        One positive number for all the functions, or one for each, with None for those to be
        chosen. Each is in the units of its function and of that function's variables.
    df : float, optional
        Scale all the chosen smoothing parameters together, so that the model has this many df.
    {criterion}
    {guard}
    {search}

    Attributes
    ----------
    params_, params_std_ : dict
        The numbers, and their standard errors in the model linearized there.
    lam_ : ndarray
        One smoothing parameter for each function, in the order of `functions`.
    n_iter_ : int
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SystemSpline
    >>> def stock(X, rate, start):  # u' = rate(t) u, from an unknown u(0)
    ...     area = rate.antiderivative()
    ...     return start * np.exp(area(X[:, 0]) - area(0))
    >>> t = np.linspace(0, 3, 100)
    >>> y = 2 * np.exp(np.sin(t)) + np.random.default_rng(0).normal(0, 0.01, 100)
    >>> model = SystemSpline(stock, {"rate": (0, 3)}, p0={"start": 1}).fit(t, y)
    >>> round(model.params_["start"], 1), model.solution("rate", [1, 2]).round(1)
    (2.0, array([ 0.5, -0.4]))
    """

    _accepts_vector = True
    _has_several_lams = True

    def __init__(
        self,
        forward: Callable[..., Array],
        functions: Any,
        *,
        p0: Any = None,
        initial: Any = None,
        max_iter: int = 100,
        lam: Any = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        guard: bool | str = "auto",
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.forward = forward
        self.functions = functions
        self.p0 = p0
        self.initial = initial
        self.max_iter = max_iter
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.guard = guard
        self.independent_rows = independent_rows
        self.verbose = verbose

    def solution(self, name: str, s: ArrayLike, return_std: bool = False) -> Any:
        """One unknown function at the places s, with its standard deviation if asked."""
        return self._solution_estimates(name, s).moments(return_std)

    def solution_interval(
        self, name: str, s: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `solution`, of shape (n, 2): "confidence" or "simultaneous"."""
        return self._solution_estimates(name, s).interval(level, kind)

    def _solution_estimates(self, name: str, s: Any) -> Estimates:
        check_is_fitted(self)
        whole = self._result.function
        names = list(whole.map.parts)
        check_choice("name", name, names)
        part, own = whole.map.parts[name], slice(*whole.map.spans[name])
        rest = 1 / (self._result.n * self.lam_[names.index(name)])
        function = MappedPosterior(part, whole.coef[own], whole.root[own], rest)
        points = as_points(read_places(s, range(part.dimension)))
        return self._fitted.estimates(Functionals(points), function, term=names.index(name))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for label in "functions", "p0", "initial":
            value = getattr(self, label)
            is_named = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
            if not (is_named or value is None):
                raise ValueError(f"{label} must be a dict with names as its keys; got {value!r}.")
        if not self.functions:
            raise ValueError("functions must name a function and its space, as in {'f': (0, 1)}.")
        if both := [name for name in self.p0 or () if name in self.functions]:
            raise ValueError(f"{both} are in both functions and p0. Rename or drop one of each.")
        if others := [name for name in self.initial or () if name not in self.functions]:
            raise ValueError(
                f"initial names {others}, which are not in functions. Numbers go in p0."
            )
        _check_forward(self.forward, [*self.functions, *(self.p0 or ())])
        for name, model in self._model().functions.items():
            if isinstance(model, FieldInversion) and model.domain is None:
                raise ValueError(
                    f"A ThinPlate does not tell where {name!r} lives. Give a list of pairs "
                    "instead, such as [(0, 1), (0, 1)]."
                )
            for n_basis in self.n_basis, model.term.n_basis:
                check_integer("n_basis", n_basis, 2, words=["auto"])

    def _model(self) -> SystemModel:
        initial, observation = self.initial or {}, Nonlinear(self.forward)
        functions = {
            name: inversion_in(space, observation, initial.get(name, 0.0))
            for name, space in self.functions.items()
        }
        p0 = {name: as_number(f"p0[{name!r}]", value) for name, value in (self.p0 or {}).items()}
        return SystemModel(self.forward, functions, p0)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        model = self._model()
        own = np.array([each.term.lam for each in model.functions.values()], float)
        if np.ndim(smoothing.lam) and len(smoothing.lam) != len(own):
            raise ValueError(
                f"lam must be a number, or have an entry for each of {list(model.functions)}; got "
                f"{self.lam!r}."
            )
        lam = np.where(np.isnan(own), np.array(smoothing.lam, float), own)
        if (lam == 0).any():
            raise ValueError("SystemSpline needs a positive lam. Give a small one.")
        if smoothing.df is not None and not np.isnan(lam).any():
            raise ValueError("lam and df both fix the smoothing. Give one of them, or neither.")
        given = None if np.isnan(lam).all() else lam
        return Specification(replace(smoothing, lam=given), indirect=model)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.lam_ = np.atleast_1d(fit.lam)
        values, std = self._fitted.coefficients() if self.p0 else (np.zeros(0), np.zeros(0))
        self.params_ = dict(zip(self.p0 or (), values.tolist()))
        self.params_std_ = dict(zip(self.p0 or (), std.tolist()))

    def _facts(self) -> dict[str, Any]:
        facts = {key: value for key, value in super()._facts().items() if key != "lam"}
        names = self._result.function.map.parts
        return facts | {f"lam of {name}": float(lam) for name, lam in zip(names, self.lam_)}


def _check_forward(forward: Any, names: list[str]) -> None:
    try:
        signature(forward).bind("X", **dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"forward must be callable as forward(X, {', '.join(names)}), with the unknowns under "
            f"these names: {error}."
        ) from None
    except ValueError:  # compiled functions need not have a signature
        pass
