"""Compile generated source, and keep the machine code on disk while the kernels are unchanged."""

import hashlib

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from pymc_degradation._base import pymc_internals


def _hash_of_files() -> str | None:
    digest = hashlib.sha256()
    try:
        for path in sorted(Path(__file__).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()


# The package imports this module before any kernel.
_HASH_AT_IMPORT = _hash_of_files()


def source_key(label: str) -> str | None:
    """Return the disk key of code made from the kernels.

    There is none once their files have changed, for what is in memory may be of either version.
    """
    if _HASH_AT_IMPORT is None or _hash_of_files() != _HASH_AT_IMPORT:
        return None
    return hashlib.sha256((label + _HASH_AT_IMPORT).encode()).hexdigest()


def define(source: str, name: str, **names: Any) -> Callable[..., Any]:
    """Return the function `name` that `source` defines, with `names` as its globals."""
    namespace = {"__name__": __name__, **names}
    exec(source, namespace)
    return namespace[name]


def compile_cached(source: str, name: str, **names: Any) -> Any:
    """Compile the function `name` defined in `source`, and keep it in PyTensor's disk cache."""
    function = define(source, name, **names)
    jitted = numba.njit(function, fastmath=False, error_model="numpy", nogil=True)
    pymc_internals.keep_on_disk(jitted, function, source_key(source))
    return jitted
