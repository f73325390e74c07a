"""Each kernel's null functions, and its values against fixed centres."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import factorial
from operator import mul
from typing import Any

import numpy as np
from scipy import special

from splinesk._arrays import Array
from splinesk.bases import periodic, sphere
from splinesk.bases.custom import CustomKernel
from splinesk.bases.sobolev import SobolevKernel, bernoulli
from splinesk.bases.thin_plate import ThinPlateKernel
from splinesk.export.onnx_graph.graph import Unexportable, Value, total
from splinesk.export.onnx_graph.inputs import Inputs

_TINY = 1e-300  # keeps a logarithm finite where its factor is 0
_SERIES = 16  # terms that bring each series below to rounding


def kernel_values(
    kernel: Any, inputs: Inputs, columns: Sequence[int], centres: Array
) -> tuple[Value, Value]:
    """Of shapes (n, null functions) and (n, centres)."""
    if type(kernel) is CustomKernel:
        name = getattr(kernel.function, "__name__", None) or repr(kernel.function)
        raise Unexportable(
            f"the Kernel of {[inputs.names[j] for j in columns]} calls the Python function {name}. "
            "Use a Spline or ThinPlate term, or term_tables."
        )
    if type(kernel) not in _KERNELS:
        raise Unexportable(f"its kernel {type(kernel).__name__} has no ONNX form.")
    points = [inputs[j] for j in columns]
    if type(kernel) is sphere.SphereKernel:
        inputs.require(~(abs(points[0]) > 90.0))
    null, values = _KERNELS[type(kernel)](kernel, points, np.asarray(centres, float))
    return inputs.graph.beside([inputs.zeros() + 1.0, *null]), values


def _squared_distances(points: Sequence[Value], centres: Array) -> Value:
    offsets = [x - at for x, at in zip(points, centres.T)]
    return total([offset * offset for offset in offsets])


def _thin_plate(
    kernel: ThinPlateKernel, points: list[Value], centres: Array
) -> tuple[list[Value], Value]:
    scaled = [(x - float(c)) / float(s) for x, c, s in zip(points, kernel.centre, kernel.scale)]
    null = [reduce(mul, (x**p for x, p in zip(scaled, row) if p)) for row in kernel.powers[1:]]
    squared = _squared_distances(scaled, kernel.embed(centres)).at_least(_TINY)
    half = kernel.exponent / 2
    sign = (-1.0) ** (int(half) + 1)
    return null, squared**half * (sign if half % 1 else squared.log() * (sign / 2))


def _sphere(
    kernel: sphere.SphereKernel, points: list[Value], centres: Array
) -> tuple[list[Value], Value]:
    latitude, longitude = points[0] * (np.pi / 180), points[1] % 360 * (np.pi / 180)
    place = [latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin()]
    squared = _squared_distances(place, kernel.embed(centres))
    squared = (squared < 4.0).where(squared, 4.0)  # NaN too, which would index no cell below
    if kernel.order == 2:
        return [], _spence(squared * 0.25) + (1 - np.pi**2 / 6)
    curve, chord = sphere._tabulated(kernel.order), squared.op("Sqrt")
    cell = (chord / curve.x[1]).clip(0, len(curve.x) - 2).as_integer()
    offset = chord - cell.look_up(curve.x)
    return [], offset.polynomial([cell.look_up(coef) for coef in curve.c[::-1]])


def _spence(z: Value) -> Value:
    """The dilogarithm of 1 - z, for z in [0, 1]: a series in log z, and Euler's reflection."""
    log, other_log = z.at_least(_TINY).log(), (1.0 - z).at_least(_TINY).log()
    is_small, powers = z < 0.5, np.arange(1, _SERIES + 2)
    coef = np.r_[0.0, special.bernoulli(_SERIES) / special.factorial(powers)]
    series = (-is_small.where(other_log, log)).polynomial(coef)
    return is_small.where(np.pi**2 / 6 - log * other_log - series, series)


def _periodic(
    kernel: periodic.PeriodicKernel, points: list[Value], centres: Array
) -> tuple[list[Value], Value]:
    period, series = float(kernel.period), periodic._series(2.0 * kernel.order, 0)
    turns = abs(points[0] % period - centres[:, 0] % period) / period
    t = turns.op("Min", 1.0 - turns) * (2 * np.pi)
    values = t.polynomial(series.coef)
    if not series.weight:
        return [], values
    singular = t**series.power
    if series.gap is not None:
        log = t.at_least(_TINY).log()
        singular = singular * (log * _exprel(log * float(series.gap)) if series.gap else log)
    return [], values + singular * float(series.weight)


def _exprel(x: Value) -> Value:
    """(exp(x) - 1) / x."""
    near_zero = x.polynomial(1 / special.factorial(np.arange(1, _SERIES)))
    return (abs(x) < 0.5).where(near_zero, (x.exp() - 1.0) / x)


def _sobolev(
    kernel: SobolevKernel, points: list[Value], centres: Array
) -> tuple[list[Value], Value]:
    """The centres lie in the domain, so beyond it each representer is its Taylor polynomial."""
    m, s = kernel.order, kernel.embed(centres)[:, 0]
    t = (points[0] - float(kernel.low)) / float(kernel.high - kernel.low)
    inside = t.clip(0, 1)
    distance, sign, taylor = abs(inside - s), (inside > s).where(-1.0, 1.0), []
    for j in range(m):
        stationary = distance.polynomial(bernoulli(2 * m - j).coef) * (-1.0) ** (m - 1 + j)
        own = inside.polynomial(bernoulli(m - j).coef) * bernoulli(m)(s)
        taylor.append((own + (stationary * sign if j % 2 else stationary)) / float(factorial(j)))
    return [t.polynomial(bernoulli(j).coef) for j in range(1, m)], (t - inside).polynomial(taylor)


_KERNELS: dict[type, Callable[[Any, list[Value], Array], tuple[list[Value], Value]]] = {
    ThinPlateKernel: _thin_plate,
    sphere.SphereKernel: _sphere,
    periodic.PeriodicKernel: _periodic,
    SobolevKernel: _sobolev,
}
