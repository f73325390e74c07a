"""One term of an additive model, or a sum of a few, evaluated for drawing."""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting import region
from splinesk.plotting.effects import Effects
from splinesk.plotting.groups import MOST_GROUPS
from splinesk.plotting.scale import Scale, mesh, span
from splinesk.terms import Front

_CURVE_POINTS = 200
_MOST_POINTS = 20_000  # of all the curves of a factor's levels
_SURFACE_POINTS = 50
_BINS = 20  # in a panel


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A term on a grid. Dates are in days since 1970, and a factor's levels are codes.

    Attributes
    ----------
    name : str
    df : float
    kind : {"curve", "levels", "surface", "wide"}
    scales : tuple of Scale
        The term's columns, continuous ones first.
    grid : ndarray of shape (n_points, n_columns)
        For a wide term, the rows themselves.
    values : ndarray of shape (n_points,)
        Ratios if `is_ratio`, as are the limits, the residuals and the gaps.
    limits : ndarray of shape (n_points, 2), or None for surfaces and wide terms
    sites : ndarray of shape (n_samples, n_columns)
    partial_residuals : ndarray of shape (n_samples,), or None
    bins : ndarray or None
        A row for each bin along a curve or a wide term: its place, then its mean partial residual.
    gaps : ndarray of shape (n_curves, 3), or None
        For a curve whose column has missing values: their effect and its limits.
    std : ndarray of shape (n_points,), or None
        The standard error of a surface, on the link scale.
    sections : tuple of Panel
        For a wide term: the term in its first two columns, with the others held at a few values.
    mask : ndarray of bool
        The points of the grid that are not drawn, as they have no data.
    """

    name: str
    df: float
    kind: str
    scales: tuple[Scale, ...]
    grid: Array
    values: Array
    limits: Array | None
    sites: Array
    partial_residuals: Array | None
    label: str = ""
    is_ratio: bool = False
    reference: float | None = None  # in the first column
    bins: Array | None = None
    gaps: Array | None = None
    std: Array | None = None
    remoteness: Array | None = None  # of each point from the data; above 1 it is masked
    fronts: tuple[Array, ...] = ()
    equal_aspect: bool = False
    sections: tuple["Panel", ...] = ()

    @property
    def gap(self) -> float | None:
        """The effect of a missing value, for a term of one numeric column that has some."""
        return None if self.gaps is None or len(self.scales) > 1 else float(self.gaps[0, 0])

    @property
    def mask(self) -> Array:
        return np.zeros(len(self.grid), bool) if self.remoteness is None else self.remoteness > 1

    @property
    def axes(self) -> tuple[Array, Array]:
        """A surface's grid, along each of its two columns."""
        side = isqrt(len(self.grid))
        return self.grid[:side, 0], self.grid[::side, 1]

    @classmethod
    def of(
        cls,
        effects: Effects,
        terms: list[int],
        columns: list[int],
        with_residuals: bool,
        max_distance: Any,
        held: dict[int, float] | None = None,
    ) -> "Panel":
        """The sum of `terms`, which are functions of `columns` and of any that are `held`."""
        fitted, rows = effects.fitted, effects.fitted.data.table
        first, scale_of = columns[0], {j: fitted.scale_in_term(j) for j in columns}
        columns = _in_drawing_order(scale_of)
        scales, sites = tuple(scale_of[j] for j in columns), rows[:, columns]
        periods = {getattr(fitted.term(j), "_period", None) for j in terms}
        period = periods.pop() if columns[0] == first and len(periods) == 1 else None
        if period and not scales[0].levels:
            sites[:, 0] = _one_cycle(sites[:, 0], period, scales[0].is_date)
            scales = scales[0].over_cycle(period), *scales[1:]
        elif all(scale.levels for scale in scales[1:]):
            scales = scales[0].along(sites[:, 0]), *scales[1:]
        geometry = "sphere" if fitted.are_on_a_sphere(columns) else "free"
        if geometry == "sphere":
            sites[:, 0] = region.compact(sites[:, 0])
        df = float(fitted.model.term_df_[terms].sum())
        reference = effects.reference.get(columns[0])
        kind, grid = _grid(scales, sites, max(_CURVE_POINTS, int(10 * df)), reference)
        table = fitted.table(columns, grid, held)
        estimates = effects.estimates(terms, table)
        panel = cls(
            name=" + ".join(effects.names[j] for j in terms),
            df=df,
            kind=kind,
            scales=scales,
            grid=grid,
            values=effects.shown(estimates.mean()),
            limits=None,
            sites=sites,
            partial_residuals=None,
            label=effects.label(terms),
            is_ratio=effects.is_ratio,
            reference=reference,
        )
        more: dict[str, Any] = {}
        if with_residuals:
            residuals, weight = fitted.working_residuals
            partial = effects.estimates(terms, rows).mean() + residuals
            more["partial_residuals"] = effects.shown(partial)
            if kind in ("curve", "wide"):
                places = sites if kind == "curve" else panel.values[:, None]
                more["bins"] = bins = _bins(places, partial, weight)
                bins[:, -1] = effects.shown(bins[:, -1])
        if kind in ("curve", "levels"):
            more["limits"] = effects.shown(estimates.interval(effects.level, effects.kind))
        if kind == "curve" and np.isnan(sites[:, 0]).any():
            blank = mesh(np.array([np.nan]), np.array(scales[-1].codes or [0]))[:, : len(columns)]
            more["gaps"] = effects.with_limits(terms, fitted.table(columns, blank, held))
        if kind == "levels" and len(columns) == 2:
            is_seen = np.isin(grid @ [1, 1j], sites @ [1, 1j])
            more["remoteness"] = np.where(is_seen, 0.0, np.inf)
        if kind == "surface":
            is_jump = all(isinstance(fitted.term(j), Front) for j in terms)
            more["std"] = None if is_jump else estimates.std()
            more["remoteness"] = region.remoteness(
                *panel.axes, sites, geometry, max_distance
            ).ravel()
            more["fronts"] = fitted.fronts(columns, terms)
            more["equal_aspect"] = region.has_true_shape(*panel.axes, geometry)
        if kind == "wide":
            more["sections"] = tuple(
                replace(
                    cls.of(effects, terms, columns[:2], False, max_distance, values),
                    name=fitted.describe(values),
                )
                for values in fitted.sections(columns[2:])
            )
        return replace(panel, **more)


