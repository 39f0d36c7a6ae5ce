"""Write a rewritten graph as the statements of a Numba function.

PyTensor's linker compiles a function of its own for every node, down to each product in a fused
formula, and that is most of a first fit's wait. Here every Op still runs PyTensor's code, but
nodes that are alike share it, a fused formula stands in line as a loop, and a tensor of one number
is that number.
"""

import itertools

from collections.abc import Hashable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt

from numba.extending import intrinsic
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_typify
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All, Sum
from pytensor.tensor.shape import Shape_i

from pymc_degradation.special._internal import define

# Options for a function that only compiled code calls.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_FUNCTIONS: dict[Hashable, Any] = {}

# By NumPy's name for it and the type of its result, a function that Python has a sign for.
_SIGNS = {
    ("add", "float64"): " + ",
    ("subtract", "float64"): " - ",
    ("multiply", "float64"): " * ",
    ("true_divide", "float64"): " / ",
    ("less", "bool"): " < ",
    ("less_equal", "bool"): " <= ",
    ("equal", "bool"): " == ",
    ("not_equal", "bool"): " != ",
    ("greater_equal", "bool"): " >= ",
    ("greater", "bool"): " > ",
    ("bitwise_and", "bool"): " & ",
    ("bitwise_or", "bool"): " | ",
}


@intrinsic
def _where(context: Any, condition: Any, x: Any, y: Any) -> Any:
    """Choose between two floats without a branch."""
    signature = numba.float64(numba.boolean, numba.float64, numba.float64)
    return signature, lambda _, builder, __, args: builder.select(*args)


@numba.njit(**INNER)
def _require(holds: bool) -> None:
    if not holds:
        raise ValueError


def is_number(x: Variable) -> bool:
    """Say whether the statements hold a variable as a plain number."""
    if isinstance(x.type, pt.TensorType):
        return all(x.type.broadcastable)
    return isinstance(x.type, ps.ScalarType)


def numpy_type(x: Variable) -> str:
    return "np.bool_" if x.type.dtype == "bool" else f"np.{x.type.dtype}"


def _is_of_whole_vector(node: Apply) -> bool:
    [x], [total] = node.inputs, node.outputs
    is_plain = x.dtype == total.dtype == ("float64" if isinstance(node.op, Sum) else "bool")
    return is_plain and x.broadcastable == (False,) and total.ndim == 0


def _function_of(node: Apply) -> Any:
    """Return PyTensor's Numba function for a node, or the one in hand that does the same."""
    function, key = numba_funcify_and_cache_key(node.op, node=node)
    if key is None:
        return function
    types = tuple(x.type for x in (*node.inputs, *node.outputs))
    return _FUNCTIONS.setdefault((key, types, pytensor.config.numba__fastmath), function)


