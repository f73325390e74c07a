"""The graph's inputs: what `Field.encode` does to each column, and the rows that it refuses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splinesk.data.schema import GAP, OTHERS, Field
from splinesk.exceptions import warn
from splinesk.export.onnx_graph.graph import Graph, Unexportable, Value
from splinesk.export.onnx_graph.pieces import count_up_to
from splinesk.export.subject import level_texts


class Inputs:
    """A column becomes an input when it is first asked for."""

    def __init__(self, graph: Graph, fields: Sequence[Field], names: Sequence[str]) -> None:
        self.graph, self.fields, self.names = graph, fields, names
        self._used: dict[int, Value] = {}
        self._must_be_finite: list[Value] = []

    def __getitem__(self, column: int) -> Value:
        """A number, or the index of a level. An unseen level comes after the last."""
        if column not in self._used:
            field, x = self.fields[column], Value(self.graph, _text(self.names[column]))
            if _takes_text(field):
                self._used[column] = self._text_levels(field, x)
            else:
                if field.kind != "unused":
                    self._must_be_finite.append(
                        x.equals(x).where(x, 0.0) if field.takes_gaps else x
                    )
                self._used[column] = _number_levels(field, x) if field.kind == "category" else x
        return self._used[column]

    def zeros(self) -> Value:
        """Of shape (n, 1). A model that uses no column still needs one, to count the rows."""
        read = (j for j, field in enumerate(self.fields) if field.kind != "unused")
        column = next(iter(self._used), next(read, 0))
        x = self[column]
        if self.fields[column].kind == "category":
            return (x * 0).look_up(np.zeros((1, 1)))
        return (x > np.inf).as_float()

    def require(self, condition: Value) -> None:
        self._must_be_finite.append(condition.where(0.0, np.nan))

    def checked(self, values: Value) -> Value:
        """The values, with NaN in each row that `predict` would refuse."""
        if not self._must_be_finite:
            return values
        columns = self.graph.beside(self._must_be_finite)
        return values + (columns * 0.0).sum()

    def types(self) -> dict[str, str]:
        """The ONNX type of each input, in the order of X."""
        return {
            self.names[j]: "STRING" if _takes_text(self.fields[j]) else "DOUBLE"
            for j in sorted(self._used)
        }

    def descriptions(self) -> list[dict[str, Any]]:
        """What a program that feeds the graph must know."""
        found = []
        for j in sorted(self._used):
            field = self.fields[j]
            own = {"name": self.names[j], "position": j, "kind": field.kind}
            own["takes_gaps"] = field.takes_gaps
            if field.kind == "category":
                own["levels"] = level_texts(field) if _takes_text(field) else list(field.levels)
            found.append(own)
        return found

    def _text_levels(self, field: Field, x: Value) -> Value:
        codes = {_text(text): code for code, text in enumerate(level_texts(field))}
        if field.takes_gaps and "" in codes:
            warn(
                f"The empty string is a level of column {field.name!r}, so it cannot stand for a "
                f"gap there. Give the graph {GAP!r} for a gap in that column.",
            )
        elif field.takes_gaps:
            codes[""] = codes.get(GAP, _unseen(field))
        elif "" not in codes:
            self.require(_encode(x, {"": 1}, 0) < 1)
        return _encode(x, codes, _unseen(field)).flat()


def _encode(x: Value, codes: dict[str, int], default: int) -> Value:
    return x.op(
        "LabelEncoder",
        domain="ai.onnx.ml",
        keys_strings=list(codes),
        values_int64s=list(codes.values()),
        default_int64=default,
    )


def _number_levels(field: Field, x: Value) -> Value:
    """By a search, since LabelEncoder would round the keys to float32."""
    pairs = sorted(
        (float(v), code) for code, v in enumerate(field.levels) if not isinstance(v, str)
    )
    levels, codes = map(np.array, zip(*pairs))
    gap = field.levels.index(GAP) if GAP in field.levels else _unseen(field)
    nearest = count_up_to(x, levels[1:])
    other = x.equals(x).where(_unseen(field), gap)
    return (
        x.equals(nearest.look_up(levels[:, None]))
        .where(nearest.look_up(codes[:, None]), other)
        .flat()
    )


def _unseen(field: Field) -> int:
    return len(set(field.levels)) - 1 if field.pools_others else len(field.levels)


def _takes_text(field: Field) -> bool:
    """Whether it is a factor with a level that a finite float64 cannot stand for."""
    if field.kind != "category":
        return False
    own = [level for level in field.levels if level not in (GAP, OTHERS)]
    is_odd = any(isinstance(level, str) or abs(level) == np.inf for level in own)
    return is_odd or field.has_large_integers or not own


def _text(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise Unexportable(f"{text!a} is not valid Unicode. Rename it, and fit again.") from None
    return text