def _in_drawing_order(scale_of: dict[int, Scale]) -> list[int]:
    """Numbers first; and then a factor with too many levels to tell apart by colour."""
    sizes = {j: len(scale.levels) for j, scale in scale_of.items()}
    return sorted(sizes, key=lambda j: (sizes[j] > 0, -sizes[j] * (sizes[j] > MOST_GROUPS)))


def _one_cycle(x: Array, period: float, is_date: bool) -> Array:
    """Values that span several periods, folded into one. Dates fold into their first."""
    start = x.min() if is_date else 0.0
    return start + (x - start) % period if np.ptp(x) > period else x


def _grid(
    scales: tuple[Scale, ...], sites: Array, count: int, reference: float | None
) -> tuple[str, Array]:
    def through_reference(x: Array) -> Array:
        """The band closes to a point there."""
        return x if reference is None or not x[0] < reference < x[-1] else np.union1d(x, reference)

    codes = [np.array(scale.codes, float) for scale in scales]
    match [bool(scale.levels) for scale in scales]:
        case [False]:
            return "curve", through_reference(scales[0].steps(span(sites, 2), count))[:, None]
        case [False, True]:  # each level's curve stops where its rows do
            count = min(count, max(_MOST_POINTS // len(codes[1]), 20))
            placed = sites[~np.isnan(sites[:, 0])]
            own = [(placed[placed[:, 1] == code, 0], code) for code in codes[1]]
            spans = [(scales[0].steps(x, count), code) for x, code in own if len(x)]
            lines = [mesh(through_reference(x), code) for x, code in spans]
            return "curve", np.vstack([np.empty((0, 2)), *lines])
        case [False, False]:
            return "surface", mesh(*(span(values, _SURFACE_POINTS) for values in sites.T))
        case [True]:
            return "levels", codes[0][:, None]
        case [True, True]:
            return "levels", mesh(*codes)
    return "wide", sites


def _bins(sites: Array, residuals: Array, weight: Array) -> Array:
    """Means over runs of neighbouring rows that hold equal information, for each curve."""
    is_known = np.isfinite(residuals * weight) & (weight > 0) & ~np.isnan(sites[:, 0])
    rows, weight = np.c_[sites, residuals][is_known], weight[is_known]
    groups = np.unique(rows[:, 1:-1].sum(axis=1), return_inverse=True)[1]  # 0 without a factor
    count = max(_BINS // (groups.max(initial=0) + 1), 5)
    means = [np.empty((0, rows.shape[1]))]
    for group in np.unique(groups):
        own, own_weight = rows[groups == group], weight[groups == group]
        site = np.unique(own[:, 0], return_inverse=True)[1]  # tied rows share a bin
        shares = np.bincount(site, own_weight) / own_weight.sum()
        places = (count * (np.cumsum(shares) - shares / 2)).astype(int)
        full = np.flatnonzero(np.bincount(places, shares) > 0.4 / count)  # a sliver joins the next
        index = np.searchsorted(full, places).clip(max=len(full) - 1)[site]
        sums = np.column_stack([np.bincount(index, own_weight * column) for column in own.T])
        means.append(sums / np.bincount(index, own_weight)[:, None])
        means[-1][:, 1:-1] = own[0, 1:-1]
    return np.vstack(means)
