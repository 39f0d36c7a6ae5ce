"""Every private name of PyMC, PyTensor and nutpie that the package needs."""

import dataclasses

from typing import Any

from pymc.distributions.distribution import _call_rv_op
from pymc.distributions.distribution import _support_point as support_point_dispatch
from pymc.distributions.multivariate import _LKJCholeskyCovRV as LKJCholeskyCovRV
from pymc.distributions.shape_utils import _change_dist_size as change_size_dispatch
from pymc.distributions.transforms import _default_transform as default_transform_dispatch
from pymc.distributions.truncated import _truncated as truncated_dispatch
from pymc.logprob.abstract import _icdf as icdf_dispatch
from pymc.logprob.abstract import _logccdf as logccdf_dispatch
from pymc.logprob.abstract import _logcdf as logcdf_dispatch
from pymc.logprob.abstract import _logprob as logp_dispatch
from pytensor.graph.replace import _vectorize_node as vectorize_node_dispatch

__all__ = [
    "LKJCholeskyCovRV",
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


def lacks_random(op: Any) -> bool:
    """Say whether `op` is that of a `CustomDist` that was given no way to draw."""
    random = getattr(op, "_random_fn", None)
    return getattr(random, "__qualname__", "").startswith("default_not_implemented.")


_NUTPIE_FIELDS = {
    *("dims", "reparameterized_names", "compiled_logp_func", "compiled_expand_func"),
    *("initial_point_func", "shared_data", "shared_var_keys", "user_data", "n_expanded"),
    *("shape_info", "logp_func", "expand_func", "_n_dim", "_shapes", "_coords"),
    "_transform_adapt_args",
}


def nutpie_takes_c_functions() -> bool:
    """Say whether the installed nutpie has the layout that `nutpie_model` fills in."""
    try:
        from nutpie.compile_pymc import CompiledPyMCModel
    except ImportError:
        return False
    return {field.name for field in dataclasses.fields(CompiledPyMCModel)} == _NUTPIE_FIELDS


def nutpie_model(logp: Any, expand: Any, buffer: Any, n_dim: int, n_out: int, start: Any) -> Any:
    """Hand nutpie a log density, a function that gives the vector "values", and their data."""
    from nutpie.compile_pymc import CompiledPyMCModel

    fields: dict[str, Any] = dict.fromkeys(_NUTPIE_FIELDS) | {
        "dims": {},
        "reparameterized_names": [],
        "compiled_logp_func": logp,
        "compiled_expand_func": expand,
        "initial_point_func": start,
        "user_data": buffer,
        "n_expanded": n_out,
        "shape_info": (["values"], [slice(n_out)], [(n_out,)]),
        "_n_dim": n_dim,
        "_shapes": {"values": (n_out,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**fields)
