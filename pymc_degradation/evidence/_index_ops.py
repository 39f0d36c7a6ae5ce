"""Two values of a `ModelIndex` that depend on how its graph is used, and are settled on compiling.

One graph serves both for prior and for posterior predictions, and `pymc.observe` gives a variable
other data without a change to its graph.
"""

import zlib

from typing import Any

import numpy as np
import pymc as pm

from pytensor.compile import SharedVariable, optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.tensor import TensorVariable as Tensor

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import lowered
from pymc_degradation.distributions._internal import depends_on_random


class _Undecided(Op):
    """It gives its first input, unless `settled` has replaced it."""

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [inputs[0].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = np.array(inputs[0])

    def infer_shape(self, *args: Any) -> list[Any]:
        return args[-1][:1]

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False

    def settled(self, *inputs: Tensor) -> Tensor:
        raise NotImplementedError


class ObservedValue(_Undecided):
    """The data that the model in context observes for the variable; by default, the given ones."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]

    def settled(self, *inputs: Tensor) -> Tensor:
        model = pm.Model.get_context(error_if_none=False)
        for rv in model.observed_RVs if model is not None else ():
            for own in (x for x in rv.owner.inputs if x.owner and x.owner.op is self):
                given, observed = numpy_function([], lowered([own, model.rvs_to_values[rv]]))()
                if not np.array_equal(given.astype(observed.dtype), observed):
                    return inputs[0].type.filter_variable(observed.astype(given.dtype))
        return inputs[0]


def _checksums(graph: Tensor) -> dict[str | None, int]:
    """Return those of the named data on which a graph depends."""
    data = (x for x in ancestors([graph]) if isinstance(x, SharedVariable) and x.name)
    return {x.name: zlib.crc32(np.asarray(x.get_value(), "float64").tobytes()) for x in data}


class PredictiveWeights(_Undecided):
    """The candidates' prior weights, or their probabilities if the parameters come from a trace."""

    def __init__(self, index_name: str, probabilities: Tensor) -> None:
        self.index_name, self.checksums = index_name, _checksums(probabilities)

    def settled(self, *inputs: Tensor) -> Tensor:
        prior, probabilities = inputs
        if not list(explicit_graph_inputs([probabilities])):
            if not depends_on_random(probabilities):
                warn(
                    f"No free parameter bears on {self.index_name!r}, so nothing shows whether "
                    "these are prior or posterior replicates, and they follow the prior weights. "
                    f"For the sampled probabilities, pass freeze_vars=[{self.index_name!r}].",
                    UnreliableEstimateWarning,
                )
            return prior
        now = _checksums(probabilities).items()
        if changed := [name for name, x in now if x != self.checksums.get(name, x)]:
            warn(
                f"The candidates of {self.index_name!r} are weighed by the present values of "
                f"{changed}. If those are not the ones that were sampled with, pass "
                f"freeze_vars=[{self.index_name!r}].",
                UnreliableEstimateWarning,
            )
        return prior.type.filter_variable(probabilities.astype(prior.dtype))


@node_rewriter([ObservedValue, PredictiveWeights])
def _settle(fgraph: FunctionGraph, node: Apply) -> list[Variable]:
    return [node.op.settled(*node.inputs)]


optdb.register(f"{__name__}.settle", in2out(_settle), "fast_run", "fast_compile", position=-5)
