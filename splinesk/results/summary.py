"""A model's summary, as text and as HTML."""

import math
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any
from unicodedata import combining, east_asian_width

from splinesk._checks import printable
from splinesk._saving import public

_LEAST_PVALUE = 1e-16


@public("splinesk")
@dataclass(frozen=True, repr=False)
class Summary:
    """What `summary()` returns. It prints as text, and shows as tables in a notebook.

    Attributes
    ----------
    title : str
    facts : dict
        The figures of the fit as a whole.
    tables : dict of dict of list
        Each table maps its column headings to columns, ready for `pandas.DataFrame`.
    notes : tuple of str
        Whatever is off, in words.
    footnotes : tuple of str
        How to read the tables.
    """

    title: str
    facts: dict[str, Any]
    tables: dict[str, dict[str, list[Any]]]
    notes: tuple[str, ...]
    footnotes: tuple[str, ...] = ()

    def to_frames(self) -> dict[str, Any]:
        """Each of `tables` as a pandas data frame, with its first column as the index."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_frames needs pandas: pip install pandas. Without it, read `tables`, whose "
                "dictionaries polars takes as they are."
            ) from error
        return {k: pandas.DataFrame(t).set_index(next(iter(t))) for k, t in self.tables.items()}

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{_align(self._fact_rows())}"]
        parts += [textwrap.fill(f"Note: {printable(note)}", 88) for note in self.notes]
        parts += [f"{printable(name)}\n{_align(_rows(t))}" for name, t in self.tables.items()]
        parts += [textwrap.fill(printable(text), 88) for text in self.footnotes]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [_html_table(self.title, self._fact_rows(), has_header=False)]
        parts += [f"<p><b>Note:</b> {_html(note)}</p>" for note in self.notes]
        parts += [_html_table(name, _rows(table), True) for name, table in self.tables.items()]
        parts += [f"<p>{_html(text)}</p>" for text in self.footnotes]
        # These classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _fact_rows(self) -> list[list[str]]:
        return [[printable(name), _format(value)] for name, value in self.facts.items()]


def _format(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_format, value))
    return printable(str(value))


def _rows(table: dict[str, list[Any]]) -> list[list[str]]:
    columns = (map(_format_pvalue if k == "p-value" else _format, v) for k, v in table.items())
    return [list(map(_format, table)), *map(list, zip(*columns))]


def _format_pvalue(value: float) -> str:
    """Far tails depend on assumptions that no data can check, so they get no digits."""
    if math.isnan(value):
        return "-"
    return f"{value:.3g}" if value >= _LEAST_PVALUE else f"< {_LEAST_PVALUE:g}"


def _align(rows: list[list[str]]) -> str:
    widths = [max(map(_width, column)) for column in zip(*rows)]
    lines = []
    for row in rows:
        first, *others = (" " * (width - _width(text)) for text, width in zip(row, widths))
        lines.append("  ".join(["", row[0] + first, *map(str.__add__, others, row[1:])]))
    return "\n".join(lines)


def _width(text: str) -> int:
    """In a terminal, where an accent takes no room and a Chinese character takes double."""
    if text.isascii():
        return len(text)
    return sum(1 + (east_asian_width(x) in "WF") for x in text if not combining(x))


def _html(text: str) -> str:
    return escape(printable(text))


def _html_table(caption: str, rows: list[list[str]], has_header: bool) -> str:
    def cell(text: str, i: int, j: int) -> str:
        tag = "th" if j == 0 or (has_header and i == 0) else "td"
        return f'<{tag} style="text-align:{"right" if j else "left"}">{escape(text)}</{tag}>'

    lines = ("".join(cell(text, i, j) for j, text in enumerate(row)) for i, row in enumerate(rows))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption><b>{_html(caption)}</b></caption>{body}</table>"
