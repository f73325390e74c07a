"""Estimating the parameters of kriging kernels, by GML beside lam (Wahba 1990, section 3.2)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.gaussian_process.kernels import ConstantKernel, Product

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.model.specification import Specification
from splinesk.noise import Sources
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.reduced import ReducedProblem
from splinesk.terms import Kernel

# The likelihood is flat far from the data's scale, so a first scan tries these shares of it.
_RANGES = (0.02, 0.06, 0.2, 0.6, 2.0)
_STEP = 1e-4  # of a log parameter, for slopes: well above the error of the search for lam
_FLAT = 1e-2  # a slope of the deviance that leaves a negligible part of a standard error to gain
_AT_BOUND = 1e-3  # in a log parameter
_FAR = 10.0  # a parameter is undetermined if this factor on it is not ruled out
_RULED_OUT = 3.84  # a rise in the deviance: the 95% point of chi-squared on 1 df


@dataclass(frozen=True)
class FoundKernels:
    model: Specification  # with each kernel fixed at its estimate
    kernels: dict[str, Any] | None = None  # by the name of the term
    notes: tuple[Note, ...] = ()


def estimate_kernels(model: Specification, data: Data) -> FoundKernels:
    """Minimize GML over the kernels' log parameters, choosing lam anew for each."""
    if not (terms := _open_terms(model)):
        return FoundKernels(model)
    search = _Search(model, data, terms)
    with serial_blas():
        theta, has_converged = search.descend(search.scan())
        if search.grow(theta):  # the first basis gave a rough estimate, as it does for AR(1)
            theta, has_converged = search.descend(theta)
        notes = tuple(search.notes(theta, has_converged))
    fitted = search.at(theta)
    kernels = {search.names[j]: _term(fitted, j).kernel for j in terms}
    return FoundKernels(fitted, kernels, notes)


def _is_open(term: Any) -> bool:
    return isinstance(term, Kernel) and term.optimize


def _term(model: Specification, j: int) -> Any:
    return model.terms[j][-1]


def _open_terms(model: Specification) -> list[int]:
    """The terms whose kernels are to be estimated. Refuses what this GML does not describe."""
    terms = [j for j, term in enumerate(model.terms) if _is_open(term[-1])]
    spread = [piece for term in model.spread_terms or () for piece in term]
    margins = [margin for _, piece in model.pieces for margin in getattr(piece, "terms", ())]
    family, noise = model.family, model.noise
    has_parameters = family.has_dispersion or model.estimates_parameters
    if any(map(_is_open, margins)):
        conflict = "in a Tensor"
    elif not (terms or any(map(_is_open, spread))):
        return []
    elif model.loss is not None:
        conflict = "under a robust or quantile loss, or noise that varies"
    elif isinstance(noise, Sources) or (noise is not None and noise.rho is None):
        conflict = "beside a noise model that is estimated too"
    elif any(_term(model, j).lam == 0 for j in terms) or np.any(model.smoothing.lam == 0):
        conflict = "with lam=0, where rounding sets the likelihood (a small positive lam will do)"
    elif family.n_predictors > 1:
        conflict = "in a multinomial model"
    elif not family.is_linear and has_parameters:
        conflict = "under a family whose dispersion or shape is estimated, except least squares"
    else:
        return terms
    raise ValueError(
        f"Kernel(optimize=True) is not available {conflict}. Estimate the kernel in a model "
        "without that, and give its entry of kernels_ here with optimize=False."
    )


def _amplitudes(kernel: Any) -> list[bool]:
    """Marks the parameters that only multiply the whole kernel."""
    if isinstance(kernel, Product):
        return _amplitudes(kernel.k1) + _amplitudes(kernel.k2)
    return [isinstance(kernel, ConstantKernel)] * kernel.n_dims


@dataclass(frozen=True)
class _Parameter:
    term: int
    index: int  # in the kernel's theta
    name: str
    span: float  # of the columns along which it is a length; else 0


