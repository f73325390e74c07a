"""Combinations of a basis's functions. Weights of shape (size, k) give values of shape (n, k)."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import factorial
from operator import mul
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import JumpBasis, LevelBasis, LineBasis
from splinesk.bases.front import FrontBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.interface import evaluate
from splinesk.bases.operators import LSplineBasis
from splinesk.bases.products import Feature, ProductBasis, ProductKernel, Subspace
from splinesk.bases.representers import Remainder, RepresenterBasis
from splinesk.export.onnx_graph.fronts import front
from splinesk.export.onnx_graph.graph import Unexportable, Value, total
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.onnx_graph.kernels import kernel_values
from splinesk.export.onnx_graph.pieces import piecewise
from splinesk.terms.spline_bases import Bridges


def sum_of_features(inputs: Inputs, weighted: Sequence[tuple[Feature, Array]]) -> list[Value]:
    """Values that add up to the weighted features.

    Products that differ only in their function of one factor share one table of its levels, so a
    curve for each of many levels costs one look-up.
    """
    values: list[Value] = []
    tables: dict[tuple[Value, Value], Array] = {}
    for feature, weights in weighted:
        if not len(weights):
            continue
        if type(feature.basis) is ProductBasis and feature.level_counts:
            key, table = _by_level(inputs, feature.basis, weights)
            tables[key] = tables.get(key, 0.0) + table
        else:
            values.append(combine(inputs, feature, weights))
    for (level, others), table in tables.items():
        products = level.look_up(table) * others.op("Unsqueeze", np.array([1]))
        values.append(products.sum(axis=2, keepdims=False))
    return values


def combine(inputs: Inputs, feature: Feature, weights: Array) -> Value:
    basis: Any = feature.basis
    if type(basis) is ProductBasis:
        return _products(inputs, basis.factors, basis.index) @ weights
    if type(basis) is RepresenterBasis:
        return _representers(inputs, feature, weights)
    if type(basis) is FrontBasis:
        return front(basis, inputs, feature.columns) @ weights
    if type(basis) not in _ONE_COLUMN:
        raise Unexportable(f"its basis {type(basis).__name__} has no ONNX form.")
    return _ONE_COLUMN[type(basis)](basis, inputs[feature.columns[0]], weights)


def b_splines(basis: BSplineBasis, x: Value, weights: Array) -> Value:
    own = weights[(basis.first + np.arange(basis.degree + 1)[:, None]) % basis.size]
    coef, breaks = np.einsum("jik,jpi->pik", own, basis.pieces), basis.breaks
    widths = np.diff(breaks)
    if basis.periodic:
        x = (x - breaks[0]) % basis.span + breaks[0]
        return piecewise(x, breaks[1:-1], breaks[:-1], widths, coef[:, 1:-1])
    return piecewise(x, breaks, np.r_[breaks[0], breaks], np.pad(widths, 1, "edge"), coef)


def _broken_line(basis: BrokenLineBasis, x: Value, weights: Array) -> Value:
    knots, is_given = basis.knots.astype(float), x.equals(x)
    rises = np.diff(weights[:-1], axis=0, append=weights[-2:-1])
    inside = is_given.where(x, knots[0]).clip(knots[0], knots[-1])
    widths = np.append(np.diff(knots), 1.0)
    line = piecewise(inside, knots[1:], knots, widths, np.stack([weights[:-1], rises]))
    return is_given.where(line, weights[-1])


def _levels(basis: LevelBasis, level: Value, weights: Array) -> Value:
    return level.look_up(_with_average(basis, weights))


def _line(basis: LineBasis, x: Value, weights: Array) -> Value:
    return (x - float(basis.centre)) * weights


def _jump(basis: JumpBasis, x: Value, weights: Array) -> Value:
    offset = x - float(basis.place)
    return (offset < 0.0).where(0.0, offset**basis.order) * (weights / factorial(basis.order))


def _l_splines(basis: LSplineBasis, x: Value, weights: Array) -> Value:
    """Beyond each end, the B-splines go on as the solution that matches them there."""
    m, splines = len(basis.powers), basis.splines
    u = (x - splines.breaks[0]) / splines.span
    t, each = u - 0.5, []
    for (real, imaginary), power in zip(basis.rates, basis.powers):
        wave = (t * imaginary).sin() if imaginary < 0 else (t * imaginary).cos()
        each.append(t**power * (t * real - abs(real) / 2).exp() * wave)
    solutions, values = x.graph.beside(each), b_splines(splines, x, weights[m:])
    for end, is_beyond in (0, u < 0.0), (-1, u > 1.0):
        at, edge = splines.breaks[[end], None], np.array([-float(end)])
        wronskian = np.hstack([basis.solutions(edge, j) for j in range(m)])
        ends = np.hstack([evaluate(splines, at, j) * splines.span**j for j in range(m)])
        matched = np.linalg.solve(wronskian.T, ends.T @ weights[m:])
        values = is_beyond.where(solutions @ matched, values)
    return values + solutions @ weights[:m]


_ONE_COLUMN: dict[type, Callable[[Any, Value, Array], Value]] = {
    BSplineBasis: b_splines,
    BrokenLineBasis: _broken_line,
    JumpBasis: _jump,
    LevelBasis: _levels,
    LineBasis: _line,
    LSplineBasis: _l_splines,
}


def _with_average(basis: Any, by_level: Array) -> Array:
    """One more row, for an unseen level."""
    return np.vstack([by_level, basis.shares @ by_level])


def _products(inputs: Inputs, factors: Sequence[Subspace], index: Array) -> Value:
    each = (combine(inputs, f.feature, f.combinations).columns(i) for f, i in zip(factors, index))
    return reduce(mul, each)


def _by_level(
    inputs: Inputs, basis: ProductBasis, weights: Array
) -> tuple[tuple[Value, Value], Array]:
    """The factor of most levels, the products of the other margins, and their weights by level."""
    sizes = [max(f.feature.level_counts.values(), default=0) for f in basis.factors]
    others, position = list(basis.factors), int(np.argmax(sizes))
    factor = others.pop(position)
    index, where = np.unique(np.delete(basis.index, position, 0), axis=1, return_inverse=True)
    spread = np.zeros((factor.combinations.shape[1], weights.shape[1], index.shape[1]))
    spread[basis.index[position], :, where.ravel()] = weights
    table = _with_average(
        factor.feature.basis, factor.combinations @ spread.reshape(len(spread), -1)
    )
    key = inputs[factor.feature.columns[0]], _products(inputs, others, index)
    return key, table.reshape(len(table), *spread.shape[1:])


def unmixed(basis: RepresenterBasis, weights: Array) -> Array:
    """The weights of the kernel's own null functions and representers."""
    if basis.mixing is None:
        return weights
    count = basis.size - len(basis.mixing)
    own = basis.mixing.T @ weights[count:]
    own[:count] += weights[:count]
    return own


