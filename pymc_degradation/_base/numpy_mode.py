"""Evaluate a PyTensor graph with NumPy.

For a graph that is run a few times on long arrays, this is as fast as compiled code and saves
the seconds that compiling takes. `pytensor.function` takes tens of milliseconds even with no
rewrites, computes both sides of every switch, and cannot be called from two threads.
"""

import threading

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.scalar as ps

from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.conditional import IfElse
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import general_toposort
from pytensor.graph.utils import MissingInputError
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.utils import import_func_from_string

# It returns an array for one output, and a list for several.
type ArrayFunction = Callable[..., Any]


def softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log1mexp(x: np.ndarray | float) -> np.ndarray:
    return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


# PyTensor loops over the elements in Python for scalar Ops that name no array function.
_ARRAY_FUNCTIONS: dict[type, ArrayFunction] = {
    ps.Softplus: softplus,
    ps.Log1mexp: log1mexp,
    ps.Second: lambda x, y: np.broadcast_arrays(x, y)[1],
    ps.Identity: np.asarray,
    ps.Cast: np.asarray,
    ps.Clip: np.clip,
    ps.Reciprocal: np.reciprocal,
    ps.Add: lambda *terms: reduce(np.add, terms),
    ps.Mul: lambda *factors: reduce(np.multiply, factors),
}
# Some Ops keep their inputs in a place that threads would share.
_PERFORMING = threading.RLock()
_imported = cache(import_func_from_string)


def _array_function(node: Apply) -> ArrayFunction | None:
    if not isinstance(node.op, Elemwise):
        return None
    kind, spec = type(node.op.scalar_op), node.op.nfunc_spec
    if kind in _ARRAY_FUNCTIONS:
        return _ARRAY_FUNCTIONS[kind]
    return _imported(spec[0]) if spec and spec[1] == len(node.inputs) else None


def is_vectorised(node: Apply) -> bool:
    """Say whether NumPy evaluates an elementwise node without a Python loop."""
    return _array_function(node) is not None


def shape_is_enough(node: Apply) -> bool:
    """Say whether a node takes nothing from its first input but a shape that is already known."""
    is_fill = isinstance(getattr(node.op, "scalar_op", None), ps.Second)
    return (is_fill or isinstance(node.op, Shape | Shape_i)) and None not in node.inputs[
        0
    ].type.shape


def _elementwise(function: ArrayFunction, node: Apply, *inputs: np.ndarray) -> list[np.ndarray]:
    dtype = node.outputs[0].dtype
    # NumPy would take the log of an int8 in half precision.
    if dtype.startswith("float") and all(x.dtype.kind != "f" for x in inputs):
        inputs = tuple(x.astype(dtype) for x in inputs)
    results = function(*inputs) if len(node.outputs) > 1 else [function(*inputs)]
    return [np.asarray(x, out.dtype) for x, out in zip(results, node.outputs, strict=True)]


def _perform(node: Apply, *inputs: object) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _alone(function: ArrayFunction, *inputs: object) -> list[Any]:
    with _PERFORMING:
        return function(*inputs)


def _node_function(node: Apply) -> Callable[..., list[Any]]:
    """Return the function from the values of a node's inputs to those of its outputs."""
    if function := _array_function(node):
        return partial(_elementwise, function, node)
    if isinstance(node.op, HasInnerGraph | IfElse):
        inputs = [x.type() for x in node.inputs]
        outputs = node.clone_with_new_inputs(inputs).outputs
        return partial(_alone, pytensor.function(inputs, outputs, mode=Mode("py", None)))
    node.op.prepare_node(node, None, None, "py")
    if getattr(node.op, "is_thread_safe", False):
        return partial(_perform, node)
    return partial(_alone, _perform, node)


class _Step(NamedTuple):
    """A node, on numbered values. Of a switch, each side that `suffices` can be taken alone."""

    function: Callable[..., list[Any]]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    suffices: tuple[bool, bool] | None


def _sides_that_suffice(node: Apply) -> tuple[bool, bool] | None:
    """Say of a switch whether each side and the condition give the result's type by themselves."""
    if _array_function(node) is not np.where:
        return None
    (condition, *sides), [out] = node.inputs, node.outputs
    first, second = (
        side.dtype == out.dtype
        and np.array_equal(
            np.logical_and(condition.type.broadcastable, side.type.broadcastable),
            out.type.broadcastable,
        )
        for side in sides
    )
    return first, second


