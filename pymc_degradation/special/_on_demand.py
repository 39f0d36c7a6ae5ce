"""Load the Ops' JAX versions when a graph that holds one is compiled for JAX.

PyTensor has no entry point for back-end plugins, and importing JAX at once would add a second
to every start.
"""

import importlib

from typing import Any

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter


def load_jax_for(name: str, tracked: Any) -> None:
    """Register a rewrite that changes nothing, and that only the `tracked` Ops set off."""

    @node_rewriter([tracked])
    def load(fgraph: FunctionGraph, node: Apply) -> None:
        importlib.import_module("pymc_degradation.special._jax")

    label = f"load_jax_for_{name}"
    optdb.register(label, in2out(load), "jax", position=100, overwrite_existing=True)
