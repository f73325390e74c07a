"""Feeding an exported model as a server would, from the graph's own description of its inputs."""

import json
import warnings

import numpy as np
import onnx
import onnxruntime
import pandas as pd
from numpy.testing import assert_allclose

from splinesk.exceptions import ExtrapolationWarning, UnseenLevelWarning
from splinesk.export import to_onnx


def metadata(exported):
    return {entry.key: json.loads(entry.value) for entry in exported.metadata_props}


def feed(exported, X):
    X, inputs = pd.DataFrame(X), {}
    for given, about in zip(exported.graph.input, metadata(exported)["columns"], strict=True):
        column = X.iloc[:, about["position"]]
        if given.type.tensor_type.elem_type == onnx.TensorProto.STRING:
            values = np.array(["" if pd.isna(x) else str(x) for x in column], object)
        elif column.dtype.kind == "M":
            values = ((column - pd.Timestamp(0, tz=column.dt.tz)) / pd.Timedelta(days=1)).to_numpy()
        elif about["kind"] == "date":  # given as text
            values = ((pd.to_datetime(column) - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()
        else:
            values = np.array([np.nan if pd.isna(x) else x for x in column], float)
        inputs[given.name] = values[:, None]
    return inputs


def session(exported):
    onnx.checker.check_model(exported, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(exported.SerializeToString(), options)


def serve(model, X):
    exported = to_onnx(model)
    return session(exported).run(None, feed(exported, X))[0]


def predictions(model, X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenLevelWarning)
        warnings.simplefilter("ignore", ExtrapolationWarning)
        return getattr(model, "predict_proba", model.predict)(X)


def assert_served(model, X, rtol=1e-8, atol=1e-8):
    served, expected = serve(model, X), predictions(model, X)
    assert served.dtype == np.float64
    assert served.shape == expected.shape
    assert_allclose(served, expected, rtol=rtol, atol=atol, equal_nan=False)


def with_strange_rows(X):
    """X, and then X with its numbers and dates spread beyond their range, and some new levels."""
    wide = X.copy()
    for name, column in X.items():
        if column.dtype.kind in "fM":
            wide[name] = column.mean() + 3 * (column - column.mean())
        elif column.dtype.kind == "O" and name != "iso":  # which holds dates
            wide[name] = column.astype(object).where(np.arange(len(X)) % 3 > 0, "new")
    return pd.concat([X, wide], ignore_index=True)
