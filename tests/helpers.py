from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

from pymc_degradation._numpy_mode import numpy_function

TESTS = Path(__file__).parent
FIELD_DATA = TESTS.parent.parent / "shared" / "data"
QUIET = {"progressbar": False, "random_seed": 1}


def table(name):
    return pd.read_csv(TESTS / "tables" / f"{name}.csv", dtype=str).astype(float)


def field_data(name):
    """Read a published data set that is not ours to distribute."""
    path = FIELD_DATA / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is other people's data, and is not in ../shared/data")
    return pd.read_csv(path)


def evaluate(graph):
    """Evaluate a graph without inputs, and without the wait for a compiler."""
    return numpy_function([], graph)()


def assert_mean_agrees(draws, expected, rounding=0.0):
    """A sampled mean agrees within four Monte Carlo errors plus the reference's rounding."""
    draws = np.asarray(draws, dtype=float)
    assert abs(draws.mean() - expected) <= 4 * az.mcse(draws) + rounding, (draws.mean(), expected)


def divergences(fit):
    return int(fit.idata.sample_stats["diverging"].sum())
