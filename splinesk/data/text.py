"""Numbers, dates and times that are written as text, where they can mean only one thing."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splinesk._checks import is_integer, listed
from splinesk._saving import saved
from splinesk.data.columns import Column, convert_object, is_missing
from splinesk.data.containers import EXACT_INTEGERS

_GAPS = frozenset(
    {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none"}
    | {"missing", "unknown"}
)
_CLOCK = r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(:(?P<second>[0-5]\d)(\.(?P<fraction>\d+))?)?"
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[$€£]?)(?P<digits>(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?)"
    r" ?(?P<after>%?)",
    re.ASCII,
)
_DATE = re.compile(
    r"(?P<year>\d{4})(?P<mark>[-/])(?P<month>\d\d|\d(?=(?P=mark)))((?P=mark)(?P<day>\d{1,2})"
    rf"([T ]{_CLOCK} ?(Z|UTC|(?P<zone>[-+]\d\d)(:?(?P<zone_minute>\d\d))?)?)?)?",
    re.ASCII,
)
_DURATION = re.compile(rf"((?P<days>-?\d+) days?,? ?\+?)?({_CLOCK})?", re.ASCII)
_AMBIGUOUS = {
    re.compile(
        r"\d{1,2}([-/.])\d{1,2}\1(\d{4}|\d\d)([T ,].*)?"
    ): "dates whose order of day, month and year is not stated. Convert it, as with "
    "pandas.to_datetime and a format",
    re.compile(
        r"[-+]?[$€£]?[-+]?(\d+|\d{1,3}([., ]\d{3})+)?,\d+(\.\d+)? ?[%€]?"
    ): "numbers whose comma may mark decimals or thousands. Convert it, as with the options "
    "decimal and thousands of pandas.read_csv",
}
_CODE = re.compile(r"(?=.*\d)(?=.*[^\W\d])|[A-Z]$")  # such as "c168" or "C"
_AS_LABELS = "declare it categorical with a category dtype"
_NANOSECONDS = 86_400 * 10**9  # in a day
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Parsed(NamedTuple):
    """What one value stands for."""

    kind: str  # "number", "date", "time" (also a duration, in days), "gap" or "label"
    number: float = np.nan
    symbol: str = ""  # of a currency, or %


@saved("notation")
@dataclass(frozen=True)
class Notation:
    """How a column is written."""

    kind: str = "label"  # as for a `Parsed`
    remark: str = ""  # for `summary`
    symbol: str = ""
    gaps: tuple[str, ...] = ()  # words for a missing value, beside the usual ones

    @property
    def is_read(self) -> bool:
        return self.kind != "label"


def reading(value: Any) -> Parsed:
    """Integers keep every digit."""
    if is_missing(value):
        return Parsed("gap")
    if is_integer(value) and not isinstance(value, np.timedelta64):
        return Parsed("number", int(value))
    if not isinstance(value, str):
        kind, number = convert_object(value)
        return Parsed("label" if kind == "mixed" else kind, number)
    text = value.strip()
    if text.lower() in _GAPS:
        return Parsed("gap")
    if found := _NUMBER.fullmatch(text):
        digits = found["sign"] + found["digits"]
        is_whole = found["digits"].isdigit() and len(digits) < 40
        number = int(digits) if is_whole else float(digits)
        symbol = found["before"] + found["after"]
        return Parsed("number", number, symbol) if abs(number) < np.inf else Parsed("label")
    if found := _DATE.fullmatch(text):
        return _date(found)
    if found := _DURATION.fullmatch(text):
        total = int(found["days"] or 0) * _NANOSECONDS + _nanoseconds(found)
        return Parsed("time", total / _NANOSECONDS)
    return Parsed("label")


def find_notation(column: Column, name: str) -> Notation:
    """Whether text holds numbers, dates, times or labels. Raises if it could be read in two ways.

    A few values are labels whatever they look like, since a factor loses nothing of them.
    """
    read = _readings(column)
    words = [x for x, own in read.items() if own.kind == "gap" and isinstance(x, str)]
    values = [x for x, own in read.items() if own.kind != "gap"]
    if not has_many_values(len(values) + len(words), len(column.values)) or not values:
        return Notation("label")
    known = [x for x in values if read[x].kind != "label"]
    strays = [x for x in values if read[x].kind == "label"]
    _refuse_ambiguous(strays, len(values) / 2 - len(known), name)
    if len(known) <= len(strays):
        return Notation("label")
    if code := next((x for x in known if _is_padded_or_long(x, read[x])), None):
        return Notation("label", remark=f"read as labels, because of {code!r}")
    first = read[known[0]]
    is_dense = 2 * len(known) > len(column.values)  # a factor would have a level for most rows
    is_measured = is_dense or any(read[x].kind == "date" or read[x].number % 1 for x in known)
    if is_measured and len(strays) == 1 and isinstance(strays[0], str):
        words, strays = strays + words, []  # such as "trace": gaps have an effect of their own
    form = _form(known[0], first)
    odd = strays + [x for x in known if _form(x, read[x]) != form]
    if not odd:
        gaps = f" ({listed(words, 3)} as missing)" * bool(words)
        remark = f"text read as {first.kind}s{gaps}"
        return Notation(first.kind, remark, first.symbol, tuple(words[:1]))
    is_lost = first.kind == "date" or (first.kind == "number" and is_dense)
    if is_lost and not any(_CODE.match(str(x)) for x in strays):
        raise ValueError(
            f"Column {name!r} of X holds {first.kind}s stored as text, such as {known[0]!r}, but "
            f"also {listed(odd, 3)}. Convert it, with NaN for what is missing, or {_AS_LABELS}."
        )
    return Notation("label", f"read as labels, because of {odd[0]!r}")


def read_text(column: Column, name: str, kind: str, notation: Notation) -> Column:
    """Text as the numbers or dates that a model expects there."""
    numbers = {}
    for value, own in _readings(column).items():
        is_same = (own.kind == "date") == (kind == "date") and own.symbol in ("", notation.symbol)
        is_gap = own.kind == "gap" or value in notation.gaps
        if not is_gap and (own.kind == "label" or not is_same):
            example = "2024-03-31" if kind == "date" else "1234.5"
            raise ValueError(
                f"Column {name!r} of X must hold {kind}s, but holds {value!r}. Convert it, or "
                f"write it as in {example!r}."
            )
        numbers[value] = own.number
    values = np.fromiter(map(numbers.get, column.values.tolist()), float, len(column.values))
    return Column(column.label, "date" if kind == "date" else "number", values)


def has_many_values(count: int, n: int) -> bool:
    """Whether a column of n rows has too many different values to be taken for labels unasked."""
    return count > max(min(10, n / 2), 2)


def _readings(column: Column) -> dict[Any, Parsed]:
    return {value: reading(value) for value in dict.fromkeys(column.values.tolist())}


def _refuse_ambiguous(strays: Iterable[Any], enough: float, name: str) -> None:
    """Raise if values that have two readings make a column mostly one of numbers or dates."""
    texts = [x.strip() for x in strays if isinstance(x, str)]
    for pattern, words in _AMBIGUOUS.items():
        found = list(filter(pattern.fullmatch, texts))
        if found and len(found) >= max(enough, len(texts) / 2):
            raise ValueError(
                f"Column {name!r} of X is ambiguous. It is stored as text, such as {found[0]!r}: "
                f"{words}, or {_AS_LABELS}."
            )


def _is_padded_or_long(value: Any, own: Parsed) -> bool:
    """Whether a numeral is written as only codes are, such as "02134"."""
    if not (isinstance(value, str) and own.kind == "number" and value.strip().isdigit()):
        return False
    return str(own.number) != value.strip() or own.number >= EXACT_INTEGERS


def _form(value: Any, own: Parsed) -> tuple[str, str, int]:
    """What all the values of a column must share. Beside 1:02:30, 23:10 may be minutes."""
    return own.kind, own.symbol, str(value).count(":") if own.kind == "time" else 0


def _date(found: re.Match[str]) -> Parsed:
    try:
        day = datetime.date(int(found["year"]), int(found["month"]), int(found["day"] or 1))
    except ValueError:
        return Parsed("label")
    total = (day.toordinal() - _EPOCH) * _NANOSECONDS + _nanoseconds(found)
    if zone := found["zone"]:
        total -= (60 * int(zone) + int(zone[0] + (found["zone_minute"] or "0"))) * 60 * 10**9
    days, rest = divmod(total, _NANOSECONDS)  # apart, to round as a column of dates does
    return Parsed("date", days + rest / _NANOSECONDS)


def _nanoseconds(found: re.Match[str]) -> int:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    fraction = int((found["fraction"] or "")[:9].ljust(9, "0"))
    return (3600 * hour + 60 * minute + second) * 10**9 + fraction
