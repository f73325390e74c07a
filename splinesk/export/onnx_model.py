"""A fitted model as an ONNX model."""

import json
from typing import Any

import numpy as np

from splinesk._saving import public
from splinesk.data.schema import as_level
from splinesk.diagnostics.checks.likelihood import WILDEST_MEAN
from splinesk.estimators.view import View
from splinesk.export.onnx_graph import links
from splinesk.export.onnx_graph.functions import linear_predictors
from splinesk.export.onnx_graph.graph import Graph, Unexportable, Value
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.subject import column_names, exportable, unused_name
from splinesk.results.parameter_posterior import ParameterPosterior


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
    view = exportable(model)
    names, is_classifier = column_names(view), view.classes is not None
    output = unused_name("probabilities" if is_classifier else "prediction", names)
    graph = Graph(reserved=[*names, output])
    inputs = Inputs(graph, view.schema.fields, names)
    try:
        values = inputs.checked((_probabilities if is_classifier else _means)(view, inputs))
    except Unexportable as error:
        raise ValueError(f"{view.name} cannot be exported to ONNX: {error}") from None
    metadata: dict[str, Any] = {"columns": inputs.descriptions()}
    if is_classifier:
        metadata["classes"] = [as_level(label) for label in view.estimator.classes_.tolist()]
    elif view.curves is not None:
        metadata["curves"] = view.curves.labels
    width = len(metadata.get("classes") or metadata.get("curves", ()))
    return graph.finish(
        name=view.name,
        inputs=inputs.types(),
        output=(output, values if width else values.flat()),
        shape=["n", width] if width else ["n"],
        metadata={key: json.dumps(value) for key, value in metadata.items()},
    )


def _means(view: View, inputs: Inputs) -> Value:
    if view.curves is not None:
        positions, functions = zip(*view.curves.functions())
        return linear_predictors(inputs, list(functions)).columns(np.argsort(np.hstack(positions)))
    fit, family = view.fitted.fit, view.fitted.family
    function = fit.function
    if isinstance(function, ParameterPosterior):
        if len(function.functions) > 1:
            raise Unexportable("its family has a mean of its own.")
        function = function.predictors[0]
    eta = linear_predictors(inputs, [function])
    if family.is_linear:
        return eta
    eta = eta if fit.limits is None else eta.clip(*fit.limits)
    return links.mean(family.link, eta, at_pole=WILDEST_MEAN * fit.largest_response)


def _probabilities(view: View, inputs: Inputs) -> Value:
    fits = [part.fitted.fit for part in view.parts]
    if view.is_multinomial:
        return links.softmax(linear_predictors(inputs, [fits[0].function.scores]))
    eta = linear_predictors(inputs, [fit.function for fit in fits])
    success, failure = links.log_probabilities(fits[0].family.link, eta)
    if len(fits) > 1:
        return links.softmax(success)
    return inputs.graph.beside([failure, success]).exp()
