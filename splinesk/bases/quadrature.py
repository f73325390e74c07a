"""Integrals of a kernel against each B-spline."""

from collections.abc import Callable
from math import ceil

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.bases.bspline import BSplineBasis

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_LADDER = 3.0 ** -np.arange(19)


def transform(
    kernel: Callable[[Array, Array], Array], t: Array, basis: BSplineBasis, n_panels: int
) -> Array:
    """Shape (functions, rows): the integral over the knots' range of kernel(t, s) B(s) ds.

    Gauss's rule runs on panels that respect the knots. They shrink geometrically towards s = t,
    where Volterra's and Abel's kernels jump or are singular.
    """
    count, breaks = len(basis.breaks) - 1, basis.breaks
    places = np.linspace(0, count, count * ceil(n_panels / count) + 1)
    edges = np.interp(places, np.arange(count + 1), breaks)
    ladder = 3 * basis.span / (len(edges) - 1) * np.r_[-_LADDER, 0, _LADDER]
    result = np.empty((basis.size, len(t)))
    for rows in blocks(len(t), 2**14 // len(edges)):
        some, n = t[rows], rows.stop - rows.start
        rungs = np.clip(some[:, :1] + ladder, breaks[0], breaks[-1])
        cuts = np.sort(np.c_[np.tile(edges, (n, 1)), rungs])
        half = np.diff(cuts)[..., None] / 2
        s = (cuts[:, :-1, None] + half * (_NODES + 1)).reshape(n, -1)
        weights = (half * _WEIGHTS).reshape(n, -1)
        counts = (weights > 0) & (s != some[:, :1])
        values = _values(kernel, some if t.shape[1] == 1 else some[:, None], s, counts)
        result[:, rows] = _against(basis, s, values * weights)
    return result


def _values(kernel: Callable[[Array, Array], Array], t: Array, s: Array, counts: Array) -> Array:
    with np.errstate(all="ignore"):  # np.where computes the branch that it discards
        values = np.asarray(kernel(t, s), dtype=float)
    if values.ndim > 2 or any(a not in (1, b) for a, b in zip(values.shape[::-1], s.shape[::-1])):
        raise ValueError(
            f"kernel(t, s) must broadcast: for t of shape {t.shape} and s of shape {s.shape} it "
            f"returned shape {values.shape}."
        )
    values = np.where(counts, values, 0.0)
    if not np.isfinite(values).all():
        raise ValueError(
            "kernel(t, s) returned NaN or infinity away from s = t. Where the kernel does not "
            "apply, make it 0 with numpy.where."
        )
    return values


def _against(basis: BSplineBasis, s: Array, weights: Array) -> Array:
    piece, u = basis.locate(s.ravel())
    cells, terms = basis.pieces.shape[2], weights.ravel()
    index = piece + cells * np.repeat(np.arange(len(s)), s.shape[1])
    moments = []
    for _ in range(basis.degree + 1):
        moments.append(np.bincount(index, terms, len(s) * cells).reshape(len(s), cells))
        terms = terms * u
    return np.tensordot(basis.all_pieces, np.array(moments), ((1, 2), (0, 2)))
