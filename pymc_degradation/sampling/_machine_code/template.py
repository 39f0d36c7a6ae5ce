"""Part a graph into its data and its form, so that one compilation serves every data set.

Whatever does not depend on the parameters is computed once in NumPy, and becomes an input. The
key describes all that is left, so graphs with one key are the same function of their inputs.
"""

import hashlib
import math

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt

from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape

from pymc_degradation._base.numpy_mode import numpy_function, shape_is_enough
from pymc_degradation._base.tensors import Tensor

type Data = Mapping[str, np.ndarray]

# PyTensor's rewrites look for these, to stabilise and to simplify, so they stay in the form.
_ROUND = (0.0, 0.5, 1.0, 2.0, math.inf)
_LIBRARIES = ("pytensor", "pymc", "pymc_degradation", "numpy", "builtins")


class _OpaqueError(Exception):
    """An Op may do what no key can describe."""


def _described(x: object) -> object:
    """Return plain values that tell an Op from all that compute something else."""
    if x is None or isinstance(x, bool | int | float | str | np.generic | np.dtype | slice):
        return x
    if isinstance(x, tuple | list):
        return list(map(_described, x))
    if isinstance(x, Mapping):
        return [[key, _described(value)] for key, value in x.items()]
    if isinstance(x, ps.ScalarType):
        return x.dtype
    kind = x if isinstance(x, type) or not isinstance(x, Op) else type(x)
    name = f"{getattr(kind, '__module__', '')}.{getattr(kind, '__qualname__', '<>')}"
    if name.partition(".")[0] not in _LIBRARIES or "<" in name:
        raise _OpaqueError
    if not isinstance(x, Op):
        return name
    if isinstance(x, ps.Cast):
        return [name, x.o_type.dtype]
    if isinstance(x, ps.ScalarOp) and not isinstance(x, HasInnerGraph):
        return [name, _described(vars(x))]
    if isinstance(x, ps.ScalarOp) or not hasattr(x, "__props__"):
        raise _OpaqueError
    return [name, *(_described(getattr(x, prop)) for prop in x.__props__)]


def _form_of(x: Variable) -> tuple[str, tuple[bool, ...] | None]:
    """Return a variable's type, less the lengths that are not 1."""
    return getattr(x.type, "dtype", str(x.type)), getattr(x.type, "broadcastable", None)


def _of_any_length(x: Variable) -> Tensor:
    ones = getattr(x.type, "broadcastable", ())
    return pt.tensor(dtype=x.type.dtype, shape=[1 if one else None for one in ones])


def _stays(value: np.ndarray, node: Apply | None, position: int) -> bool:
    """Say whether a single number belongs to the form, where it is an input of `node`."""
    if value.dtype.kind == "b" or np.isnan(value):
        return True
    if node is None or not isinstance(node.op, Elemwise):
        # A whole number may be a length, and any length but 1 is data.
        return abs(value) in (_ROUND if value.dtype.kind == "f" else (0, 1))
    is_exponent = isinstance(node.op.scalar_op, ps.Pow) and position == 1
    return abs(value) in _ROUND or (is_exponent and value % 1 == 0)


class _Literal(NamedTuple):
    variable: Variable
    value: object


class _Slot(NamedTuple):
    number: int


type _Source = Variable | _Literal | _Slot


