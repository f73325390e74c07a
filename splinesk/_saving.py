"""The saved format: private records become tagged dictionaries, so their modules can move.

A record's tag and field names are the format. A new field needs a default. Any other change
needs a higher `FORMAT` and an entry in `MIGRATIONS`.
"""

import datetime
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

FORMAT = 4
# MIGRATIONS[k] turns the packed state of format k into that of format k + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: lambda state: state,  # format 2 only adds records, and fields that have defaults
    2: lambda state: state,  # and so does format 3
    3: lambda state: _renamed(state, "pinball", {"tilt": "working_level", "lean": "offset"}),
}

_FORMAT_KEY = "_splinesk_format"
_TAG_KEY = "__splinesk__"
_PANDAS_TIMES = ("pandas.Timedelta", "pandas.Timestamp", "pandas.Period")  # skops cannot load these
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


class _PublicPath(str):
    """A class's `__module__` that is written as its public path, and looked up as its own module.

    pickle and skops write `__module__` into the file, and `inspect` finds the source by looking it
    up in `sys.modules`. A plain string could serve only one of the two.
    """

    defined_in: str

    def __hash__(self) -> int:
        return hash(self.defined_in)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.defined_in)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def public(module: str) -> Callable[[T], T]:
    """Give a class or function its public import path, which is what pickle records."""

    def rename(item: Any) -> Any:
        if not isinstance(item, type):  # a function's code knows its own file
            item.__module__ = module
            return item
        path = _PublicPath(module)
        path.defined_in = item.__module__
        first_line = vars(item).get("__firstlineno__")  # Python 3.13 drops it with the module
        item.__module__ = path
        if first_line is not None:
            type.__setattr__(item, "__firstlineno__", first_line)
        return item

    return rename


def saved(tag: str) -> Callable[[type[T]], type[T]]:
    """Register a private dataclass under a tag that never changes."""

    def register(cls: type[T]) -> type[T]:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


class Deferred:
    """A value that is worked out when it is first wanted. It is saved as that value."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work: Callable[[], Any] | None = work

    def __call__(self) -> Any:
        if (work := self._work) is not None:
            self._value, self._work = work(), None  # which frees whatever the work held
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        return {"_value": self(), "_work": None}


def dump_state(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes as arrays and built-in types, with the format's version."""
    return {**pack(state), _FORMAT_KEY: FORMAT}


def load_state(state: Any) -> Any:
    """Undo `dump_state`, for this format or an older one. A subclass's own state passes through."""
    if not isinstance(state, dict) or _FORMAT_KEY not in state:
        return unpack(state)
    state = dict(state)
    version = state.pop(_FORMAT_KEY)
    if version > FORMAT:
        raise _too_new(f"is in format {version}, and this version reads formats up to {FORMAT}")
    for older in range(version, FORMAT):
        state = MIGRATIONS[older](state)
    return unpack(state)


def pack(value: Any, in_record: bool = False) -> Any:
    """Replace records and pandas times by tagged dictionaries. A user's other values stay."""
    if type(value) is Deferred:
        value = value()
    if type(value) in _TAGS:
        content = {field.name: pack(getattr(value, field.name), True) for field in fields(value)}
        return {_TAG_KEY: _TAGS[type(value)], **content}
    if (tag := _pandas_tag(value)) is not None:
        return {_TAG_KEY: tag, **_pack_time(tag, value)}
    if in_record and isinstance(value, np.generic) and value.dtype.kind in "biufc":
        return value.item()
    return _map_items(partial(pack, in_record=in_record), value)


def unpack(value: Any) -> Any:
    """Undo `pack`."""
    value = _map_items(unpack, value)
    if type(value) is not dict or _TAG_KEY not in value:
        return value
    tag = value.pop(_TAG_KEY)
    if tag in _PANDAS_TIMES:
        return _unpack_time(tag, **value)
    if tag not in _CLASSES or not set(value) <= {field.name for field in fields(_CLASSES[tag])}:
        raise _too_new(f"holds a part, {tag!r}, that this version cannot read")
    return _CLASSES[tag](**value)


def _renamed(value: Any, tag: str, names: dict[str, str]) -> Any:
    """A packed value, with new names for some fields of one kind of record."""
    value = _map_items(partial(_renamed, tag=tag, names=names), value)
    is_record = type(value) is dict and value.get(_TAG_KEY) == tag
    return {names.get(key, key): item for key, item in value.items()} if is_record else value


def _map_items(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is np.ndarray and value.dtype == object:
        return np.fromiter(map(function, value.flat), object, value.size).reshape(value.shape)
    return value


def _pandas_tag(value: Any) -> str | None:
    tag = f"{str(type(value).__module__).partition('.')[0]}.{type(value).__name__}"
    return tag if tag in _PANDAS_TIMES else None


def _pack_time(tag: str, value: Any) -> dict[str, Any]:
    """A pandas time as a NumPy one, with its frequency or its zone's name or offset."""
    if tag == "pandas.Period":
        return {"time": value.start_time.to_numpy(), "frequency": value.freqstr}
    if (zone := getattr(value, "tzinfo", None)) is not None:
        zone = getattr(zone, "key", getattr(zone, "zone", value.utcoffset().total_seconds()))
    return {"time": value.to_numpy(), "zone": zone}


def _unpack_time(tag: str, time: Any, zone: Any = None, frequency: str | None = None) -> Any:
    try:
        import pandas
    except ImportError:  # the NumPy time means the same to every model
        return time
    if tag == "pandas.Timedelta":
        return pandas.Timedelta(time)
    if tag == "pandas.Period":
        return pandas.Timestamp(time).to_period(frequency)
    if isinstance(zone, float):
        zone = datetime.timezone(datetime.timedelta(seconds=zone))
    stamp = pandas.Timestamp(time)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _too_new(reason: str) -> ValueError:
    return ValueError(
        f"This model was saved by a newer splinesk: it {reason}. Upgrade splinesk to load it."
    )
