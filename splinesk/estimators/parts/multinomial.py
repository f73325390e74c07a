"""From a classifier's binomial model to one multinomial fit, and back to a model for each class."""

from dataclasses import replace

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.data.training import Data
from splinesk.estimators.parts.class_weights import WeightedClasses
from splinesk.estimators.parts.regressor import announce
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.fitting.fit_model import fit_model
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.specification import Specification
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.fit import Fit
from splinesk.terms import Offset


def fit_multinomial(models: list[PenalizedGLM], classes: WeightedClasses, codes: Array) -> None:
    """Fit the classes jointly, and make each binomial model that of its class against the rest."""
    family = Multinomial(codes=tuple(codes.tolist()))
    binomial = models[0]._specification(classes.marked(codes[0]))
    _refuse_offsets(binomial, classes.weighted)
    model = replace(binomial, family=family)
    fit = fit_model(model, classes.weighted, classes.joint_evidence(model, family))
    for index, each in enumerate(models):
        each._keep(_of_class(fit, index, binomial), binomial, classes.weighted)
    announce(fit, model)


def _refuse_offsets(model: Specification, data: Data) -> None:
    offsets = [piece for _, piece in model.pieces if isinstance(piece, Offset)]
    if offsets:
        names = [model.context(data).name(offset.column) for offset in offsets]
        raise ValueError(
            f"The offset {listed(names)} would be added to the score of every class, and so change "
            "no probability of a multinomial model. Use Linear instead, or multi_class='ovr'."
        )


def _of_class(fit: Fit, index: int, binomial: Specification) -> Fit:
    """One class's function and tables, beside the figures of the joint fit."""
    assert fit.terms is not None and fit.coefficients is not None
    return replace(
        fit,
        function=ClassOdds(fit.function, index),
        family=binomial.family,
        terms=fit.terms["classes"][index],
        coefficients=fit.coefficients["classes"][index],
    )