class Template:
    """The graph from `parameters` to `outputs`. `key` is None if it holds an Op of the user's."""

    def __init__(self, parameters: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self._parameters, self._results, self._nodes = list(parameters), list(outputs), []
        self._live, self._changing = set(parameters), set[Variable]()
        for node in toposort(outputs, blockers=parameters):
            inputs = node.inputs[1:] if shape_is_enough(node) else node.inputs
            if not self._live.isdisjoint(inputs):
                self._live.update(node.outputs)
                self._nodes.append(node)
            elif any(map(self._may_change, inputs)):
                self._changing.update(node.outputs)
        used = [*(x for node in self._nodes for x in node.inputs), *outputs]
        leaves = list(dict.fromkeys(x for x in used if x not in self._live))
        self._values = dict(zip(leaves, numpy_function([], leaves)(), strict=True))
        self._slots: dict[Hashable, int] = {}
        self._data: list[Variable] = []
        self._inputs = {
            node: [self._source(x, node, i) for i, x in enumerate(node.inputs)]
            for node in self._nodes
        }
        self._outputs = [self._source(x, None, 0) for x in outputs]
        self.key = self._key()

    def _may_change(self, x: Variable) -> bool:
        return isinstance(x, SharedVariable) or x in self._changing

    def _source(self, x: Variable, node: Apply | None, position: int) -> _Source:
        if x in self._live:
            return x
        value = self._values[x]
        identity: Hashable = x
        is_array = isinstance(x.type, pt.TensorType | ps.ScalarType)
        if not is_array or (node and position and isinstance(node.op, SpecifyShape)):
            return _Literal(x, None if is_array else value)
        if all(_form_of(x)[1] or ()) and not self._may_change(x):
            number = np.asarray(value).reshape(())
            if _stays(number, node, position):
                return _Literal(x, number.item())
            # Steps that share a formula's number can be merged. Lengths are equal only by chance.
            identity = (x.type, number.item()) if number.dtype.kind == "f" else (node, position)
        if identity not in self._slots:
            self._slots[identity] = len(self._data)
            self._data.append(x)
        return _Slot(self._slots[identity])

    def _key(self) -> str | None:
        numbers = {x: i for i, x in enumerate(self._parameters)}

        def named(source: _Source) -> object:
            if isinstance(source, _Literal):
                return _form_of(source.variable), _described(source.value)
            return source if isinstance(source, _Slot) else numbers[source]

        steps: list[object] = [list(map(_form_of, self._parameters + self._data))]
        try:
            for node, sources in self._inputs.items():
                steps += [_described(node.op), list(map(named, sources))]
                steps += map(_form_of, node.outputs)
                numbers |= {x: i for i, x in enumerate(node.outputs, len(numbers))}
            steps.append(list(map(named, self._outputs)))
        except _OpaqueError:
            return None
        return hashlib.sha256(repr(steps).encode()).hexdigest()

    def data(self, changes: Data | None = None) -> list[np.ndarray]:
        """Return the other inputs' values, with `changes` to the `pm.Data` of those names."""
        values = [self._values[x] for x in self._data]
        if changes:
            shared = [x for x in ancestors(self._data) if isinstance(x, SharedVariable)]
            changed = [x for x in shared if x.name in changes]
            # `pm.Data` keeps whole numbers in 32 bits, whatever it was given.
            given = [np.asarray(changes[x.name], x.type.dtype) for x in changed]
            values = numpy_function(changed, self._data)(*given)
        pairs = zip(values, self._data, strict=True)
        return [np.array(value, x.type.dtype, order="C") for value, x in pairs]

    def shapes(self, point: Sequence[np.ndarray]) -> list[tuple[int, ...]]:
        """Return the outputs' shapes at some values of the parameters."""
        shapes = numpy_function(self._parameters, [x.shape for x in self._results])(*point)
        return [tuple(map(int, shape)) for shape in shapes]

    def graph(self) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
        """Return new parameters and data of any length, and the outputs in terms of them."""
        parameters, data = (list(map(_of_any_length, x)) for x in (self._parameters, self._data))
        new = dict(zip(self._parameters, parameters, strict=True))

        def rebuilt(source: _Source) -> Variable:
            if isinstance(source, _Literal):
                x = source.variable
                return x if isinstance(x, Constant) else x.type.make_constant(self._values[x])
            if isinstance(source, _Slot):
                is_scalar = isinstance(self._data[source.number].type, ps.ScalarType)
                slot = data[source.number]
                return pt.scalar_from_tensor(slot) if is_scalar else slot
            return new[source]

        for node, sources in self._inputs.items():
            outputs = self._model(node, list(map(rebuilt, sources)))
            new |= zip(node.outputs, map(_with_ones_of, node.outputs, outputs), strict=True)
        return parameters, data, list(map(rebuilt, self._outputs))

    def _model(self, node: Apply, inputs: list[Variable]) -> list[Variable]:
        if isinstance(node.op, SpecifyShape):
            return inputs[:1]
        if self.key is None:
            inputs = [
                old.type.filter_variable(x) for old, x in zip(node.inputs, inputs, strict=True)
            ]
        elif isinstance(node.op, HasInnerGraph):
            return node.op(*inputs, return_list=True)
        return node.op.make_node(*inputs).outputs


def _holds_data(x: Variable, node: Apply) -> bool:
    if not isinstance(x, pt.TensorConstant) or getattr(node.op, "branches_on_data", False):
        return False
    if x.ndim:
        return x.data.dtype.kind in "fb"
    return x.data.dtype.kind == "f" and bool(np.isfinite(x.data))


def template_of(model: pm.Model, shown: Sequence[Tensor]) -> Template:
    """Return the template of a model's log density, followed by the `shown` variables.

    PyMC simplifies a graph by the values of its constants, so they are hidden from it first.
    """
    rvs = model.basic_RVs
    graphs = [*rvs, *model.potentials, *shown]
    nodes = list(toposort(graphs))
    data = {x: None for node in nodes for x in node.inputs if _holds_data(x, node)}
    for node in nodes:
        # An exponent may reach its power through a step that only adds axes.
        if isinstance(getattr(node.op, "scalar_op", None), ps.Pow):
            exponent = node.inputs[1]
            if exponent.owner and isinstance(exponent.owner.op, DimShuffle):
                exponent = exponent.owner.inputs[0]
            if not exponent.ndim:
                data.pop(exponent, None)
    hidden = {x: pytensor.shared(x.data, shape=x.type.shape) for x in data}
    graphs = graph_replace(graphs, hidden) if hidden else graphs
    maps = {
        name: {new: getattr(model, name)[old] for old, new in zip(rvs, graphs, strict=False)}
        for name in ("rvs_to_values", "rvs_to_transforms")
    }
    terms = transformed_conditional_logp(graphs[: len(rvs)], **maps, reusable=True)
    others = replace_rvs_by_values(graphs[len(rvs) :], **maps)
    terms += others[: len(model.potentials)]
    logp = pt.add(*(term.sum() for term in terms))
    return Template(model.value_vars, [logp, *others[len(model.potentials) :]])


def _with_ones_of(old: Variable, new: Variable) -> Variable:
    """Say again which axes have length 1, where that was known from the lengths of the data."""
    ones = [axis for axis, one in enumerate(_form_of(old)[1] or ()) if one]
    return new if _form_of(old) == _form_of(new) else pt.specify_broadcastable(new, *ones)
