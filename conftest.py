"""Settings for all tests, and the names that the examples in docstrings take for granted."""

import matplotlib
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_degradation as dg

matplotlib.use("Agg")
# By default a rewrite that fails is only logged.
pytensor.config.on_opt_error = "raise"


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, pd=pd, pm=pm, pt=pt, dg=dg)
