"""Load the Ops' JAX versions when a graph that holds one is compiled for JAX.

PyTensor has no entry point for back-end plugins, and importing JAX at once would add a second
to every start.
"""

import importlib

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.rewriting.elemwise import elemwise_of

from pymc_degradation.special._op import ArrayKernelOp, KernelOp


@node_rewriter([elemwise_of(KernelOp), ArrayKernelOp])
def _load_jax(fgraph: FunctionGraph, node: Apply) -> None:
    """Change nothing in the graph. Only this package's Ops set this rewrite off."""
    importlib.import_module("pymc_degradation.special._jax")


optdb.register(
    "load_jax_for_kernels", in2out(_load_jax), "jax", position=100, overwrite_existing=True
)
