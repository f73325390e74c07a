"""A model's shapes, as inequalities on its coefficients."""

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.shapes import has_room
from splinesk.model.coefficients import Coefficients
from splinesk.model.joint_cuts import JointShapes
from splinesk.model.specification import Specification
from splinesk.solvers.reduced.inequalities import Cuts, Inequalities, shape_rows
from splinesk.terms.context import TermContext


def inequalities_of(
    model: Specification,
    context: TermContext,
    coefficients: Coefficients,
    means: Array,
) -> Inequalities:
    """Bounds apply to a term with all the others at their means. Those of any levels come last."""
    design, (transform, levels) = coefficients.design, coefficients.first_predictor
    means, level_means = np.split(means, [design.basis.size])
    level_means = level_means if levels is None else level_means @ levels
    if not has_room([shape for _, part in design.components for shape in part.shapes]):
        raise ValueError(
            "The bounds of the terms have no value in common. Each applies to the intercept "
            "plus its term, so all must allow the intercept. Widen them."
        )
    parts: list[Cuts] = []
    features = []
    for i, (_, part) in enumerate(design.components):
        rows = design.basis.slices[i]
        for shape in part.shapes:
            others = means @ transform - means[rows] @ transform[rows]
            parts.append(shape_rows(part.feature.basis, shape, transform[rows], others))
            features.append(i)
    terms = [term[-1] for term in model.terms]
    for cuts, own in JointShapes(terms, context, design, means, transform).cuts():
        parts.append(cuts)
        features += own
    penalties = np.unique(design.feature_penalty[features])
    return Inequalities(parts, penalties[penalties >= 0], level_means)