class Statements:
    """Lines of source, and the functions and constants that they refer to by name."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.names: dict[str, Any] = {"np": np, "require": _require, "where": _where}
        self._numbers, self._depth = itertools.count(), 1

    def add(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    def assign(self, expression: str, count: int = 1) -> list[str]:
        names = [f"v{next(self._numbers)}" for _ in range(count)]
        self.add(f"{', '.join(names)} = {expression}")
        return names

    def graph(
        self, inputs: Sequence[Variable], given: Sequence[str], outputs: Sequence[Variable]
    ) -> list[str]:
        """Write what computes `outputs` from the names `given`, and return their names."""
        known = dict(zip(inputs, given, strict=True))

        def name_of(x: Variable) -> str:
            return self._constant(x) if isinstance(x, Constant) else known[x]

        for node in toposort(outputs, blockers=inputs):
            results = self._node(node, list(map(name_of, node.inputs)))
            known |= zip(node.outputs, results, strict=True)
        return list(map(name_of, outputs))

    def function(self, arguments: Sequence[str], results: Sequence[str]) -> Any:
        """Return the statements as a Numba function."""
        head, foot = f"def statements({', '.join(arguments)}):", f"    return {', '.join(results)}"
        source = "\n".join([head, *self.lines, foot])
        return numba.njit(define(source, "statements", **self.names), error_model="numpy", **INNER)

    def _global(self, value: object) -> str:
        name = f"g{next(self._numbers)}"
        self.names[name] = value
        return name

    def _constant(self, x: Constant) -> str:
        if is_number(x):
            return self._global(np.asarray(x.data, x.type.dtype).ravel()[0])
        return self._global(numba_typify(x.data))

    def _node(self, node: Apply, arguments: list[str]) -> list[str]:
        op, on_number = node.op, all(map(is_number, node.inputs))
        if on_number and isinstance(op, DimShuffle | ScalarFromTensor | TensorFromScalar):
            return arguments
        if on_number and isinstance(op, CheckAndRaise):
            self._require(arguments[1:])
            return arguments[:1]
        if isinstance(op, Shape_i):
            return self.assign("1" if on_number else f"{arguments[0]}.shape[{op.i}]")
        if isinstance(op, MakeVector):
            return [self._array(node.outputs[0], arguments)]
        if isinstance(op, Sum | All) and _is_of_whole_vector(node):
            return self._total(node, arguments[0])
        if isinstance(op, ps.Composite):
            return self.graph(op.inputs, arguments, op.outputs)
        if isinstance(op, ps.ScalarOp):
            kind = getattr(op, "nfunc_spec", [None])[0], node.outputs[0].dtype
            if kind in _SIGNS:
                return self.assign(_SIGNS[kind].join(arguments))
            if kind == ("where", "float64") and node.inputs[0].dtype == "bool":
                return self.assign(f"where({', '.join(arguments)})")
        if isinstance(op, Elemwise):
            scalars = (ps.get_scalar_type(x.type.dtype)() for x in node.inputs)
            formula = op.scalar_op.make_node(*scalars)
            if on_number:
                return self._node(formula, arguments)
            return self._loop(node, formula, arguments)
        return self._call(node, arguments)

    def _require(self, conditions: Sequence[str]) -> None:
        self.add(f"require({' & '.join(f'bool({x})' for x in conditions)})")

    def _array(self, x: Variable, numbers: list[str]) -> str:
        [array] = self.assign(f"np.empty({x.type.shape}, {numpy_type(x)})")
        for place, number in zip(np.ndindex(x.type.shape), numbers, strict=True):
            self.add(f"{array}[{place}] = {number}")
        return array

    def _total(self, node: Apply, vector: str) -> list[str]:
        start, sign = (0, "+") if isinstance(node.op, Sum) else (1, "&")
        [total] = self.assign(f"{numpy_type(node.outputs[0])}({start})")
        self.add(f"for {total}_i in range(len({vector})):")
        self.add(f"    {total} {sign}= {vector}[{total}_i]")
        return [total]

    def _call(self, node: Apply, arguments: list[str]) -> list[str]:
        """Call PyTensor's function, which takes and gives an array for every tensor."""

        def needs_array(x: Variable) -> bool:
            return is_number(x) and isinstance(x.type, pt.TensorType)

        given = [
            self._array(x, [name]) if needs_array(x) else name
            for x, name in zip(node.inputs, arguments, strict=True)
        ]
        call = f"{self._global(_function_of(node))}({', '.join(given)})"
        results = zip(node.outputs, self.assign(call, len(node.outputs)), strict=True)
        return [self.assign(f"{name}.item()")[0] if needs_array(x) else name for x, name in results]

    def _loop(self, node: Apply, formula: Apply, arguments: list[str]) -> list[str]:
        inputs, axes = list(zip(node.inputs, arguments, strict=True)), range(node.outputs[0].ndim)
        lengths, indices = [], []
        for axis in axes:
            found = [f"{name}.shape[{axis}]" for x, name in inputs if not x.broadcastable[axis]]
            length, *others = list(dict.fromkeys(found)) or ["1"]
            if others:
                self._require([f"{other} == {length}" for other in others])
            lengths.append(length)
            indices.append(f"i{next(self._numbers)}")
        shape = f"({', '.join(lengths)},)"
        arrays = [self.assign(f"np.empty({shape}, {numpy_type(x)})")[0] for x in node.outputs]
        for index, length in zip(indices, lengths, strict=True):
            self.add(f"for {index} in range({length}):")
            self._depth += 1

        def entry(x: Variable, name: str) -> str:
            place = ("0" if x.broadcastable[axis] else indices[axis] for axis in axes)
            return f"{name}[{', '.join(place)}]"

        entries = [name if is_number(x) else self.assign(entry(x, name))[0] for x, name in inputs]
        for x, array, value in zip(node.outputs, arrays, self._node(formula, entries), strict=True):
            self.add(f"{entry(x, array)} = {value}")
        self._depth -= len(axes)
        return arrays
