"""The parameters of kriging kernels, as `Searched` (Wahba 1990, section 3.2)."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Product

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.model.specification import Specification
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms import Kernel
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

# The likelihood is flat far from the data's scale, so a first scan tries these shares of it.
_RANGES = (0.02, 0.06, 0.2, 0.6, 2.0)
_AT_BOUND = 1e-3  # in a log parameter
_FAR = 10.0  # a parameter is undetermined if this factor on it is not ruled out
_RULED_OUT = 3.84  # a rise in the deviance: the 95% point of chi-squared on 1 df

Place = tuple[int, int, int | None]  # of a kernel: its term, its piece, and any margin


@dataclass(frozen=True)
class _Parameter:
    kernel: str  # its name
    index: int  # in the kernel's theta
    name: str
    span: float  # of the columns along which it is a length; else 0


class Kernels:
    """One that is both a main effect and a margin of an interaction has one estimate."""

    def __init__(self, model: Specification, data: Data, places: list[Place]) -> None:
        context, self._smoothing = model.context(data), model.smoothing
        names = model.term_names(context)
        self._places: dict[str, list[Place]] = {}
        seen: dict[int, str] = {}
        for place in sorted(places, key=lambda place: len(model.terms[place[0]][-1]._keys())):
            term = _at(model, place)
            is_whole = term is model.terms[place[0]][-1]
            name = names[place[0]] if is_whole else model.prefix(place[0]) + term._name(context)
            self._places.setdefault(seen.setdefault(id(term), name), []).append(place)
        self._parameters = [
            parameter
            for name, (place, *_) in self._places.items()
            for parameter in _free_parameters(name, _at(model, place), model, context)
        ]
        kernels = [(self.by_name(model)[p.kernel], p.index) for p in self._parameters]
        self.bounds = np.array([kernel.bounds[i] for kernel, i in kernels])
        self.start = np.clip([kernel.theta[i] for kernel, i in kernels], *self.bounds.T)

    @classmethod
    def of(cls, model: Specification, data: Data) -> "Kernels | None":
        places: list[Place] = [
            (j, i, margin)
            for j, pieces in enumerate(model.terms)
            for i, piece in enumerate(pieces)
            for margin, term in [(None, piece), *enumerate(getattr(piece, "terms", ()))]
            if isinstance(term, Kernel) and term.optimize
        ]
        if places and (
            np.any(model.smoothing.lam == 0) or 0 in [_at(model, p).lam for p in places]
        ):
            raise ValueError(
                "Kernel(optimize=True) is not available with lam=0, where rounding sets the "
                "likelihood. A small positive lam will do."
            )
        return cls(model, data, places) if places else None

    def by_name(self, model: Specification) -> dict[str, Any]:
        return {name: _at(model, places[0]).kernel for name, places in self._places.items()}

    def applied(self, model: Specification, values: Array) -> Specification:
        """A term of the noise that follows one of these kernels takes its estimate too."""
        terms, spread = [list(pieces) for pieces in model.terms], model.spread_terms
        for name, old in self.by_name(model).items():
            theta = old.theta
            for parameter, value in zip(self._parameters, values):
                if parameter.kernel == name:
                    theta[parameter.index] = value
            new = replace(_at(model, self._places[name][0]), kernel=old.clone_with_theta(theta))
            for j, i, margin in self._places[name]:
                terms[j][i] = new if margin is None else _with_margin(terms[j][i], margin, new)
            spread = spread and [[_following(t, old, new.kernel) for t in own] for own in spread]
        return replace(model, terms=terms, spread_terms=spread)

    def first_trials(self) -> Iterator[Array]:
        """Some ranges on the data's scale, kernel by kernel."""
        for name in self._places:
            spans = np.array([p.span * (p.kernel == name) or np.nan for p in self._parameters])
            yield from (np.log(share * spans) for share in _RANGES if np.isfinite(spans).any())

    def notes(
        self, values: Array, solution: ReducedSolution, deviance: Callable[[Array], float]
    ) -> Iterator[Note]:
        is_told = self._smoothing.criterion.name == "gml" and self._smoothing.df is None
        if solution.penalties.limit == "max_df" and not is_told:  # else the fit itself warns
            text = "The kernels were estimated on the bound that max_df_fraction sets to the df."
            yield "smoothing", f"{text} If the data have little noise, raise it."
        for i, parameter in enumerate(self._parameters):
            what = f"The {parameter.name} of the kernel of {parameter.kernel!r}"
            if np.abs(self.bounds[i] - values[i]).min() < _AT_BOUND:
                text = f"{what} stopped at its bound, {np.exp(values[i]):.4g}."
                yield "convergence", f"{text} Widen the kernel's bounds, or fix it."
                continue
            step = np.log(_FAR) * (np.arange(len(values)) == i)
            if min(map(deviance, (values + step, values - step))) < deviance(values) + _RULED_OUT:
                text = f"{what} is not determined to within a factor of {_FAR:g}."
                yield "remark", f"{text} The fit hardly depends on it; do not interpret it."
        firsts = np.cumsum([0, *map(len, solution.problem.model.terms)])
        for name, ((j, i, _), *_) in self._places.items():
            if (basis := solution.problem.bases[firsts[j] + i]).can_grow:
                text = (
                    f"The kernel of {name!r} was estimated in a basis of {basis.size:,} of its "
                    "sites, which misses its finest detail. n_basis='all' is exact."
                )
                yield "remark", text


def _at(model: Specification, place: Place) -> Kernel:
    piece: Any = model.terms[place[0]][place[1]]
    return piece if place[2] is None else piece.terms[place[2]]


def _with_margin(interaction: Any, index: int, margin: Term) -> Term:
    new, margins = copy(interaction), interaction.terms
    new._set(terms=(*margins[:index], margin, *margins[index + 1 :]))
    return new


def _following(term: Term, old: Any, new: Any) -> Term:
    is_same = isinstance(term, Kernel) and term.kernel is old
    return replace(term, kernel=new, optimize=False) if is_same else term  # type: ignore[type-var]


def _free_parameters(
    name: str, term: Kernel, model: Specification, context: TermContext
) -> list[_Parameter]:
    """Those that are free, but for an amplitude where lam is chosen and plays its part."""
    spans = np.array([np.ptp(context.bounds(key)) for key in term.columns])
    found: list[_Parameter] = []
    kernel: Any = term.kernel
    for each in (each for each in kernel.hyperparameters if not each.fixed):
        is_length, count = each.name.endswith("length_scale"), each.n_elements
        for i, span in enumerate(spans if count == len(spans) else [spans.max()] * count):
            label = f"{each.name}[{i}]" if count > 1 else each.name
            found.append(_Parameter(name, len(found), label, span * is_length))
    if term.lam is None and model.smoothing.lam is None:
        found = [p for p, is_held in zip(found, _amplitudes(kernel)) if not is_held]
    if not found:
        raise ValueError(
            f"The kernel of {name!r} has no free parameter but its amplitude, which lam sets. Give "
            "a parameter bounds in place of 'fixed', or drop optimize=True."
        )
    return found


def _amplitudes(kernel: Any) -> list[bool]:
    """Marks the parameters that only multiply the whole kernel."""
    if isinstance(kernel, Product):
        return _amplitudes(kernel.k1) + _amplitudes(kernel.k2)
    return [isinstance(kernel, ConstantKernel)] * kernel.n_dims
