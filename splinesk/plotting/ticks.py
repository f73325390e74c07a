"""Ticks that read as levels, dates, ratios or probabilities."""

from math import ceil
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.plotting import canvas
from splinesk.plotting.scale import Scale

MOST_LEVELS = 30  # whose names fit along a panel
_ACROSS = 40  # characters that fit side by side along a panel
_LONGEST = 28  # characters in a line of a slanted name
_MOST_TICKS = 6  # side by side
_MINUS = "\N{MINUS SIGN}"


def label(axis: Any, scale: Scale) -> None:
    """Name an axis, and make its ticks read as dates or levels."""
    axis.set_label_text(canvas.plain(scale.name))
    if scale.levels:
        _levels(axis, scale.levels)
    elif scale.is_date:
        dates = canvas.matplotlib("dates")
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        cyclic = scale.date_format and dates.DateFormatter(scale.date_format)
        axis.set_major_formatter(cyclic or dates.ConciseDateFormatter(locator))
    elif scale.knee is not None:
        _long_tail(axis, scale.name, scale.knee)
    elif axis.get_scale() == "linear":
        numbers(axis)


def _long_tail(axis: Any, name: str, knee: float) -> None:
    """A log scale that turns linear near zero, so that zeros have a place."""
    axis.set_label_text(canvas.plain(f"{name} (log scale)"))
    axis.axes.set_xscale("asinh", linear_width=knee)
    low, high = axis.get_data_interval()
    values = round_ratios(max(low, knee), high, _MOST_TICKS - 1)
    _fix(axis, np.r_[[0.0] * int(low == 0), values])


def numbers(axis: Any) -> None:
    """Round numbers for the present limits, written in full: a longitude is not -93.6 plus 0.02."""
    ticker = canvas.matplotlib("ticker")
    locator = ticker.MaxNLocator(9, steps=[1, 2, 5, 10], min_n_ticks=2)
    if axis.axis_name == "x":
        low, high = axis.get_view_interval()
        longest = _labels(locator, low, high)[1]
        locator.set_params(nbins=int(np.clip(_ACROSS // (longest + 3), 3, 8)), min_n_ticks=3)
        count, longest = _labels(locator, low, high)
        if count * (longest + 1) > _ACROSS:  # a third tick brings more, and they would touch
            locator.set_params(min_n_ticks=2)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def _labels(locator: Any, low: float, high: float) -> tuple[int, int]:
    """How many ticks are in view, and the characters in the longest."""
    values = [x for x in locator.tick_values(low, high) if low <= x <= high]
    lengths = [len(f"{x:.10g}") for x in values if abs(x) > 1e-9 * (high - low)]
    return len(values), max(lengths, default=1)


def _levels(axis: Any, levels: tuple[str, ...]) -> None:
    step = 1 if len(levels) <= MOST_LEVELS else ceil(len(levels) / 10)
    names = levels[::step]
    room = _ACROSS // len(names) - 1
    longest = max(map(len, names))
    word = max(len(word) for name in names for word in name.split() or [""])
    style: dict[str, Any] = {}
    if word <= room and longest <= 3 * room:
        texts = [canvas.plain(name, max(room, 1)) for name in names]
    else:
        lines = 2 if len(names) <= 8 else 1
        short = [_shortened(name, lines * _LONGEST - 4 * (lines - 1)) for name in names]
        is_clear = len(set(short)) == len(set(names))
        width = _LONGEST if lines > 1 else longest
        texts = [canvas.plain(name, width) for name in (short if is_clear else names)]
        angle = 35 if len(names) <= 10 else 60 if len(names) <= 18 else 90
        style = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
        style["va"] = "center" if angle == 90 else "top"
        style["size"] = "small" if len(names) <= 18 else "x-small"
    axis.set_ticks(range(0, len(levels), step), texts, **style)


def _shortened(name: str, length: int) -> str:
    """Names that share a start often differ at the end, so the middle goes."""
    tail = length // 3
    return name if len(name) <= length else f"{name[: length - tail - 1]}…{name[-tail:]}"


def figures(values: Array, size: float = 0) -> list[str]:
    """Numbers rounded alike: to three digits of `size`, or of the largest of them."""
    size = size or np.abs(values).max() or 1
    if not 1e-4 <= size < 1e9:
        return [f"{value:.3g}".replace("-", _MINUS) for value in values]
    places = max(2 - int(np.floor(np.log10(size))), 0)
    return [f"{value:,.{places}f}".replace("-", _MINUS) for value in values]


def round_ratios(low: float, high: float, most: int = _MOST_TICKS + 2) -> Array:
    """A few round numbers from `low` to `high` that are about evenly spaced in their logs."""
    if high / low < 3:
        ticks = canvas.matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 5, 10])
        values = ticks.tick_values(low, high)
        return values[(low <= values) & (values <= high)]
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3):
        values = np.outer(10**powers, steps).ravel()
        if len(values := values[(low <= values) & (values <= high)]) <= most:
            return values
    values = 10 ** powers[powers % ceil(len(powers) / most) == 0]
    return values[(low <= values) & (values <= high)]


def ratios(axis: Any) -> None:
    """Plain numbers along a log axis whose limits are settled."""
    low, high = axis.get_view_interval()
    _fix(axis, round_ratios(low, high, _MOST_TICKS + 2 * (axis.axis_name == "y")))


def probabilities(axis: Any) -> None:
    """Plain numbers along a logit axis whose limits are settled."""
    low, high = axis.get_view_interval()
    for stride in range(1, 9):
        tail = 10.0 ** -np.arange(1, 16, stride)
        values = np.r_[tail[::-1], 0.5, 1 - tail]
        if len(values := values[(low <= values) & (values <= high)]) <= _MOST_TICKS:
            break
    _fix(axis, values)


def _fix(axis: Any, values: Array) -> None:
    texts = [f"1 {_MINUS} {1 - v:.0e}" if 0 < 1 - v < 5e-6 else f"{v:g}" for v in values]
    axis.set_ticks(values, texts)
    axis.set_minor_locator(canvas.matplotlib("ticker").NullLocator())
