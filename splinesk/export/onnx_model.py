"""A fitted model as an ONNX model."""

import json
from typing import Any

import numpy as np

from splinesk._saving import public
from splinesk.data.schema import as_level
from splinesk.diagnostics.checks.likelihood import WILDEST_MEAN
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.parts.curve_set import CurveSet
from splinesk.export.many_curves import curve_labels
from splinesk.export.onnx_graph import links
from splinesk.export.onnx_graph.functions import linear_predictors
from splinesk.export.onnx_graph.graph import Graph, Unexportable, Value
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.subject import column_names, exportable, unused_name


@public("splinesk.export")
def to_onnx(model: Any) -> Any:
    """The model's predictions as an ONNX graph, to be served without Python or pickle.

    The graph has one input of shape (n, 1) for each column that the prediction uses, named after
    it: `x0`, `x1` and so on if X had no names. A factor of text takes strings, and every other
    column float64. A date is days since 1970-01-01 UTC, and a gap is NaN or the empty string.

    The output is `predict`, of shape (n,) or (n, n_curves), or a classifier's `predict_proba`, of
    shape (n, n_classes). It is NaN in a row that `predict` would refuse.

    Parameters
    ----------
    model : fitted model
        One that holds a function of your own, such as a kernel or a link, is refused.

    Returns
    -------
    onnx.ModelProto
        In opset 13. Its metadata give the "columns", and any "classes" or "curves", as JSON.

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.export import to_onnx
    >>> x = np.linspace(0, 3, 50)
    >>> graph = to_onnx(SmoothingSpline(df=6).fit(x, np.sin(x))).graph
    >>> graph.input[0].name, graph.output[0].name
    ('x0', 'prediction')
    """
    model = exportable(model)
    names, is_classifier = column_names(model), isinstance(model, PenalizedGLMClassifier)
    output = unused_name("probabilities" if is_classifier else "prediction", names)
    graph = Graph(reserved=[*names, output])
    inputs = Inputs(graph, model._schema.fields, names)
    try:
        values = inputs.checked((_probabilities if is_classifier else _means)(model, inputs))
    except Unexportable as error:
        raise ValueError(f"{type(model).__name__} cannot be exported to ONNX: {error}") from None
    metadata: dict[str, Any] = {"columns": inputs.descriptions()}
    if is_classifier:
        metadata["classes"] = [as_level(label) for label in model.classes_.tolist()]
    elif isinstance(model._result, CurveSet):
        metadata["curves"] = curve_labels(model._result)
    width = len(metadata.get("classes") or metadata.get("curves", ()))
    return graph.finish(
        name=type(model).__name__,
        inputs=inputs.types(),
        output=(output, values if width else values.flat()),
        shape=["n", width] if width else ["n"],
        metadata={key: json.dumps(value) for key, value in metadata.items()},
    )


def _means(model: Any, inputs: Inputs) -> Value:
    if isinstance(fitted := model._result, CurveSet):
        functions = [batch.function for batch in fitted.batches]
        functions += [single._result.function for _, single in fitted.singles]
        positions = np.hstack([b.curves for b in fitted.batches] + [j for j, _ in fitted.singles])
        return linear_predictors(inputs, functions).columns(np.argsort(positions))
    fit, family = model._result, model._fitted_family
    eta = linear_predictors(inputs, [fit.function])
    if family.is_linear:
        return eta
    eta = eta if fit.limits is None else eta.clip(*fit.limits)
    return links.mean(family.link, eta, at_pole=WILDEST_MEAN * fit.largest_response)


def _probabilities(model: Any, inputs: Inputs) -> Value:
    fits = model._fits()
    if model._is_joint:
        return links.softmax(linear_predictors(inputs, [fits[0].function.scores]))
    eta = linear_predictors(inputs, [fit.function for fit in fits])
    success, failure = links.log_probabilities(fits[0].family.link, eta)
    if len(fits) > 1:
        return links.softmax(success)
    return inputs.graph.beside([failure, success]).exp()
