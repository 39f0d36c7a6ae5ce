"""Every private name of PyMC, PyTensor and Numba that the package needs.

A later version may lack any of them. The package then does without what that name serves, and
says so once.
"""

import importlib
import pickle
import sys
import tempfile

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import singledispatch
from typing import Any

import llvmlite
import numba
import numpy as np
import pymc
import pytensor
import scipy

from pymc_degradation._base.disk_cache import DiskCache
from pymc_degradation._base.exceptions import FallbackWarning, warn

_PROBE_BYTES = 2_000_000
_REPORTED: set[str] = set()


def _do_without(name: str, loss: str) -> None:
    if loss not in _REPORTED:
        _REPORTED.add(loss)
        warn(
            f"{name} is missing or has changed in the installed version, so {loss}. Upgrade "
            "pymc-degradation, or install an earlier version of that library.",
            FallbackWarning,
        )


def _find(path: str, *attributes: str) -> Any:
    """Return what has this dotted name and these attributes, or None.

    A name that has moved is found in any loaded module of its library.
    """
    home, _, name = path.rpartition(".")
    with suppress(ImportError):
        importlib.import_module(home)
    prefix = path.partition(".")[0] + "."
    for place in [home, *(x for x in list(sys.modules) if x.startswith(prefix))]:
        found = getattr(sys.modules.get(place), "__dict__", {}).get(name)
        if found is not None and all(hasattr(found, x) for x in attributes):
            return found
    return None


def _dispatcher(path: str, loss: str) -> Any:
    """Return a library's dispatcher, or else one that only this package consults."""
    if (found := _find(path, "register", "dispatch")) is not None:
        return found
    _do_without(path, loss)
    return singledispatch(lambda op, *args, **kwargs: None)


def _op_type(path: str, loss: str) -> type:
    """Return a library's class of Ops, or else one without instances."""
    if (found := _find(path, "make_node")) is not None:
        return found
    _do_without(path, loss)
    return type("Missing", (), {})


_OURS = "this package's distributions"
logp_dispatch = _dispatcher("pymc.logprob.abstract._logprob", f"{_OURS} have no density")
logcdf_dispatch = _dispatcher("pymc.logprob.abstract._logcdf", f"pm.logcdf refuses {_OURS}")
logccdf_dispatch = _dispatcher(
    "pymc.logprob.abstract._logccdf", f"pm.logccdf loses the far tails of {_OURS}"
)
icdf_dispatch = _dispatcher("pymc.logprob.abstract._icdf", f"pm.icdf refuses {_OURS}")
support_point_dispatch = _dispatcher(
    "pymc.distributions.distribution._support_point", f"{_OURS} have no starting values"
)
default_transform_dispatch = _dispatcher(
    "pymc.distributions.transforms._default_transform",
    f"{_OURS} have no transform, and the ends of a prior's support are not known",
)
change_size_dispatch = _dispatcher(
    "pymc.distributions.shape_utils._change_dist_size", "PyMC resizes priors in its own way"
)
truncated_dispatch = _dispatcher(
    "pymc.distributions.truncated._truncated",
    "pm.Truncated draws in PyMC's own way, which fails in far tails",
)
vectorize_node_dispatch = _dispatcher(
    "pytensor.graph.replace._vectorize_node", "filters take their draws one at a time"
)
AnyMixtureRV = _op_type(
    "pymc.distributions.mixture._BaseMixtureRV",
    "a mixture is not recognised, and its lives and far tails are not to be trusted",
)
LKJCholeskyCovRV = _op_type(
    "pymc.distributions.multivariate._LKJCholeskyCovRV",
    "the evidence of a model with pm.LKJCholeskyCov is not to be trusted",
)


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

    def unknown(key: Any, op: Any, feature: Any, fgraph: Any, node: Any, states: Any) -> Any:
        return [nothing] * len(node.outputs)

    try:
        from pytensor.assumptions.core import ALL_KEYS, FactState, register_assumption

        nothing = FactState.UNKNOWN
        for key in ALL_KEYS:
            register_assumption(key, op_type)(unknown)
    except (AttributeError, ImportError, TypeError):
        _do_without("pytensor.assumptions.core", "PyTensor's own rules apply to our kernels")


@contextmanager
def _at_worst_uncached() -> Iterator[None]:
    """Let no fault of the cache cost more than time, and report one that will recur."""
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        _do_without(f"A part of Numba's or PyTensor's cache ({error})", "code is not kept on disk")
    except Exception:
        pass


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
        with _at_worst_uncached():
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := self._disk.read(self._key_of(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with _at_worst_uncached():
            from numba.core.serialize import dumps

            if not (compiled.lifted or compiled.library.has_dynamic_globals):
                key = self._key_of(signature, compiled.codegen)
                self._disk.write(key, dumps(compiled._reduce()))

    def flush(self) -> None:
        pass

    enable = disable = flush


def keep_on_disk(jitted: Any, key: str | None) -> None:
    """Let a Numba dispatcher or C callback keep its code on disk, under `key` and the versions."""
    if key is None or not pytensor.config.numba__cache:
        return
    # This module also makes Numba's names for functions differ between processes.
    with _at_worst_uncached():
        from pytensor.link.numba.cache import NUMBA_CACHE_PATH

        cache = _NumbaCache(DiskCache(NUMBA_CACHE_PATH / "pymc_degradation"), key)
        # This raises if Numba now keeps its cache elsewhere, or asks more of it.
        for name in dir(jitted._cache):
            if not name.startswith("_"):
                getattr(cache, name)
        jitted._cache = cache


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