class _Program:
    def __init__(self, inputs: list[Variable], outputs: list[Variable], single: bool) -> None:
        self._graph = inputs, outputs, single
        self._steps: dict[int, _Step] = {}
        self._leaves: dict[int, Variable] = {}
        self._numbers: dict[Hashable, int] = {x: i for i, x in enumerate(inputs)}
        for x in general_toposort(outputs, self._needs):
            if x not in self._numbers and x.owner is not None:
                self._add(x.owner)
        self._outputs = list(map(self._number, outputs))
        steps = {step.outputs: step for step in self._steps.values()}.values()
        self._uses = Counter([*self._outputs, *(i for step in steps for i in step.inputs)])
        del self._numbers

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self._graph

    def _needs(self, x: Variable) -> list[Variable]:
        if x.owner is None or x in self._numbers:
            return []
        return x.owner.inputs[1:] if shape_is_enough(x.owner) else x.owner.inputs

    def _fresh(self) -> int:
        return len(self._graph[0]) + len(self._steps) + len(self._leaves)

    def _number(self, x: Variable) -> int:
        if x not in self._numbers:
            if not isinstance(x, Constant | SharedVariable):
                raise MissingInputError(f"The graph needs a value for {x}.", variable=x)
            is_number = isinstance(x, Constant) and getattr(x.data, "size", 0) == 1
            key = (x.type, x.data.tobytes()) if is_number else x
            self._numbers[x] = self._numbers.setdefault(key, self._fresh())
            self._leaves[self._numbers[x]] = x
        return self._numbers[x]

    def _add(self, node: Apply) -> None:
        """Give a node's outputs numbers. Nodes that do the same to the same values share them."""
        needs = list(node.inputs)
        if shape_is_enough(node):
            kind = needs[0].type
            needs[0] = Constant(kind, np.broadcast_to(np.zeros((), kind.dtype), kind.shape))
        inputs = tuple(map(self._number, needs))
        first = self._numbers.setdefault((node.op, inputs), self._fresh())
        outputs = tuple(range(first, first + len(node.outputs)))
        if first not in self._steps:
            step = _Step(_node_function(node), inputs, outputs, _sides_that_suffice(node))
            self._steps |= dict.fromkeys(outputs, step)
        for x, number in zip(node.outputs, outputs, strict=True):
            self._numbers.setdefault(x, number)

    def __call__(self, *arguments: object) -> Any:
        inputs, _, single = self._graph
        values = {
            i: x.data if isinstance(x, Constant) else x.get_value(borrow=True)
            for i, x in self._leaves.items()
        }
        for i, (x, given) in enumerate(zip(inputs, arguments, strict=True)):
            values[i] = x.type.filter(given, strict=False)
        with np.errstate(all="ignore"):
            self._compute(values)
        results = [values[i] for i in self._outputs]
        results = [x.copy() if isinstance(x, np.ndarray) else x for x in results]
        return results[0] if single else results

    def _compute(self, values: dict[int, Any]) -> None:
        """Fill in the outputs, and drop every other value after its last use."""
        wanted, uses, done = list(self._outputs), dict(self._uses), set(values)
        while wanted:
            if wanted[-1] in done:
                wanted.pop()
                continue
            step = self._steps[wanted[-1]]
            function, needs = _plan(step, values)
            if missing := [i for i in needs if i not in done]:
                wanted += reversed(missing)
                continue
            values.update(zip(step.outputs, function(*[values[i] for i in needs]), strict=True))
            done.update(step.outputs)
            for i in step.inputs:
                uses[i] -= 1
                if not uses[i]:
                    values.pop(i, None)


def _one_side(condition: np.ndarray, side: np.ndarray) -> list[np.ndarray]:
    return [side if side.shape == condition.shape else np.broadcast_arrays(condition, side)[1]]


def _plan(step: _Step, values: dict[int, Any]) -> tuple[Callable[..., list[Any]], tuple[int, ...]]:
    """Return a step's function and what it needs. A switch needs its condition before all else."""
    if step.suffices is not None:
        condition, first, second = step.inputs
        if condition not in values:
            return step.function, (condition,)
        if step.suffices[0] and values[condition].all():
            return _one_side, (condition, first)
        if step.suffices[1] and not values[condition].any():
            return _one_side, (condition, second)
    return step.function, step.inputs


def numpy_function(
    inputs: Sequence[Variable], outputs: Variable | Sequence[Variable]
) -> ArrayFunction:
    """Return a function that evaluates the graph as it is written, with no rewrites."""
    if isinstance(outputs, Variable):
        return _Program(list(inputs), [outputs], single=True)
    return _Program(list(inputs), list(outputs), single=False)
