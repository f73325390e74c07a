"""The warnings and errors that splinesk adds to scikit-learn's."""

import inspect
import os
import warnings

__all__ = [
    "ConstraintWarning",
    "ExtrapolationWarning",
    "IdentifiabilityWarning",
    "SmoothingWarning",
    "TooLargeError",
    "UnseenLevelWarning",
]

_FOLDER = os.path.dirname(__file__) + os.sep

# A kind and a sentence. `summary` shows every note, and `fit` warns of some kinds.
Note = tuple[str, str]


class SmoothingWarning(UserWarning):
    """The amount of smoothing was set by a limit or by a guess about the rows, or is in doubt."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot determine some part of the model."""


class ConstraintWarning(UserWarning):
    """The data clearly contradict a shape constraint."""


class UnseenLevelWarning(UserWarning):
    """A categorical column holds a level that `fit` did not see."""


class ExtrapolationWarning(UserWarning):
    """A predicted mean is impossible, or far beyond any response that `fit` saw."""


class TooLargeError(MemoryError, ValueError):
    """The request would not fit in memory. Raised before anything is allocated."""


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called splinesk, however deep inside it this is."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_FOLDER):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)
