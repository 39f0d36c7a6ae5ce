"""Every private name of PyMC, PyTensor and Numba that the package needs.

Those that serve only speed are imported where they are used, and their loss costs only time.
"""

import pickle
import sys
import tempfile

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import llvmlite
import numba
import numpy as np
import pymc
import pytensor
import scipy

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

from pymc_degradation._base.disk_cache import DiskCache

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

_PROBE_BYTES = 2_000_000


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


class _NumbaCache:
    """What Numba asks of a function's cache.

    Its own raises when it cannot write or read, and grows without bound. It also numbers a
    function's files without a lock, so two processes can leave one's code under another's name.
    """

    def __init__(self, disk: DiskCache, key: str) -> None:
        self._disk, self.cache_path = disk, str(disk.folder)
        libraries = (numba, llvmlite, np, scipy, pytensor, pymc)
        self._key = repr([key, sys.version, *(x.__version__ for x in libraries)])

    def _key_of(self, signature: Any, codegen: Any) -> str:
        """Add the types of the arguments, and the processor."""
        return repr([self._key, str(signature), codegen.magic_tuple()])

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := self._disk.read(self._key_of(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not (compiled.lifted or compiled.library.has_dynamic_globals):
                key = self._key_of(signature, compiled.codegen)
                self._disk.write(key, dumps(compiled._reduce()))

    def flush(self) -> None:
        pass


def keep_on_disk(jitted: Any, key: str | None) -> None:
    """Let a Numba dispatcher or C callback keep its code on disk, under `key` and the versions."""
    if key is None or not pytensor.config.numba__cache:
        return
    # This module also makes Numba's names for functions differ between processes.
    with suppress(ImportError):
        from pytensor.link.numba.cache import NUMBA_CACHE_PATH

        jitted._cache = _NumbaCache(DiskCache(NUMBA_CACHE_PATH / "pymc_degradation"), key)


def c_callback(
    function: Callable[..., Any], signature: Any, key: str | None, prepare: Callable[[], None]
) -> Any:
    """Do what `numba.cfunc` does, with the cache of `keep_on_disk`. A miss calls `prepare`."""
    from numba.core.ccallback import CFunc

    class Callback(CFunc):
        def _compile_uncached(self) -> Any:
            prepare()
            return CFunc._compile_uncached(self)  # type: ignore[attr-defined]

    callback = Callback(function, (signature.args, signature.return_type), {}, {})
    keep_on_disk(callback, key)
    callback.compile()
    return callback


def _cache_is_writable() -> bool:
    try:
        from pytensor.link.numba.cache import NUMBA_CACHE_PATH

        with tempfile.TemporaryFile(dir=NUMBA_CACHE_PATH, buffering=0) as probe:
            # A disk that is nearly full takes a few bytes, and then refuses the code.
            return probe.write(bytes(_PROBE_BYTES)) == _PROBE_BYTES
    except ImportError:
        return True
    except OSError:
        return False


@contextmanager
def cache_only_if_writable() -> Iterator[None]:
    """Compile without PyTensor's disk cache if writing to it would raise.

    Every call of the package that has PyTensor compile goes through this. It changes a setting
    that threads share, so the caller holds the lock on building.
    """
    if _cache_is_writable():
        yield
        return
    with pytensor.config.change_flags(numba__cache=False):
        yield
