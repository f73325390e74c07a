"""Column names at fit and at predict, under scikit-learn's rules and with its messages.

Its own check knows fewer kinds of table, and which ones depends on its version.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from splinesk._checks import listed
from splinesk.data.columns import Column
from splinesk.data.containers import named_vectors

_MISMATCH = "The feature names should match those that were passed during fit.\n"
_MOST_SHOWN = 5


def feature_names(X: Any) -> list[str] | None:
    """The names of a table's columns, if they are text."""
    names = [name for name, _ in named_vectors(X) or []]
    texts = [str(name) for name in names if isinstance(name, str)]
    if not texts:
        return None
    if len(texts) < len(names):
        raise TypeError(
            "Feature names are only supported if all input features have string names, and X "
            f"has {listed(names)}. Convert them, as with X.columns = X.columns.astype(str)."
        )
    if repeated := [name for name, count in Counter(texts).items() if count > 1]:
        raise ValueError(f"X has more than one column named {listed(repeated)}. Rename them.")
    return texts


def match_columns(
    columns: list[Column], names: list[str], fitted: list[str], unused: set[str]
) -> list[Column]:
    """A column for each name that fit saw, with zeros for the unused ones that X leaves out."""
    given, known = dict(zip(names, columns)), set(fitted)
    unseen = [name for name in names if name not in known]
    missing = [name for name in fitted if name not in given and name not in unused]
    if unseen or missing:
        raise _mismatch(unseen, missing)
    if names != (expected := [name for name in fitted if name in given]):
        raise ValueError(
            f"{_MISMATCH}Feature names must be in the same order as they were in fit.\n"
            f"That is {listed(expected, 30)}."
        )
    blank = np.zeros(len(columns[0].values))
    return [given.get(name) or Column(name, "number", blank) for name in fitted]


def _mismatch(unseen: Sequence[str], missing: Sequence[str]) -> ValueError:
    """The error for columns that fit did not see, and for those that the model needs and lacks."""
    message = _MISMATCH
    for names, title in (
        (unseen, "unseen at fit time"),
        (missing, "seen at fit time, yet now missing"),
    ):
        if names:
            shown = sorted(names)[:_MOST_SHOWN] + ["..."] * (len(names) > _MOST_SHOWN)
            message += f"Feature names {title}:\n" + "".join(f"- {name}\n" for name in shown)
    return ValueError(message)
