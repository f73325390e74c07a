"""Searching sorted knots, and piecewise polynomials."""

import numpy as np

from splinesk._arrays import Array
from splinesk.export.onnx_graph.graph import Value

_FAN = 32  # knots that one step of a search compares at once


def count_up_to(x: Value, knots: Array) -> Value:
    """`searchsorted(knots, x, "right")`, and 0 for NaN. ONNX has no search, so this is a B-tree."""
    padded = np.r_[knots, np.full(_FAN - len(knots) % _FAN, np.nan)]  # no x reaches NaN
    if len(knots) < _FAN:
        return (x >= padded[: len(knots) or 1]).as_integer().sum(keepdims=False)
    block = count_up_to(x, knots[_FAN - 1 :: _FAN])
    within = x >= block.look_up(padded.reshape(-1, _FAN))
    return block * _FAN + within.as_integer().sum(keepdims=False)


def piecewise(x: Value, breaks: Array, origins: Array, widths: Array | float, coef: Array) -> Value:
    """Polynomials in (x - origin) / width, on the pieces that the breaks divide.

    `coef` has shape (power, piece, function). A break belongs to the piece on its right.
    """
    piece = count_up_to(x, breaks)
    width = piece.look_up(np.reshape(widths, (-1, 1))) if np.ndim(widths) else float(widths)
    offset = (x - piece.look_up(origins[:, None].astype(float))) / width
    return offset.polynomial([piece.look_up(table) for table in coef])
