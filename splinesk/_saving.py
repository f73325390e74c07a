"""The saved format: private records become tagged dictionaries, so their modules can move.

A record's tag and field names are the format. A new field needs a default. Any other change
needs a higher `FORMAT` and an entry in `MIGRATIONS`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

FORMAT = 1
# MIGRATIONS[k] turns the packed state of format k into that of format k + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

_FORMAT_KEY = "_splinesk_format"
_TAG_KEY = "__splinesk__"
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def public(module: str) -> Callable[[T], T]:
    """Give a class or function its public import path, which is what pickle records."""

    def rename(item: T) -> T:
        item.__module__ = module
        return item

    return rename


def saved(tag: str) -> Callable[[type[T]], type[T]]:
    """Register a private dataclass under a tag that never changes."""

    def register(cls: type[T]) -> type[T]:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def dump_state(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes as arrays and built-in types, with the format's version."""
    return {**_pack(state), _FORMAT_KEY: FORMAT}


def load_state(state: dict[str, Any]) -> dict[str, Any]:
    """Undo `dump_state`, for this format or an older one."""
    state = dict(state)
    version = state.pop(_FORMAT_KEY)
    if version > FORMAT:
        raise _too_new(f"is in format {version}, and this version reads formats up to {FORMAT}")
    for older in range(version, FORMAT):
        state = MIGRATIONS[older](state)
    return _unpack(state)


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        content = {field.name: _pack(getattr(value, field.name)) for field in fields(value)}
        return {_TAG_KEY: _TAGS[type(value)], **content}
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return _map_items(_pack, value)


def _unpack(value: Any) -> Any:
    value = _map_items(_unpack, value)
    if type(value) is not dict or _TAG_KEY not in value:
        return value
    tag = value.pop(_TAG_KEY)
    if tag not in _CLASSES or not set(value) <= {field.name for field in fields(_CLASSES[tag])}:
        raise _too_new(f"holds a part, {tag!r}, that this version cannot read")
    return _CLASSES[tag](**value)


def _map_items(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    return value


def _too_new(reason: str) -> ValueError:
    return ValueError(
        f"This model was saved by a newer splinesk: it {reason}. Upgrade splinesk to load it."
    )
