"""The package leaves other people's models alone, and leans on no internal for its answers."""

import ast
import os
import re
import shutil
import subprocess
import sys
import textwrap
import time
import tomllib

from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.link.numba.cache
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation import _version
from pymc_degradation._base import disk_cache, pymc_internals
from pymc_degradation.evidence._batched import batched_function
from pymc_degradation.sampling._machine_code import entry
from pymc_degradation.sampling._sampler import add_groups
from pymc_degradation.special._source import compile_cached
from tests.helpers import QUIET, as_idata, falls_back_once

PACKAGE = Path(dg.__file__).parent


def run(script, cwd=None, **env):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | env,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_plain_model_is_compiled_as_without_the_package():
    run("""
        import importlib, sys
        import numpy as np, pymc as pm, pytensor, pytensor.tensor as pt
        from pytensor.assumptions.core import ASSUMPTION_INFER_REGISTRY
        from pytensor.tensor.elemwise import Elemwise

        def state():
            with pm.Model() as model:
                scale = pm.HalfNormal("scale", shape=2)
                pm.MvNormal("x", cov=pt.diag(scale) * 2, observed=[1, 2])
                pm.Censored("y", pm.Weibull.dist(2, abs(scale[0])), None, 3, observed=[1, 3])
            outputs = [model.logp(), model.dlogp()]
            graphs = [
                pytensor.dprint(pytensor.function(model.value_vars, outputs, mode=m), file="str")
                for m in ("NUMBA", "JAX")
            ]
            rules = {k: list(v) for k, v in ASSUMPTION_INFER_REGISTRY.items() if k[1] is Elemwise}
            return graphs, rules, str(pytensor.config)

        import jax, pandas, matplotlib.pyplot, scipy.stats
        before, finders = state(), list(sys.meta_path)
        import pymc_degradation as dg
        for name in dg.__all__:
            getattr(dg, name)
        importlib.reload(dg.special)
        assert state() == before
        assert "pymc_degradation.special._jax" not in sys.modules
        assert sys.meta_path == finders
    """)


def is_internal(dotted):
    parts = dotted.split(".")
    private = any(part.startswith("_") and not part.endswith("__") for part in parts)
    unstable = ("pytensor.assumptions", "pytensor.link.numba.cache", "numba.core")
    theirs = parts[0] in ("pymc", "pm", "pytensor", "pt", "ps", "numba", "nutpie")
    return theirs and (private or dotted.startswith(unstable))


def names_in(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute):
            yield ast.unparse(node)


def test_internals_are_used_in_one_module():
    users = {path for path in PACKAGE.rglob("*.py") if any(map(is_internal, names_in(path)))}
    assert users == {PACKAGE / "_base" / "pymc_internals.py"}


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["jax"]
    names = (re.match(r"[\w-]+", x)[0] for x in wanted)
    declared = {"sklearn" if x == "scikit-learn" else x.replace("-", "_") for x in names}
    imported = set()
    for path in PACKAGE.rglob("*.py"):
        imported |= set(re.findall(r"^ *(?:from (\w+)\S* )?import (\w+)", path.read_text(), re.M))
    libraries = {source or name for source, name in imported}
    assert libraries - sys.stdlib_module_names - declared == {PACKAGE.name}


def median_life():
    lives = 100 * np.random.default_rng(0).weibull(2, 200)
    data = dg.read_lifetimes(pd.DataFrame({"time": lives}))
    fit = dg.AcceleratedLife("weibull").fit(data, chains=2, draws=500, **QUIET)
    return float(fit.lifetime().quantile(0.5).mean()) / np.median(lives)


@pytest.mark.slow
def test_a_fit_needs_no_internal_that_serves_speed(monkeypatch):
    monkeypatch.setattr(entry, "_LOADED", {})
    monkeypatch.setattr(pymc_internals, "c_callback", mock.Mock(side_effect=ImportError))
    with falls_back_once():
        assert median_life() == pytest.approx(1, abs=0.1)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(pytensor.link.numba.cache, "NUMBA_CACHE_PATH", tmp_path)
    return tmp_path


def doubler():
    return compile_cached("def double(x):\n    return 2 * x", "double")


