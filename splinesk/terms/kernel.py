"""Smooth terms in several columns."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel as ProcessKernel

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer, check_number
from splinesk._saving import public
from splinesk.bases import sphere, thin_plate
from splinesk.bases.custom import CustomKernel
from splinesk.bases.shapes import Shape
from splinesk.solvers.linalg import independent_columns
from splinesk.terms.constraints import frozen, surface_shapes
from splinesk.terms.context import Key, TermContext
from splinesk.terms.smooth import Smooth


@dataclass(frozen=True, repr=False)
class SeveralColumns(Smooth):
    columns: Sequence[Key]

    def __post_init__(self) -> None:
        columns: Any = self.columns
        keys = [columns] if np.ndim(np.array(columns, object)) == 0 else columns
        keys = [key.item() if isinstance(key, np.generic) else key for key in keys]
        object.__setattr__(self, "columns", tuple(keys))
        if not self.columns:
            raise ValueError(f"{type(self).__name__} needs at least one column.")
        if isinstance(getattr(self, "order", None), str):
            name = type(self).__name__
            raise ValueError(f"{name} takes its columns as one list, as in {name}(['a', 'b']).")
        super().__post_init__()

    def _keys(self) -> tuple[Key, ...]:
        return tuple(self.columns)

    def _first_size(self, context: TermContext) -> int:
        return int(np.clip(6.5 * context.data.n ** (1 / 3), 30, 450))


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class ThinPlate(SeveralColumns):
    """A thin-plate surface in several columns.

    Parameters
    ----------
    columns : sequence of int or str
    order : float, default=2
    isotropic : bool, default=False
        Scale all the columns by one factor, as suits map coordinates. Otherwise each is mapped
        to [0, 1].
    n_basis, lam, by
        As for `Spline`.
    constraint : pair, dict or list, optional
        Bounds, or a dict from columns to "increasing" or "decreasing", or a list of these. They
        bind the whole surface: this term plus any others in its columns.
    """

    order: float = 2
    _: KW_ONLY
    isotropic: bool = False
    n_basis: int | str = "auto"
    lam: float | None = None
    by: Key | None = None
    constraint: Any = None

    def _check(self) -> None:
        super()._check()
        check_number("order", self.order, 0.5, 20, ends="(]")
        self._joint_shapes()
        object.__setattr__(self, "constraint", frozen(self.constraint))

    def _joint_shapes(self) -> list[tuple[Key | None, Shape]]:
        return surface_shapes(self.constraint)

    def _first_size(self, context: TermContext) -> int:
        return super()._first_size(context) + max(self._full_null_dim() - 3, 0)

    def _full_null_dim(self) -> int:
        return thin_plate.null_dim(self.order, len(self.columns))

    def _lost_functions(self, context: TermContext) -> list[str]:
        kept = self._kernel(context).powers.tolist()
        names = [*map(context.name, self.columns)]
        every = thin_plate.monomial_powers(self.order, len(names)).tolist()
        return ["*".join(np.repeat(names, powers)) for powers in every if powers not in kept]

    def _kernel(self, context: TermContext) -> thin_plate.ThinPlateKernel:
        """Monomials that the sites cannot tell apart are left out."""
        d = len(self.columns)
        count = self._full_null_dim()
        sites = context.distinct(self.columns)
        what = f"The {count:,} polynomials of order {self.order:g} in {d} columns"
        require_memory(3 * count * (count + len(sites)), what, "Use a lower order.")
        spans = np.array([np.ptp(context.bounds(key)) for key in self.columns])
        widest = float(spans.max()) or 1.0
        is_isotropic = self.isotropic or not context.unit_range
        kernel = thin_plate.ThinPlateKernel(
            order=float(self.order),
            centre=np.array([context.moments(key)[0] for key in self.columns]),
            scale=np.full(d, widest) if is_isotropic else np.where(spans > 0, spans, 1.0),
            powers=thin_plate.monomial_powers(self.order, d),
            unit=1.0 if context.unit_range else widest,
        )
        null = kernel.null(sites)
        return replace(kernel, powers=kernel.powers[independent_columns(null @ null.T)])


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Sphere(SeveralColumns):
    """A smooth field on the unit sphere.

    Parameters
    ----------
    columns : pair of int or str
        Latitude and longitude, in degrees.
    order : {2, 3, 4}, default=2
    n_basis, lam, by
        As for `Spline`.
    """

    order: int = 2
    _: KW_ONLY
    n_basis: int | str = "auto"
    lam: float | None = None
    by: Key | None = None

    def _check(self) -> None:
        super()._check()
        check_integer("order", self.order, 2, 4)
        if len(self.columns) != 2:
            raise ValueError(
                f"A sphere takes two columns, latitude and longitude; got {len(self.columns)} "
                "feature(s)."
            )

    def _canonical(self, points: Array) -> Array:
        return sphere.canonical(points)

    def _kernel(self, context: TermContext) -> sphere.SphereKernel:
        self._check_names(context)
        return sphere.SphereKernel(int(self.order))

    def _check_names(self, context: TermContext) -> None:
        """Swapped coordinates would pass unnoticed where every longitude is within 90 degrees."""
        first, second = map(context.name, self.columns)
        if first.lower().startswith(("lon", "lng")) and second.lower().startswith("lat"):
            raise ValueError(
                f"The columns must be latitude, then longitude; got {first!r}, then {second!r}. "
                "Swap them."
            )


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Kernel(SeveralColumns):
    """A Gaussian process with a given covariance function: kriging (Wahba 1990, section 2.5).

    Parameters
    ----------
    columns : sequence of int or str
        They reach the kernel in their own units.
    kernel : callable
        ``kernel(A, B)`` returns the covariances of the rows of A with those of B, as the kernels
        of `sklearn.gaussian_process.kernels` do. `lam` sets its amplitude.
    optimize : bool, default=False
        Estimate the free parameters of a scikit-learn kernel, such as a range, by GML and within
        their bounds (section 3.2). The model's `kernels_` holds the result. Otherwise they stay
        as given.
    n_basis, lam, by
        As for `Spline`.
    """

    kernel: Callable[[Array, Array], Array]
    _: KW_ONLY
    optimize: bool = False
    n_basis: int | str = "auto"
    lam: float | None = None
    by: Key | None = None

    def _check(self) -> None:
        super()._check()
        if not callable(self.kernel):
            raise ValueError(f"kernel must be callable as kernel(A, B); got {self.kernel!r}.")
        if not isinstance(self.optimize, bool):
            raise ValueError(f"optimize must be True or False; got {self.optimize!r}.")
        if not self.optimize:
            return
        if not isinstance(self.kernel, ProcessKernel):
            raise ValueError(
                "optimize=True needs a kernel that lists its parameters. Use one from "
                f"sklearn.gaussian_process.kernels, or subclass their Kernel; got {self.kernel!r}."
            )
        if any(each.name.endswith("noise_level") for each in self.kernel.hyperparameters):
            raise ValueError(
                "A WhiteKernel has no effect in a term, so it cannot be estimated. Leave it out: "
                "the model's noise_variance_ is the nugget."
            )

    _has_full_rank = False
    # A range is read from the finest detail, so up to here its search has a knot at every site.
    _SITES_TO_OPTIMIZE = 1000

    def _first_size(self, context: TermContext) -> int:
        return max(super()._first_size(context), self._SITES_TO_OPTIMIZE if self.optimize else 300)

    def _kernel(self, context: TermContext) -> CustomKernel:
        return CustomKernel(deepcopy(self.kernel))
