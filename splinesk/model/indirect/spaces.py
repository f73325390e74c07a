"""From what users write for the space of an unknown function to its model."""

from dataclasses import replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import as_list
from splinesk.data.columns import as_number
from splinesk.model.indirect.field_inversion import FieldInversion
from splinesk.model.indirect.observed import Inversion
from splinesk.observations import _Observation
from splinesk.terms import Spline, ThinPlate

# The losses of section 8.4, each with the derivative of f whose squared error it integrates.
TARGETS = {"prediction": None, "solution": 0, "derivative": 1, "second_derivative": 2}


def inversion_in(
    space: Any,
    observation: _Observation,
    initial: Any,
    domain: Any = None,
    constraint: Any = None,
    target: str = "prediction",
) -> Inversion | FieldInversion:
    """A pair stands for a cubic spline, and a list of pairs for a thin plate on that box."""
    space = space.tolist() if isinstance(space, np.ndarray) and space.dtype.kind in "iuf" else space
    term, is_bare = space, isinstance(space, tuple | list)
    if domain is not None and (is_bare or getattr(space, "domain", None) is not None):
        raise ValueError(f"The space {space!r} has its own domain. Leave the other one out.")
    if is_bare:
        is_box = len(space) > 1 and all(isinstance(ends, tuple | list) for ends in space)
        term, domain = ThinPlate(range(len(space)), isotropic=True) if is_box else Spline(0), space
    derivative = TARGETS[target]
    constraints = [each for each in (getattr(term, "constraint", None), constraint) if each]
    if derivative is not None and constraints:
        raise ValueError(
            f"target={target!r} rests on the bias and variance of a fit without constraints. Drop "
            "the constraint, or use target='prediction'."
        )
    if isinstance(term, ThinPlate) and term.by is None and len(term.columns) > 1:
        term = replace(term, constraint=constraints or None)
        if any(shape.derivative for _, shape in term._joint_shapes()):
            raise ValueError(
                "An indirectly observed function of several variables takes no direction as its "
                "constraint, only 'nonnegative' or a pair of bounds."
            )
        if derivative:
            raise ValueError(
                f"target={target!r} needs a function of one variable. Use target='solution'."
            )
        box = None if domain is None else _box(domain, len(term.columns))
        return FieldInversion(term, observation, initial, box, derivative)
    is_spline = isinstance(term, Spline) and term.order % 1 == 0
    if not is_spline or term.by is not None or term.operator is not None:
        raise ValueError(
            "space must be a pair (low, high), or a Spline of whole order without `by` or "
            "`operator`, such as Spline(0, domain=(0, 1)); for several variables, a list of pairs "
            f"or a ThinPlate without `by`. Got {space!r}."
        )
    domain = term.domain if domain is None else tuple(as_list(domain))
    term = replace(term, column=0, domain=domain, constraint=constraints or None)
    if derivative is not None and derivative >= term.order:
        raise ValueError(f"target={target!r} needs a Spline of order {derivative + 1} or more.")
    return Inversion(term, observation, initial, derivative)


def _box(domain: Any, dimension: int) -> Array:
    ends = np.array(domain, object)
    box = np.array([as_number("domain", end) for end in ends.flat] if ends.ndim == 2 else [])
    if ends.shape != (dimension, 2) or not (box[::2] < box[1::2]).all():
        raise ValueError(
            f"domain must hold a pair (low, high) for each of the {dimension} variables; got "
            f"{domain!r}."
        )
    return box.reshape(dimension, 2)
