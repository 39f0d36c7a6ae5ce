"""Compile generated source, and keep the machine code on disk while the kernels are unchanged."""

import hashlib

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from pymc_degradation import _version
from pymc_degradation._base import pymc_internals


class _Files:
    """The source files in a folder, as they were when this module was imported.

    An install without source files is known by its byte code, or else by its version alone.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._at_import = self._digest()

    def _digest(self) -> str | None:
        digest = hashlib.sha256()
        try:
            for path in sorted(self._folder.rglob("*.py")) or sorted(self._folder.rglob("*.pyc")):
                digest.update(path.read_bytes())
        except OSError:
            return None
        return digest.hexdigest()

    def key(self, label: str) -> str | None:
        """Return the disk key of code made from the files.

        There is none once they have changed, for what is in memory may be of either version.
        """
        if self._at_import is None or self._digest() != self._at_import:
            return None
        return hashlib.sha256(
            repr([label, self._at_import, _version.__version__]).encode()
        ).hexdigest()


# The package imports this module before any kernel or Op.
source_key = _Files(Path(__file__).parent).key
package_key = _Files(Path(__file__).parents[1]).key


def define(source: str, name: str, **names: Any) -> Callable[..., Any]:
    """Return the function `name` that `source` defines, with `names` as its globals."""
    namespace = {"__name__": __name__, **names}
    exec(source, namespace)
    return namespace[name]


def compile_cached(source: str, name: str, **names: Any) -> Any:
    """Compile the function `name` defined in `source`, and keep it on disk."""
    function = define(source, name, **names)
    jitted = numba.njit(function, fastmath=False, error_model="numpy", nogil=True)
    pymc_internals.keep_on_disk(jitted, source_key(source))
    return jitted
