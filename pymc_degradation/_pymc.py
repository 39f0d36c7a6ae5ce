"""Every private name of PyMC and PyTensor that the package needs."""

from typing import Any

from pymc.distributions.distribution import _call_rv_op
from pymc.distributions.distribution import _support_point as support_point_dispatch
from pymc.distributions.shape_utils import _change_dist_size as change_size_dispatch
from pymc.distributions.transforms import _default_transform as default_transform_dispatch
from pymc.distributions.truncated import _truncated as truncated_dispatch
from pymc.logprob.abstract import _icdf as icdf_dispatch
from pymc.logprob.abstract import _logccdf as logccdf_dispatch
from pymc.logprob.abstract import _logcdf as logcdf_dispatch
from pymc.logprob.abstract import _logprob as logp_dispatch
from pytensor.graph.replace import _vectorize_node as vectorize_node_dispatch

__all__ = [
    "change_size_dispatch",
    "default_transform_dispatch",
    "icdf_dispatch",
    "logccdf_dispatch",
    "logcdf_dispatch",
    "logp_dispatch",
    "support_point_dispatch",
    "truncated_dispatch",
    "vectorize_node_dispatch",
]


def call_rv_op(rv_op: Any, *params: Any) -> Any:
    """Create a variable from a PyMC distribution's `rv_op` and that Op's own parameters."""
    return _call_rv_op(rv_op, *params)[1]


def set_print_name(op: object, name: str) -> None:
    """Set the name under which PyMC prints the variables of `op`."""
    op._print_name = (name, f"\\operatorname{{{name}}}")  # type: ignore[attr-defined]


def print_name(op: Any) -> str:
    """Return the name under which PyMC prints the variables of `op`."""
    return getattr(op, "_print_name", ("Prior",))[0]
