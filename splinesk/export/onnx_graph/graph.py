"""Builds an ONNX graph from arithmetic on `Value`s. Only this module imports onnx."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from hashlib import sha256
from importlib import import_module
from operator import add
from sys import modules
from typing import Any

import numpy as np

from splinesk._arrays import Array

# Those of ONNX 1.8. ONNX Runtime long had no Cos, Erf or Floor for float64, so none is used.
_IR_VERSION, _OPSETS = 7, {"": 13, "ai.onnx.ml": 2}
_MOST_BYTES = 2**31 - 2**24  # of constants; protobuf cannot write a message of 2 GiB


class Unexportable(Exception):
    """A part of a model that has no ONNX form. The message names it."""


@dataclass(frozen=True, eq=False)
class Value:
    """A tensor with a row for each row of X. Numbers have two axes, and indices have one."""

    graph: "Graph"
    name: str

    __array_ufunc__ = None  # so that an array on the left defers to the methods below

    def op(self, kind: str, *others: Any, **attributes: Any) -> "Value":
        return self.graph.node(kind, self, *others, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.op("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.op("Sub", other)

    def __rsub__(self, other: Any) -> "Value":
        return self.graph.node("Sub", other, self)

    def __mul__(self, other: Any) -> "Value":
        return self.op("Mul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Value":
        return self.op("Div", other)

    def __neg__(self) -> "Value":
        return self.op("Neg")

    def __abs__(self) -> "Value":
        return self.op("Abs")

    def __pow__(self, power: float) -> "Value":
        return self if power == 1 else self.op("Pow", float(power))

    def __mod__(self, period: float) -> "Value":
        rest = self.op("Mod", float(period), fmod=1)
        return (rest < 0.0).where(rest + float(period), rest)

    def __matmul__(self, matrix: Array) -> "Value":
        return self.op("MatMul", np.asarray(matrix, float))

    def __lt__(self, other: Any) -> "Value":
        return self.op("Less", other)

    def __gt__(self, other: Any) -> "Value":
        return self.op("Greater", other)

    def __ge__(self, other: Any) -> "Value":
        return self.op("GreaterOrEqual", other)

    def __and__(self, other: Any) -> "Value":
        return self.op("And", other)

    def __or__(self, other: Any) -> "Value":
        return self.op("Or", other)

    def __xor__(self, other: Any) -> "Value":
        return self.op("Xor", other)

    def __invert__(self) -> "Value":
        return self.op("Not")

    def equals(self, other: Any) -> "Value":
        return self.op("Equal", other)

    def where(self, if_true: Any, if_false: Any) -> "Value":
        return self.op("Where", if_true, if_false)

    def exp(self) -> "Value":
        return self.op("Exp")

    def log(self) -> "Value":
        return self.op("Log")

    def sin(self) -> "Value":
        return self.op("Sin")

    def cos(self) -> "Value":
        return (self + np.pi / 2).sin()

    def at_least(self, low: float) -> "Value":
        return self.op("Max", float(low))

    def clip(self, low: float, high: float) -> "Value":
        return self.at_least(low).op("Min", float(high))

    def as_float(self) -> "Value":
        return self.op("Cast", to=self.graph.onnx.TensorProto.DOUBLE)

    def as_integer(self) -> "Value":
        return self.op("Cast", to=self.graph.onnx.TensorProto.INT64)

    def sum(self, axis: int = 1, keepdims: bool = True) -> "Value":
        return self.op("ReduceSum", np.array([axis]), keepdims=int(keepdims))

    def flat(self) -> "Value":
        """From shape (n, 1) to (n,)."""
        return self.op("Squeeze", np.array([1]))

    def columns(self, index: Any) -> "Value":
        return self.op("Gather", np.asarray(index, np.int64), axis=1)

    def look_up(self, table: Array) -> "Value":
        """The entries of a table's first axis at these indices."""
        return self.graph.node("Gather", self.graph.constant(table), self)

    def polynomial(self, coef: Any) -> "Value":
        """By Horner's rule. The coefficients rise in power, and may be `Value`s."""
        total = coef[-1] if len(coef) > 1 else self * 0.0 + coef[0]
        for each in coef[-2::-1]:
            total = self * total + each if isinstance(each, Value) or each else self * total
        return total


