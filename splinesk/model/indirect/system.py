"""Several unknown functions and numbers in one forward model (Wahba 1990, section 9.7)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.data.training import Data
from splinesk.model.indirect.design import IndirectModel, KnownShapes, MapDesign
from splinesk.model.indirect.field_inversion import FieldInversion
from splinesk.model.indirect.observed import Inversion
from splinesk.observations import Derivative
from splinesk.solvers.differences import central_differences, suitable_steps
from splinesk.solvers.reduced.inequalities import Inequalities

_SIZES = [40, 80, 160]  # of each function; finite differences cost two calls for each coefficient
_STEP = 1e-6  # of a finite difference, relative to its parameter


@saved("system")
@dataclass(frozen=True)
class System:
    """The `Map` from the parameters, followed by the coefficients of each function."""

    forward: Callable[..., Array]
    steps: dict[str, float]  # of each parameter's finite differences
    parts: dict[str, Any]  # for each function, the `Map` to its values
    spans: dict[str, tuple[int, int]]  # and where its coefficients start and stop

    is_linear = False

    def values(self, table: Array, coef: Array) -> Array:
        return self._forward(table, self._unknowns(coef))

    def jacobian(self, table: Array, coef: Array) -> Array:
        """(9.7.6) and (9.7.19), by the differences (9.7.10) and (9.7.22)."""
        unknowns, params = self._unknowns(coef), coef[: len(self.steps)]

        def by_params(params: Array) -> Array:
            return self._forward(table, unknowns | dict(zip(self.steps, params.tolist())))

        def by_function(name: str, own: Array) -> Array:
            return self._forward(table, unknowns | {name: self.parts[name].function(own)})

        steps = np.maximum([*self.steps.values()], 4 * np.spacing(np.abs(params)))
        rows = [central_differences(by_params, params, steps)] if self.steps else []
        for name, part in self.parts.items():
            own = coef[slice(*self.spans[name])]
            rows.append(central_differences(partial(by_function, name), own, part.steps(own)))
        return np.vstack(rows)

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        return 0.0  # the forward model is taken to stay within the domains

    def _unknowns(self, coef: Array) -> dict[str, Any]:
        own = {name: coef[slice(*span)] for name, span in self.spans.items()}
        functions = {name: part.function(own[name]) for name, part in self.parts.items()}
        return dict(zip(self.steps, coef.tolist())) | functions

    def _forward(self, table: Array, unknowns: dict[str, Any]) -> Array:
        values = np.asarray(self.forward(table, **unknowns), dtype=float)
        if values.shape not in ((len(table),), (len(table), 1)):
            raise ValueError(
                f"forward must return one value for each of the {len(table)} rows of X; got shape "
                f"{values.shape}."
            )
        return values.ravel()


@dataclass(frozen=True)
class SystemModel(IndirectModel):
    """The objective (9.7.18): a penalty for each function, and none for the parameters."""

    forward: Callable[..., Array]
    functions: dict[str, Inversion | FieldInversion]
    p0: dict[str, float]

    @property
    def names(self) -> list[str]:
        return list(self.functions)

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        if not isinstance(n_basis, str):
            return [int(n_basis)]
        return _SIZES[:1] if len(self._fixed_sizes()) == len(self.functions) else _SIZES

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        fixed, count = self._fixed_sizes(), len(self.p0)
        models = enumerate(self.functions.values())
        parts = [model.design(data, fixed.get(j, size)) for j, model in models]
        p0 = np.array([*self.p0.values()])
        scales = np.where(p0 == 0, 1.0, np.abs(p0))
        transform = block_diag(np.diag(scales), *(part.transform for part in parts))
        own = [np.where(part.groups < 0, -1, j) for j, part in enumerate(parts)]
        groups = np.concatenate([np.full(count, -1), *own])
        start = np.concatenate([p0 / scales, *(part.starts[0] for part in parts)])
        # What the data cannot identify is held at 0, which must mean its first guess.
        origin = np.where(groups < 0, start, 0.0)
        ends = np.cumsum([count, *(len(part.groups) for part in parts)]).tolist()
        spans = list(zip(ends, ends[1:]))
        named = dict(zip(self.functions, parts))
        system = System(
            self.forward,
            dict(zip(self.p0, _STEP * scales)),
            {name: _values_of(part.map) for name, part in named.items()},
            dict(zip(self.functions, spans)),
        )
        names = [
            n.replace(" of f", f" of {f}") for f, part in named.items() for n in part.null_names
        ]
        return MapDesign(
            map=_with_suitable_steps(system, data.table, transform @ start),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=transform,
            groups=groups,
            base=transform @ origin,
            starts=[start - origin],
            null_names=[*self.p0, *names],
            inequalities=_joined_inequalities(parts, spans, origin),
            n_parameters=count,
            fixed_groups=tuple(fixed),
        )

    def shapes(self, data: Data) -> dict[int, KnownShapes]:
        found = (model.shapes(data).get(0) for model in self.functions.values())
        return {j: own for j, own in enumerate(found) if own is not None}

    def _fixed_sizes(self) -> dict[int, int]:
        sizes = (model.term.n_basis for model in self.functions.values())
        return {j: size for j, size in enumerate(sizes) if not isinstance(size, str)}


def _values_of(observed: Any) -> Any:
    return replace(observed, observation=Derivative(0))


def _with_suitable_steps(system: System, table: Array, coef: Array) -> System:
    if not (count := len(system.steps)):
        return system

    def values(params: Array) -> Array:
        return system.values(table, np.r_[params, coef[count:]])

    with np.errstate(all="ignore"):
        steps = suitable_steps(values, coef[:count], np.array([*system.steps.values()]))
    return replace(system, steps=dict(zip(system.steps, steps.tolist())))


def _joined_inequalities(
    parts: list[MapDesign], spans: list[tuple[int, int]], origin: Array
) -> Inequalities | None:
    """Each function's own (9.7.3), on all the coefficients less `origin`."""
    rows, penalties = [], []
    for j, (part, span) in enumerate(zip(parts, spans)):
        if part.inequalities is not None:
            lifted: Any = part.inequalities.in_basis(np.eye(len(origin))[slice(*span)])
            rows += [cuts.about(origin) for cuts in lifted.parts]
            penalties.append(j)
    return Inequalities(rows, np.array(penalties)) if rows else None
