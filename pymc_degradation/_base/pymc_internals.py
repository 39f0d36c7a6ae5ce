"""Every private name of PyMC, PyTensor and Numba that the package needs.

Those that serve only speed are imported where they are used, and their loss costs only time.
"""

import tempfile

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import pytensor

from pymc.distributions.distribution import _call_rv_op, _support_point as support_point_dispatch
from pymc.distributions.mixture import _BaseMixtureRV as AnyMixtureRV
from pymc.distributions.multivariate import _LKJCholeskyCovRV as LKJCholeskyCovRV
from pymc.distributions.shape_utils import _change_dist_size as change_size_dispatch
from pymc.distributions.transforms import _default_transform as default_transform_dispatch
from pymc.distributions.truncated import _truncated as truncated_dispatch
from pymc.logprob.abstract import (
    _icdf as icdf_dispatch,
    _logccdf as logccdf_dispatch,
    _logcdf as logcdf_dispatch,
    _logprob as logp_dispatch,
)
from pytensor.graph.replace import _vectorize_node as vectorize_node_dispatch

__all__ = [
    "AnyMixtureRV",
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


def assume_nothing_of(op_type: type) -> None:
    """Keep PyTensor's rules on matrix structure away from the Ops of a type."""
    with suppress(ImportError):
        from pytensor.assumptions.core import ALL_KEYS, FactState, register_assumption

        def unknown(key: Any, op: Any, feature: Any, fgraph: Any, node: Any, states: Any) -> Any:
            return [FactState.UNKNOWN] * len(node.outputs)

        for key in ALL_KEYS:
            register_assumption(key, op_type)(unknown)


def jitted_graph(function: Any) -> Any:
    """Return the Numba function inside a compiled PyTensor function."""
    return function.vm.jit_fn


def disk_key(jitted: Any) -> str | None:
    """Return the key under which PyTensor keeps a Numba function on disk, if it does."""
    try:
        from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
    except ImportError:
        return None
    return CACHED_SRC_FUNCTIONS.get(jitted.py_func)


def keep_on_disk(jitted: Any, function: Callable[..., Any], key: str | None) -> None:
    """Let a Numba dispatcher or C callback of `function` use PyTensor's disk cache, under `key`.

    Numba's own cache raises when it cannot write or read. It also numbers a function's files
    without a lock, so two processes can leave one signature's code under another's name.
    """
    if key is None or not pytensor.config.numba__cache:
        return
    try:
        from numba.core.caching import FunctionCache
        from numba.core.sigutils import normalize_signature
        from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
    except ImportError:
        return

    class ForgivingCache(FunctionCache):
        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                found = super().load_overload(signature, context)
            except Exception:  # a damaged pickle can raise anything
                with suppress(OSError):
                    self.flush()
                return None
            wanted = tuple(normalize_signature(signature)[0])
            return found if found is not None and tuple(found.signature.args) == wanted else None

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(Exception):
                super().save_overload(signature, compiled)

    CACHED_SRC_FUNCTIONS[function] = key
    with suppress(RuntimeError):  # Numba finds no place for it
        jitted._cache = ForgivingCache(function)


def c_callback(function: Callable[..., Any], signature: Any, key: str | None) -> Any:
    """Do what `numba.cfunc` does, with the cache of `keep_on_disk`."""
    try:
        from numba.core.ccallback import CFunc

        callback = CFunc(function, (signature.args, signature.return_type), {}, {})
    except (ImportError, TypeError):
        return numba.cfunc(signature)(function)
    keep_on_disk(callback, function, key)
    callback.compile()
    return callback


def _cache_is_writable() -> bool:
    try:
        from pytensor.link.numba.cache import NUMBA_CACHE_PATH

        with tempfile.TemporaryFile(dir=NUMBA_CACHE_PATH, buffering=0) as probe:
            probe.write(b"probe")
    except ImportError:
        return True
    except OSError:
        return False
    return True


@contextmanager
def cache_only_if_writable() -> Iterator[None]:
    """Compile without PyTensor's disk cache if writing to it would raise."""
    if _cache_is_writable():
        yield
        return
    with pytensor.config.change_flags(numba__cache=False):
        yield
