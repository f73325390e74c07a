"""Reading and checking single parameters, with one wording for every estimator and term."""

import math
import re
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

# Control characters, breaks of lines, changes of direction, and halves of surrogate pairs.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    ends: str = "()",
    optional: bool = False,
) -> None:
    """Require a real number in an interval; `ends` says which ends belong to it."""
    if value is None and optional:
        return
    if isinstance(value, float | Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise ValueError(
        f"{name} must be a number in {interval}{' or None' if optional else ''}; got {value!r}."
    )


def check_integer(
    name: str, value: Any, low: int, high: float = math.inf, words: Collection[str] = ()
) -> None:
    """Require an integer from `low` to `high`, or one of `words`."""
    if isinstance(value, str) and value in words:
        return
    if is_integer(value) and low <= value <= high:
        return
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    others = "".join(f" or {word!r}" for word in words)
    raise ValueError(f"{name} must be an integer {span}{others}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of a few words."""
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def listed(items: Sequence[Any], most: int = 8) -> str:
    """Some names, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def printable(text: str) -> str:
    """A user's name or label, with Python's escapes for whatever would disturb the text around."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def as_list(value: Any) -> list[Any]:
    """A parameter that may be one item or several, as a list."""
    return np.ravel(np.array(value, object)).tolist()


def is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def is_word(value: Any, word: str) -> bool:
    """Whether a parameter that may be a number or an array is this word."""
    return isinstance(value, str) and value == word
