"""Settings for all tests, and the names that the examples in docstrings take for granted."""

import gc

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_degradation as dg

from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler

pytest_plugins = ["tests.shards"]

matplotlib.use("Agg")
# By default a rewrite that fails is only logged.
pytensor.config.on_opt_error = "raise"
# Noting where each variable was made takes a tenth of the time that it takes to build a graph.
pytensor.config.traceback__limit = 0
# Graphs and compilers make millions of objects that stay, so frequent collections find little.
gc.set_threshold(100_000, 10, 10)


def pytest_collection_finish():
    """Spare the garbage collector the libraries, which are all imported by now."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _for_docstrings(doctest_namespace, request):
    doctest_namespace.update(np=np, pd=pd, pm=pm, pt=pt, dg=dg)
    if request.node.name.startswith("pymc_degradation.distributions."):
        request.getfixturevalue("_without_compiler")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def _without_compiler():
    """Have PyTensor evaluate in Python, for a test that is not about compiled code."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        yield


@pytest.fixture
def _with_stub_sampler(monkeypatch):
    """Let `fit` return at once, with draws that suit the data only roughly."""
    monkeypatch.setattr(Sampler, "sample", stub_sampler.sample)
