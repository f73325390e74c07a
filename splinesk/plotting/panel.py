"""One term of an additive model, evaluated for drawing."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting.fitted import Fitted
from splinesk.plotting.scale import Scale, mesh, span

_CURVE_POINTS = 200
_SURFACE_POINTS = 50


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
    limits : ndarray of shape (n_points, 2), or None for surfaces and wide terms
    sites : ndarray of shape (n_samples, n_columns)
    partial_residuals : ndarray of shape (n_samples,), or None
    gap : float or None
        The effect of a missing value, for a term of one numeric column that has some.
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
    gap: float | None = None

    @classmethod
    def of(
        cls, fitted: Fitted, index: int, residuals: Array | None, level: float, kind: str
    ) -> "Panel":
        scale_of = {j: fitted.scale_in_term(j) for j in fitted.term_columns(index)}
        columns = sorted(scale_of, key=lambda j: bool(scale_of[j].levels))
        scales = tuple(scale_of[j] for j in columns)
        rows = fitted.data.table
        df = float(fitted.model.term_df_[index])
        sites = rows[:, columns]
        is_placed = ~np.isnan(sites).any(axis=1)  # a gap has no place on an axis
        is_continuous = columns[0] == next(iter(scale_of)) and not scales[0].levels
        if is_continuous and (period := fitted.term_period(index)):
            sites[:, 0] = _one_cycle(sites[:, 0], period, scales[0].is_date)
        placed = sites[is_placed] if len(columns) < 3 and is_placed.any() else sites
        shape, grid = _grid(scales, placed, max(_CURVE_POINTS, int(10 * df)))
        table = fitted.table(columns, grid)
        gap = None
        if len(columns) == 1 and not is_placed.all():
            gap = float(fitted.term_values(index, rows[~is_placed][:1])[0])
        has_band = shape in ("curve", "levels")
        return cls(
            name=fitted.model.term_names_[index],
            df=df,
            kind=shape,
            scales=scales,
            grid=grid,
            values=fitted.term_values(index, table),
            limits=fitted.term_limits(index, table, level, kind) if has_band else None,
            sites=sites,
            gap=gap,
            partial_residuals=(
                None if residuals is None else fitted.term_values(index, rows) + residuals
            ),
        )


def _one_cycle(x: Array, period: float, is_date: bool) -> Array:
    """Values that span several periods, folded into one. Dates fold into their first."""
    start = x.min() if is_date else 0.0
    return start + (x - start) % period if np.ptp(x) > period else x


def _grid(scales: tuple[Scale, ...], sites: Array, count: int) -> tuple[str, Array]:
    codes = [np.array(scale.codes, float) for scale in scales]
    match [bool(scale.levels) for scale in scales]:
        case [False]:
            return "curve", span(sites, count)[:, None]
        case [False, True]:  # each level's curve stops where its rows do
            own = [(sites[sites[:, 1] == code, 0], code) for code in codes[1]]
            lines = [mesh(np.linspace(x.min(), x.max(), count), c) for x, c in own if len(x)]
            return "curve", np.vstack([np.empty((0, 2)), *lines])
        case [False, False]:
            return "surface", mesh(*(span(values, _SURFACE_POINTS) for values in sites.T))
        case [True]:
            return "levels", codes[0][:, None]
        case [True, True]:
            return "levels", mesh(*codes)
    return "wide", sites
