"""Which models can be exported, and the names that their columns and levels go by."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from sklearn.utils.validation import check_is_fitted

from splinesk._checks import listed
from splinesk.data.schema import Field
from splinesk.estimators.additive_spline import AdditiveSpline
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.general_spline import GeneralSpline
from splinesk.estimators.partial_spline import PartialSpline
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.estimators.smoothing_spline import SmoothingSpline
from splinesk.estimators.spherical_spline import SphericalSpline
from splinesk.estimators.thin_plate_spline import ThinPlateSpline
from splinesk.estimators.view import View
from splinesk.results.mapped_posterior import MappedPosterior

# The two automatic estimators are subclasses of the GLM and its classifier.
_KNOWN = (
    AdditiveSpline,
    GeneralSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SphericalSpline,
    ThinPlateSpline,
)
_PREDICTIONS = (
    "predict",
    "predict_link",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
)


def exportable(wrapped: Any) -> View:
    """The fitted model inside any wrappers. One whose predictions are not known is refused."""
    view = View.inside(wrapped)
    estimator, steps = view.estimator, view.steps
    if steps:
        raise TypeError(
            f"A Pipeline cannot be exported with its steps {listed([name for name, _ in steps])}. "
            "Export pipeline[-1], which takes the columns that those steps give."
        )
    name = type(estimator).__name__
    known = next((kind for kind in _KNOWN if isinstance(estimator, kind)), None)
    if known is None:
        kinds = [*(kind.__name__ for kind in _KNOWN), "SplineClassifier", "SplineRegressor"]
        raise TypeError(f"{name} cannot be exported. These can: {', '.join(sorted(kinds))}.")
    for method in _PREDICTIONS:
        if hasattr(known, method) and getattr(type(estimator), method) is not getattr(
            known, method
        ):
            raise TypeError(
                f"{name} cannot be exported, because it has a {method} of its own. Fit a "
                f"{known.__name__} and export that."
            )
    check_is_fitted(estimator)
    if view.curves is None and isinstance(view.fitted.fit.function, MappedPosterior):
        raise ValueError(
            f"{name} cannot be exported with the observation "
            f"{type(estimator.observation).__name__}. Tabulate its solution(s) instead."
        )
    return view


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """The wanted name, with as many underscores after it as make it new."""
    while wanted in taken:
        wanted += "_"
    return wanted


def distinct_names(wanted: Iterable[str]) -> list[str]:
    """The first of each name keeps it, and repeats take underscores."""
    names = list(wanted)
    taken, seen = set(names), set()
    for i, name in enumerate(names):
        if name in seen:
            names[i] = unused_name(name, taken)
            taken.add(names[i])
        seen.add(name)
    return names


def column_names(view: View) -> list[str]:
    """One for each column of X. A column without a name gives way to a user's own "x0"."""
    names = view.schema.names
    given = list(getattr(view.estimator, "feature_names_in_", names))
    return [own or unused_name(name, given) for own, name in zip(given, names)]


def level_texts(field: Field) -> list[str]:
    """The levels of a factor as text, which must tell them apart."""
    texts = [str(level) for level in field.levels]
    counts = Counter(map(str, dict.fromkeys(field.levels)))
    if alike := [level for level in field.levels if counts[str(level)] > 1]:
        raise ValueError(
            f"Column {field.name!r} cannot be exported: its levels {listed(alike)} are the same "
            "as text. Give the column one type, and fit again."
        )
    return texts
