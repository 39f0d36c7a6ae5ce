"""A private name that a library has lost costs one warning, and neither an import nor an answer."""

import re
import runpy
import sys

from pathlib import Path

import numba
import pymc as pm
import pytensor.link.numba.cache
import pytest

from pymc_degradation._base import pymc_internals
from pymc_degradation.special._source import compile_cached
from tests.helpers import falls_back_once
from tests.test_neighbour import run

SOURCE = Path(pymc_internals.__file__)
NAMES = re.findall(r'"((?:pymc|pytensor)\.[\w.]+\._\w+)"', SOURCE.read_text())


def holders(name):
    libraries = ("pymc.", "pytensor.")
    loaded = [x for place, x in list(sys.modules.items()) if place.startswith(libraries)]
    return [x for x in loaded if name in vars(x)]


@pytest.mark.parametrize("has_changed", [False, True])
@pytest.mark.parametrize("path", NAMES)
def test_each_name_can_be_lost(path, has_changed, monkeypatch):
    name = path.rpartition(".")[2]
    for module in holders(name):
        monkeypatch.delattr(module, name)
        if has_changed:
            monkeypatch.setattr(module, name, object(), raising=False)
    with falls_back_once(path):
        runpy.run_path(SOURCE)


def test_a_name_that_has_only_moved_is_found(monkeypatch):
    dispatcher = pm.logprob.abstract._logprob
    monkeypatch.delattr(pm.logprob.abstract, "_logprob")
    assert runpy.run_path(SOURCE)["logp_dispatch"] is dispatcher


@pytest.mark.parametrize(
    "path",
    [
        "pytensor.link.numba.cache.NUMBA_CACHE_PATH",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.codegen.CPUCodegen.magic_tuple",
        "a new method",
    ],
)
def test_a_kernel_needs_no_disk_cache(path, tmp_path, monkeypatch):
    monkeypatch.setattr(pytensor.link.numba.cache, "NUMBA_CACHE_PATH", tmp_path)
    monkeypatch.setattr(pymc_internals, "_REPORTED", set())
    if path == "a new method":
        monkeypatch.setattr(numba.core.caching.NullCache, "prepare", print, raising=False)
    else:
        monkeypatch.delattr(path)
    with falls_back_once("code is not kept on disk"):
        for factor in (2, 3):
            kernel = compile_cached(f"def scaled(x):\n    return {factor} * x", "scaled")
            assert kernel(1.5) == 1.5 * factor
    assert not list(tmp_path.iterdir())


def test_kernels_need_no_rules_on_matrix_structure(monkeypatch):
    monkeypatch.setattr(pymc_internals, "_REPORTED", set())
    monkeypatch.delattr("pytensor.assumptions.core.ALL_KEYS")
    with falls_back_once("pytensor.assumptions"):
        pymc_internals.assume_nothing_of(type("Kernel", (), {}))


@pytest.mark.slow
def test_the_package_imports_and_fits_without_several_names():
    run("""
        import warnings
        import numpy as np, pandas as pd, pymc as pm
        del pm.distributions.truncated._truncated
        del pm.distributions.multivariate._LKJCholeskyCovRV
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            import pymc_degradation as dg
            for name in dg.__all__:
                getattr(dg, name)
            lives = 100 * np.random.default_rng(0).weibull(2, 200)
            data = dg.read_lifetimes(pd.DataFrame({"time": lives}))
            fit = dg.AcceleratedLife().fit(data, progressbar=False, random_seed=1)
        assert abs(fit.lifetime().quantile(0.5).mean() / np.median(lives) - 1) < 0.1
        assert sum("is missing or has changed" in str(x.message) for x in caught) == 2
    """)