def _representers(inputs: Inputs, feature: Feature, weights: Array) -> Value:
    basis: Any = feature.basis
    weights = unmixed(basis, weights)
    count = len(weights) - len(basis.centres)
    if type(basis.kernel) is not ProductKernel:
        null, representers = kernel_values(basis.kernel, inputs, feature.columns, basis.centres)
        return null @ weights[:count] + representers @ weights[count:]
    each = (_margin_kernel(inputs, factor, basis.centres) for factor in basis.kernel.factors)
    return reduce(mul, each) @ weights[count:] + weights[:count]


def _margin_kernel(inputs: Inputs, factor: Subspace, centres: Array) -> Value:
    """`Subspace.kernel`: what the margin's basis holds of its prior, and the remainder."""
    feature, sites = factor.feature, factor.feature.points(centres)
    weights = factor.combinations @ factor(centres)
    remainder: Any = feature.remainder
    if not factor.has_rest or not (
        remainder.is_exact or remainder.variance(Functionals(sites)).any()
    ):
        return combine(inputs, feature, weights)
    basis: Any = feature.basis
    scale = feature.remainder_scale
    if type(remainder) is Bridges:  # against a knot, it is a natural spline on those knots
        rest = basis.cardinal()[1] @ remainder(basis.breaks[:, None], sites).T
        return combine(inputs, feature, weights + scale * rest)
    if type(remainder) is not Remainder:
        raise Unexportable(
            f"an exact interaction with the prior {type(remainder).__name__} has no ONNX form. "
            "Give the term an integer n_basis."
        )
    kernel, held = basis.kernel, remainder.features @ remainder.features.T
    null, rest = kernel_values(kernel, inputs, feature.columns, sites)
    parts = [rest]
    if not kernel.is_definite:
        trend = remainder.reproduce @ kernel.null(sites)
        crossed = kernel(basis.centres, basis.centres) @ trend - kernel(sites, basis.centres)
        at_centres = kernel_values(kernel, inputs, feature.columns, basis.centres)[1]
        parts += [null @ (remainder.reproduce.T @ crossed), at_centres @ -trend]
    weights = weights - scale * held @ evaluate(basis, sites)
    return combine(inputs, feature, weights) + total(parts) * float(scale)
