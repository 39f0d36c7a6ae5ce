import warnings

from contextlib import contextmanager
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc.model.transform.conditioning import remove_value_transforms

import pymc_degradation as dg

from pymc_degradation._base.exceptions import FallbackWarning
from pymc_degradation._base.numpy_mode import numpy_function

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


@contextmanager
def local_cluster():
    """Give the executor of a Dask cluster with one worker process."""
    from distributed import Client, LocalCluster

    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **places) as ours, Client(ours) as client:
        yield client.get_executor()


@contextmanager
def falls_back_once(reason=""):
    """Expect one warning of a plainer route, whatever other warnings there are."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    [said] = [str(x.message) for x in caught if x.category is FallbackWarning]
    assert reason in said


def evaluate(graph):
    """Evaluate a graph without inputs, and without the wait for a compiler."""
    return numpy_function([], graph)()


def slow_unless(quick, *values, **options):
    """Make a case of a test, which is left to the slow suite unless it is `quick`."""
    return pytest.param(*values, marks=() if quick else pytest.mark.slow, **options)


def log_density_at(model, **values):
    """Return that of each observed variable, given the free ones."""
    plain = remove_value_transforms(model)
    terms = [x.sum() for x in plain.logp(plain.observed_RVs, sum=False)]
    found = numpy_function(plain.value_vars, terms)(*(values[x.name] for x in plain.value_vars))
    return {rv.name: float(x) for rv, x in zip(plain.observed_RVs, found, strict=True)}


def assert_mean_agrees(draws, expected, rounding=0.0):
    """A sampled mean agrees within four Monte Carlo errors plus the reference's rounding."""
    draws = np.asarray(draws, dtype=float)
    assert abs(draws.mean() - expected) <= 4 * az.mcse(draws) + rounding, (draws.mean(), expected)


def divergences(fit):
    return int(fit.idata.sample_stats["diverging"].sum())


def as_idata(**draws):
    """Wrap arrays by chain and draw as a sampler's result."""
    posterior = {
        name: (["chain", "draw", *(f"{name}_{i}" for i in range(np.ndim(x) - 2))], x)
        for name, x in draws.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(posterior)})


def applied(model, data):
    return model._apply(model._given(data))


def _no_faults(lenient=False):
    return []


def fit_with(model, data, checked=False, **draws):
    """Make a fit with a chosen posterior of one chain, so that its predictions are known exactly.

    A value is a number, an array of draws, or an array of draws by units. The draws need not suit
    the data, unless the fit is to be `checked` against them. By default the fitted units are
    typical of their population.
    """
    size, on_data = max(len(np.atleast_1d(x)) for x in draws.values()), applied(model, data)
    for name in [x.removesuffix("_loc") for x in draws if x.endswith("_loc")]:
        if name != "threshold":
            typical = np.reshape(draws[f"{name}_loc"], (-1, 1))
            draws.setdefault(name, np.broadcast_to(typical, (size, len(data.units))))
    posterior = xr.Dataset(coords={"chain": [0], "draw": range(size)})
    for name, x in draws.items():
        dims = ["draw", "unit"][: max(np.ndim(x), 1)]
        posterior[name] = (
            ["chain", *dims],
            np.broadcast_to(x, (1, size, *np.shape(x)[1:])).astype(float),
        )
    fit = dg.Fit(on_data, xr.DataTree.from_dict({"posterior": posterior}), None)
    fit._sampling_faults = _no_faults
    if not checked:
        fit.misfits, fit._with_misfits = [], lambda prediction, threshold=None: prediction
    return fit


def paths_of(levels, times, **covariates):
    """Read an array of units by times."""
    units, steps = np.shape(levels)
    columns = {
        "unit": np.repeat(range(units), steps),
        "time": np.broadcast_to(times, (units, steps)).ravel(),
        "level": np.ravel(levels),
    }
    return dg.read_paths(
        pd.DataFrame(columns | {k: np.repeat(v, steps) for k, v in covariates.items()})
    )


def gamma_levels(rng, times, mu, nu, units):
    steps = np.diff(times, prepend=0)
    return rng.gamma(
        steps / nu**2, np.reshape(mu, (-1, 1)) * nu**2, (units, steps.shape[-1])
    ).cumsum(axis=1)
