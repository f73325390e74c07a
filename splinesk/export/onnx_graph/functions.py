"""The mean of each kind of posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import factorial

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.bases.periodic import PeriodicKernel
from splinesk.bases.representers import RepresenterBasis
from splinesk.export.onnx_graph.bases import b_splines, sum_of_features, unmixed
from splinesk.export.onnx_graph.graph import Unexportable, Value, total
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.onnx_graph.kernels import kernel_values
from splinesk.export.onnx_graph.links import log_sum_exp
from splinesk.export.onnx_graph.pieces import piecewise
from splinesk.export.onnx_graph.rounding import check_rounding
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds, ClassScores
from splinesk.results.exact_posterior import ExactPosterior, ShapedPosterior
from splinesk.results.level_posterior import LevelPosterior
from splinesk.solvers.eigenposterior import EigenPosterior
from splinesk.solvers.spectral.posterior import KernelPosterior, LatticePosterior
from splinesk.solvers.state_space.posterior import MarkovPosterior


def linear_predictors(inputs: Inputs, functions: Sequence[Any]) -> Value:
    """A column for each function, or for each class or curve of one that holds several."""
    return inputs.graph.beside([_mean(inputs, function) for function in functions])


def _mean(inputs: Inputs, function: Any) -> Value:
    kind = type(function)
    if kind is BasisPosterior or kind is LevelPosterior:
        return _in_basis(inputs, function.design, function.coef[:, None])
    if kind is ClassScores:
        if function.with_levels:
            return linear_predictors(inputs, function.with_levels)
        return _in_basis(inputs, function.design, function.coef.T)
    if kind is ClassOdds:
        scores, own = _mean(inputs, function.scores), function.index
        others = np.delete(np.arange(len(function.scores.coef)), own)
        return scores.columns([own]) - log_sum_exp(scores.columns(others))
    if kind is ShapedPosterior:
        return b_splines(function.basis, inputs[function.columns[0]], function.coef[:, None])
    if kind is ExactPosterior:
        return _exact(inputs, function)
    if kind is EigenPosterior:
        return _splines(inputs, [0], function.basis, function.coef, function.level)
    raise Unexportable(f"its fitted function, a {kind.__name__}, has no ONNX form.")


def _in_basis(inputs: Inputs, design: ModelBasis, coef: Array) -> Value:
    weighted = [(feature, coef[rows]) for feature, rows in zip(design.features, design.slices)]
    parts = [*sum_of_features(inputs, weighted), *(inputs[j] for j in design.offsets)]
    for feature, weights in weighted:
        if isinstance(basis := feature.basis, RepresenterBasis):
            check_rounding(basis.kernel, basis.centres, unmixed(basis, weights), coef[0])
    return total(parts or [inputs.zeros()]) + coef[0]


def _exact(inputs: Inputs, function: ExactPosterior) -> Value:
    partial = function.posterior
    # The smoother fitted y and each linear column. The spline is one combination of those fits.
    mixture = np.r_[1.0, partial.pilot - partial.coef][None]
    spline = _splines(inputs, function.columns, partial.smooth, mixture, np.r_[partial.level])
    if not function.design.features:
        return spline
    return spline + _in_basis(inputs, function.design, (function.transform @ partial.coef)[:, None])


def _splines(
    inputs: Inputs, columns: Sequence[int], smooth: Any, mixtures: Array, levels: Array
) -> Value:
    """Combinations of an exact smoother's fits, one for each row of `mixtures`, plus levels."""
    if type(smooth) is MarkovPosterior:
        return _polynomial_splines(smooth, inputs[columns[0]], mixtures) + levels
    if type(smooth) not in (KernelPosterior, LatticePosterior):
        raise Unexportable(f"its spline, a {type(smooth).__name__}, has no ONNX form.")
    kernel = smooth.kernel
    smooth = replace(smooth, coef=mixtures @ smooth.coef, null_coef=mixtures @ smooth.null_coef)
    if type(kernel) is PeriodicKernel and kernel.order in (1, 2, 3, 4):
        values = _periodic_splines(smooth, inputs[columns[0]])
    else:
        null, representers = kernel_values(kernel, inputs, columns, smooth.sites)
        values = null @ smooth.null_coef.T + representers @ smooth.coef.T
    check_rounding(kernel, smooth.sites, np.c_[smooth.null_coef, smooth.coef].T, levels)
    return values + levels


def _polynomial_splines(smooth: MarkovPosterior, x: Value, mixtures: Array) -> Value:
    powers, knots = np.arange(2 * smooth.order)[:, None, None], smooth.knots
    coef = (mixtures @ smooth.taylor).swapaxes(1, 2) / factorial(powers)
    coef = np.hstack([coef[:, :1] * (powers < smooth.order), coef])  # and before the data
    return piecewise(x, knots, np.r_[knots[0], knots], smooth.span, coef)


def _periodic_splines(smooth: KernelPosterior, x: Value) -> Value:
    """Of whole order they are polynomials between the sites, so a search replaces the sum."""
    period, knots = float(smooth.kernel.period), smooth.sites[:, 0]
    # Expanding about the middle of each piece keeps rounding from picking its neighbour.
    middles = knots + np.diff(knots, append=knots[0] + period) / 2
    powers = range(2 * int(smooth.kernel.order))
    coef = [smooth.mean(Functionals(middles[:, None], j)).T / factorial(j) for j in powers]
    return piecewise((x - knots[0]) % period + knots[0], knots[1:], middles, 1.0, np.array(coef))