@dataclass
class _Search:
    model: Specification
    data: Data
    terms: list[int]
    sizes: dict[int, int] = field(default_factory=dict)  # of the pieces that have grown
    known: dict[tuple[float, ...], float] = field(default_factory=dict)  # deviances at those sizes

    def __post_init__(self) -> None:
        self.names = self.model.term_names(self.model.context(self.data))
        self.parameters = [p for j in self.terms for p in self._parameters(j)]
        kernels = [(_term(self.model, p.term).kernel, p.index) for p in self.parameters]
        self.bounds = np.array([kernel.bounds[i] for kernel, i in kernels])
        self.start = np.clip([kernel.theta[i] for kernel, i in kernels], *self.bounds.T)

    def _parameters(self, j: int) -> list[_Parameter]:
        """Those that are free, but for an amplitude where lam is chosen and plays its part."""
        term, context = _term(self.model, j), self.model.context(self.data)
        spans = np.array([np.ptp(context.bounds(key)) for key in term.columns])
        found: list[_Parameter] = []
        for each in (each for each in term.kernel.hyperparameters if not each.fixed):
            is_length, count = each.name.endswith("length_scale"), each.n_elements
            for i, span in enumerate(spans if count == len(spans) else [spans.max()] * count):
                name = f"{each.name}[{i}]" if count > 1 else each.name
                found.append(_Parameter(j, len(found), name, span * is_length))
        if term.lam is None and self.model.smoothing.lam is None:
            found = [p for p, is_held in zip(found, _amplitudes(term.kernel)) if not is_held]
        if not found:
            raise ValueError(
                f"The kernel of {self.names[j]!r} has no free parameter but its amplitude, which "
                "lam sets. Give a parameter bounds in place of 'fixed', or drop optimize=True."
            )
        return found

    def at(self, theta: Array) -> Specification:
        terms = list(self.model.terms)
        for j in self.terms:
            term = _term(self.model, j)
            own = term.kernel.theta
            for parameter, value in zip(self.parameters, theta):
                if parameter.term == j:
                    own[parameter.index] = value
            terms[j] = [replace(term, kernel=term.kernel.clone_with_theta(own))]
        return replace(self.model, terms=terms)

    def problem(self, theta: Array) -> ReducedProblem:
        model = self.at(theta).by_gml().with_smoothing(guard=False, df=None, report=lambda _: None)
        problem = ReducedProblem.of(model, self.data)
        return problem.resized(self.sizes) if self.sizes else problem

    def deviance(self, theta: Array) -> float:
        if (key := tuple(theta)) not in self.known:
            self.known[key] = self._deviance(theta)
        return self.known[key]

    def _deviance(self, theta: Array) -> float:
        """-2 log of the likelihood behind (4.8.4); under a family, Laplace's approximation."""
        solution = self.problem(theta).solve()
        ridge, criterion = solution.ridge, self.model.smoothing.criterion
        sums = ridge.sums
        quad = solution.residuals.deviance + ridge.u @ ridge.u + criterion.resolution + 1e-300
        known = criterion.variance
        misfit = quad / known if known else (sums.n - sums.null_dim) * np.log(quad)
        self.model.smoothing.report(f"kernel parameters {np.exp(theta).round(6).tolist()}")
        return float(misfit + sums.logdet + ridge.normal.null_logdet)

    def scan(self) -> Array:
        """The best of the given values and of some ranges on the data's scale, term by term."""
        best = self.start
        least = self.deviance(best)
        for j in self.terms:
            spans = np.array([p.span * (p.term == j) for p in self.parameters])
            for share in _RANGES if spans.any() else ():
                trial = best.copy()
                trial[spans > 0] = np.log(share * spans[spans > 0])
                trial = np.clip(trial, *self.bounds.T)
                if (deviance := self.deviance(trial)) < least - _FLAT:
                    best, least = trial, deviance
        return best

    def descend(self, start: Array) -> tuple[Array, bool]:
        level = self.deviance(start)  # taken off, so that the units of y do not set the tolerance
        options = {"eps": _STEP, "gtol": _FLAT, "ftol": _FLAT**3}
        found = minimize(
            lambda theta: self.deviance(theta) - level,
            start,
            method="L-BFGS-B",
            bounds=self.bounds,
            options=options | {"maxiter": self.model.smoothing.max_iter},
        )
        return found.x, found.status != 1  # else it is level, or rounding hides any further gain

    def grow(self, theta: Array) -> bool:
        """Size the bases for these parameters, and say whether any grew."""
        first = self.problem(theta)
        grown: Any = grow_basis(first).problem
        pairs = enumerate(zip(first.bases, grown.bases))
        self.sizes = {i: new.size for i, (old, new) in pairs if new.size > old.size}
        self.known = {} if self.sizes else self.known
        return bool(self.sizes)

    def notes(self, theta: Array, has_converged: bool) -> Iterator[Note]:
        if not has_converged:
            yield "convergence", "The parameters of the kernels did not converge. Raise max_iter."
        least, solution = self.deviance(theta), self.problem(theta).solve()
        is_told = self.model.smoothing.criterion.name == "gml" and self.model.smoothing.df is None
        if solution.penalties.limit == "max_df" and not is_told:  # else the fit itself warns
            text = "The kernels were estimated on the bound that max_df_fraction sets to the df."
            yield "smoothing", f"{text} If the data have little noise, raise it."
        for i, parameter in enumerate(self.parameters):
            what = f"The {parameter.name} of the kernel of {self.names[parameter.term]!r}"
            if np.abs(self.bounds[i] - theta[i]).min() < _AT_BOUND:
                text = f"{what} stopped at its bound, {np.exp(theta[i]):.4g}."
                yield "convergence", f"{text} Widen the kernel's bounds, or fix it."
                continue
            step = np.log(_FAR) * (np.arange(len(theta)) == i)
            if min(map(self.deviance, (theta + step, theta - step))) < least + _RULED_OUT:
                text = f"{what} is not determined to within a factor of {_FAR:g}."
                yield "remark", f"{text} The fit hardly depends on it; do not interpret it."
        for (j, _), basis in zip(self.model.pieces, solution.problem.bases):
            if j in self.terms and basis.can_grow:
                text = (
                    f"The kernel of {self.names[j]!r} was estimated in a basis of {basis.size:,} "
                    "of its sites, which misses its finest detail. n_basis='all' is exact."
                )
                yield "remark", text