def total(values: Sequence[Value]) -> Value:
    return reduce(add, values)


class Graph:
    """Nodes and constants, each made once however often it is asked for."""

    def __init__(self, reserved: Collection[str]) -> None:
        self.onnx = _import_onnx()
        self._prefix = "_"  # of every name made here, and of none that is reserved
        while any(name.startswith(self._prefix) for name in reserved):
            self._prefix += "_"
        self._made: dict[Any, Value] = {}
        self._nodes: list[Any] = []
        self._constants: dict[str, Array] = {}

    def constant(self, array: Any) -> Value:
        array = np.asarray(array)
        array = np.asarray(array, {"f": np.float64, "b": bool}.get(array.dtype.kind, np.int64), "C")
        key = array.dtype.kind, array.shape, sha256(array.tobytes()).digest()
        if key not in self._made:
            self._constants[self._new(key).name] = array
        return self._made[key]

    def node(self, kind: str, *operands: Any, domain: str = "", **attributes: Any) -> Value:
        names = [self._operand(each).name for each in operands]
        key = kind, *names, repr(attributes)
        if key not in self._made:
            outputs, make = [self._new(key).name], self.onnx.helper.make_node
            self._nodes.append(make(kind, names, outputs, domain=domain, **attributes))
        return self._made[key]

    def beside(self, values: Sequence[Value]) -> Value:
        return values[0] if len(values) == 1 else self.node("Concat", *values, axis=1)

    def finish(
        self,
        name: str,
        inputs: dict[str, str],
        output: tuple[str, Value],
        shape: list[Any],
        metadata: dict[str, str],
    ) -> Any:
        """The model, with only what its output needs. `inputs` gives each one's ONNX type."""
        helper, types = self.onnx.helper, self.onnx.TensorProto
        nodes, needed = [], {output[0]}
        for node in [
            helper.make_node("Identity", [output[1].name], [output[0]]),
            *self._nodes[::-1],
        ]:
            if node.output[0] in needed:
                nodes.append(node)
                needed.update(node.input)
        constants = {key: array for key, array in self._constants.items() if key in needed}
        if (size := sum(array.nbytes for array in constants.values())) > _MOST_BYTES:
            raise ValueError(
                f"This {name} would take {size / 2**30:.1f} GiB, and an ONNX file holds less than "
                "2. Fit it with an integer n_basis."
            )
        graph = helper.make_graph(
            nodes[::-1],
            name,
            [
                helper.make_tensor_value_info(k, getattr(types, t), ["n", 1])
                for k, t in inputs.items()
            ],
            [helper.make_tensor_value_info(output[0], types.DOUBLE, shape)],
            [self.onnx.numpy_helper.from_array(array, key) for key, array in constants.items()],
        )
        domains = sorted({node.domain for node in nodes})
        model = helper.make_model(
            graph,
            ir_version=_IR_VERSION,
            opset_imports=[helper.make_opsetid(domain, _OPSETS[domain]) for domain in domains],
            producer_name="splinesk",
            producer_version=modules["splinesk"].__version__,
        )
        helper.set_model_props(model, metadata)
        return model

    def _new(self, key: Any) -> Value:
        return self._made.setdefault(key, Value(self, f"{self._prefix}{len(self._made)}"))

    def _operand(self, operand: Any) -> Value:
        if isinstance(operand, Value):
            return operand
        # ONNX Runtime folds a scalar into a matrix product as a float32, but not a 1 x 1 matrix.
        is_float = np.asarray(operand).dtype.kind == "f"
        return self.constant(np.atleast_2d(operand) if is_float else operand)


def _import_onnx() -> Any:
    try:
        return import_module("onnx")
    except ImportError as error:
        raise ImportError(
            "to_onnx needs the onnx package. Install the onnx extra, or pip install onnx."
        ) from error