def test_a_fit_needs_no_writable_cache(cache, monkeypatch):
    monkeypatch.setattr(pytensor.link.numba.cache, "NUMBA_CACHE_PATH", cache / "absent")
    monkeypatch.setattr(entry, "_LOADED", {})
    assert doubler()(1.5) == 3
    assert median_life() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_what_pytensor_compiles_needs_no_writable_cache(cache, monkeypatch):
    monkeypatch.setattr(pytensor.link.numba.cache, "NUMBA_CACHE_PATH", cache / "absent")
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x"), observed=[1.0, 2.0])
    idata = as_idata(x=np.array([[0.5, 3.0]]))
    add_groups(idata, {"idata_kwargs": {"log_likelihood": True}}, model)
    assert_allclose(idata["log_likelihood"]["y"][0], stats.norm.logpdf([1, 2], [[0.5], [3]]))

    # An Op without an array form is evaluated at many points in a compiled loop.
    x, points = pt.dvector("x"), np.random.default_rng(0).normal(size=(60, 3))
    [ordered] = batched_function([x], [pt.sort(x)], 3)(points)
    assert_allclose(ordered, np.sort(points))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_no_answer_needs_a_writable_cache(cache, monkeypatch):
    monkeypatch.setattr(pytensor.link.numba.cache, "NUMBA_CACHE_PATH", cache / "absent")
    lives = 100 * np.random.default_rng(0).exponential(size=8)
    data = dg.read_lifetimes(pd.DataFrame({"time": lives}))
    priors = {"alpha": 1.0, "beta": pm.InverseGamma.dist(3, 200)}
    groups = {"log_likelihood": True, "log_prior": True}
    fit = dg.AcceleratedLife(priors=priors).fit(data, idata_kwargs=groups, **QUIET)
    fit.save(cache / "fit.nc")
    fit = dg.load(cache / "fit.nc")

    def log_evidence(x):
        n = len(x)
        return special.gammaln(3 + n) - np.log(2 / 200**3) - (3 + n) * np.log(200 + x.sum())

    for method in ("bridge", "prior_mc"):
        assert fit.evidence(method, 1).log_evidence == pytest.approx(log_evidence(lives), abs=0.1)
    held_out = [log_evidence(lives) - log_evidence(np.delete(lives, i)) for i in range(8)]
    assert_allclose(fit.cross_validate(refit=True, random_seed=1).pointwise, held_out, atol=0.1)
    risk = 1 - (1 + 50 / (200 + lives.sum())) ** -11
    assert fit.lifetime().failure_probability(50) == pytest.approx(risk, abs=0.02)


def test_files_that_two_processes_crossed_or_cut_short_are_passed_over(cache):
    first = doubler()
    assert (first(1.5), first(2)) == (3, 4)
    again = doubler()
    again(1.5)
    assert sum(again.stats.cache_hits.values()) == 1

    one, other = cache.rglob("*.code")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert doubler()(1.5) == 3
    for path in (one, other):
        path.write_bytes(path.read_bytes()[:40])
    assert doubler()(1.5) == 3
    mended = doubler()
    mended(1.5)
    assert mended.stats.cache_hits == {(numba.float64,): 1}


def test_the_cache_drops_what_has_gone_longest_without_use(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 3500)
    disk = disk_cache.DiskCache(tmp_path)
    for key in "abc":
        disk.write(key, bytes(1000))
    for key in "bca":
        disk.read(key)
    time.sleep(0.02)  # a new file's time comes from a coarser clock
    disk.write("d", bytes(1000))
    assert [key for key in "abcd" if disk.read(key)] == ["a", "c", "d"]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 3500


@pytest.mark.parametrize("module", [pytensor, _version])
def test_code_of_another_version_is_not_served(module, cache, monkeypatch):
    doubler()(1.5)
    monkeypatch.setattr(module, "__version__", "0.0")
    other = doubler()
    assert other(1.5) == 3
    assert not other.stats.cache_hits


def test_code_in_memory_is_not_cached_under_newer_files(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
        import pathlib, pytensor.tensor as pt, pymc_degradation as dg
        from pymc_degradation.special._op import Kernel
        from pymc_degradation.special._edited import edited
        if {edit}:
            path = pathlib.Path(dg.special.__file__).with_name("_edited.py")
            path.write_text(path.read_text().replace("2.0", "30.0"))
        x = pt.dscalar()
        print(Kernel(edited, 1, 2, {{0: [1]}})(x)[0].eval({{x: 1.0}}, mode="NUMBA"))
    """
    (tmp_path / PACKAGE.name / "special" / "_edited.py").write_text(
        "from numba.extending import register_jitable\n"
        "@register_jitable\n"
        "def edited(xp, x):\n"
        "    return 2.0 * x, 2.0\n"
    )
    env = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}", "PYTHONPATH": str(tmp_path)}
    results = [float(run(script.format(edit=edit), tmp_path, **env)) for edit in (True, False)]
    assert results == [2, 30]
