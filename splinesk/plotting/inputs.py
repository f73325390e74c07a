"""From what the user passed to one model of one response, and the names of its columns."""

from contextlib import suppress
from typing import Any

import numpy as np

from splinesk._checks import listed
from splinesk.data.columns import Column, split_columns
from splinesk.data.schema import column_names
from splinesk.estimators.view import View
from splinesk.inference.subject import Subject


def find_subject(estimator: Any, target: Any) -> Subject:
    """The model of one response: of the class `target`, if a classifier has more than two."""
    view = View.of(estimator)
    if view.classes is None or len(view.parts) == 1:
        subject = Subject(view.parts[0], None if view.classes is None else view.classes[1])
        if target is not None and target != subject.positive_class:
            raise ValueError(
                f"target={target!r} is for a classifier of more than two classes. With two, the "
                "second of classes_ is drawn. Leave target out."
            )
        return subject
    if target not in (labels := view.classes.tolist()):
        raise ValueError(
            f"This needs a model of one response. Name a class as target, one of {listed(labels)}, "
            f"or pass one of the classifier's estimators_; got target={target!r}."
        )
    return Subject(view.parts[labels.index(target)], target)


def response_name(y: Any) -> str:
    names = [getattr(y, "name", None), *getattr(y, "columns", [])]
    return next((name for name in names if isinstance(name, str) and name), "y")


def names_after(steps: tuple[tuple[str, Any], ...], X: Any, columns: list[Column]) -> list[str]:
    """A column keeps its plain name only if the pipeline has left its values alone."""
    names = column_names(columns)
    originals: list[Column] = []
    with suppress(TypeError, ValueError):  # the first step may take sparse rows or documents
        originals = split_columns(X, allow_vector=True)
    with suppress(AttributeError, ValueError):  # not every transformer names its output
        given = None
        for _, step in steps:
            given = step.get_feature_names_out(given)
        names = list(map(str, given if given is not None else names))
    known = list(zip(column_names(originals), originals))
    return [
        next((n for n, c in known if np.array_equal(c.values, new.values)), f"{name} (transformed)")
        for name, new in zip(names, columns)
    ]
