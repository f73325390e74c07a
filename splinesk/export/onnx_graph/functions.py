"""The mean of each kind of posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import factorial

from splinesk._arrays import Array
from splinesk.bases.periodic import PeriodicKernel
from splinesk.export.onnx_graph.bases import b_splines, sum_of_features
from splinesk.export.onnx_graph.graph import Unexportable, Value, total
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.onnx_graph.kernels import kernel_values
from splinesk.export.onnx_graph.links import log_sum_exp
from splinesk.export.onnx_graph.pieces import periodic_curve, piecewise
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds, ClassScores
from splinesk.results.curves import to_ppoly
from splinesk.results.exact_posterior import ExactPosterior, ShapedPosterior
from splinesk.solvers.spectral.posterior import KernelPosterior, LatticePosterior
from splinesk.solvers.state_space.posterior import MarkovPosterior


def linear_predictors(inputs: Inputs, functions: Sequence[Any]) -> Value:
    """A column for each function, or for each class of a `ClassScores`."""
    return inputs.graph.beside([_mean(inputs, function) for function in functions])


def _mean(inputs: Inputs, function: Any) -> Value:
    kind = type(function)
    if kind is BasisPosterior:
        return _in_basis(inputs, function.design, function.coef[:, None])
    if kind is ClassScores:
        return _in_basis(inputs, function.design, function.coef.T)
    if kind is ClassOdds:
        scores, own = _mean(inputs, function.scores), function.index
        others = np.delete(np.arange(len(function.scores.coef)), own)
        return scores.columns([own]) - log_sum_exp(scores.columns(others))
    if kind is ShapedPosterior:
        return b_splines(function.basis, inputs[function.columns[0]], function.coef[:, None])
    if kind is ExactPosterior:
        return _exact(inputs, function)
    raise Unexportable(f"its fitted function, a {kind.__name__}, has no ONNX form.")


def _in_basis(inputs: Inputs, design: ModelBasis, coef: Array) -> Value:
    weighted = [(feature, coef[rows]) for feature, rows in zip(design.features, design.slices)]
    parts = [*sum_of_features(inputs, weighted), *(inputs[j] for j in design.offsets)]
    return total(parts or [inputs.zeros()]) + coef[0]


def _exact(inputs: Inputs, function: ExactPosterior) -> Value:
    partial, smooth = function.posterior, function.posterior.smooth
    # The smoother fitted y and each linear column. The spline is one combination of those fits.
    mixture = np.r_[1.0, partial.pilot - partial.coef]
    if type(smooth) is MarkovPosterior:
        spline = _polynomial_spline(smooth, inputs[function.columns[0]], mixture)
    elif type(smooth) is KernelPosterior or type(smooth) is LatticePosterior:
        kernel = smooth.kernel
        if type(kernel) is PeriodicKernel and kernel.order in (1, 2, 3, 4) and len(mixture) == 1:
            curve = to_ppoly(function, int(kernel.order), kernel.period)  # a search, not a sum
            return periodic_curve(inputs[function.columns[0]], curve)
        null, representers = kernel_values(kernel, inputs, function.columns, smooth.sites)
        spline = null @ (mixture @ smooth.null_coef)[:, None]
        spline += representers @ (mixture @ smooth.coef)[:, None]
    else:
        raise Unexportable(f"its spline, a {type(smooth).__name__}, has no ONNX form.")
    if function.design.features:
        spline += _in_basis(inputs, function.design, (function.transform @ partial.coef)[:, None])
    return spline + float(partial.level)


def _polynomial_spline(smooth: MarkovPosterior, x: Value, mixture: Array) -> Value:
    coef = mixture @ smooth.taylor / factorial(np.arange(2 * smooth.order))[:, None]
    coef = np.c_[coef[:, 0] * (np.arange(len(coef)) < smooth.order), coef]  # and before the data
    knots = smooth.knots
    return piecewise(x, knots, np.r_[knots[0], knots], smooth.span, coef[..., None])
