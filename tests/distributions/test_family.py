"""What PyMC's own families have, and so each of ours must."""

import inspect
import pickle
import re

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest

from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base.tensors import lowered
from tests.helpers import evaluate

NAMES = [name for name in dg.distributions.__all__ if name[0].isupper()]
# No two are alike, so a wrong order shows.
VALUES = {
    **{"start": 0.5, "end": 2.5, "times": [1, 2], "threshold": 3.5, "level": 0.25, "bound": 4.5},
    **{"mu": 1.5, "nu": 0.4, "sigma": 3.3, "power": 1.1, "level_power": 0.6, "alpha": 2.2},
    **{"beta": 1.7, "scale": 0.8, "coef": 0.9, "time_scale": 0.7, "rate": 5.5},
    **{"theta": [-1, 700, 0.1, 0], "temperature": 300, "stress": 2},
}


def arguments(name):
    taken = inspect.signature(getattr(dg, name).dist).parameters
    return {x: VALUES[x] for x in (("alpha", "beta") if name == "Gamma" else taken) if x in VALUES}


@pytest.mark.parametrize("name", NAMES)
def test_a_variable_is_of_its_own_family_alone(name):
    family = getattr(dg, name)
    dist = family.dist(**arguments(name))
    resized = change_dist_size(dist, (3,))
    for op in (dist.owner.op, resized.owner.op, pickle.loads(pickle.dumps(dist)).owner.op):
        assert type(op) is family.rv_type
        assert [x for x in NAMES if isinstance(op, getattr(dg, x))] == [name]
    assert not isinstance(pm.Weibull.dist(1, 1).owner.op, family)


@pytest.mark.parametrize("name", NAMES)
def test_the_methods_are_those_that_pymc_dispatches_to(name):
    family, given = getattr(dg, name), list(arguments(name).values())
    given = given[:5] if name == "BTGPPassageTime" else given  # `state` comes next
    dist = family.dist(*given)
    point = evaluate(support_point(dist))
    assert_allclose(evaluate(family.support_point(dist, None, *given)), point)
    values = {"logp": point, "logcdf": point, "logccdf": point, "icdf": 0.3}
    for method, value in values.items():
        assert hasattr(family, method) == (method == "logp" or not name.endswith("Path"))
        if hasattr(family, method) and name != "NoisyGammaPath":
            expected = evaluate(getattr(pm, method)(change_dist_size(dist, (1,)), value))
            assert_allclose(evaluate(getattr(family, method)(value, *given)), expected[0])


@pytest.mark.parametrize("name", [x for x in NAMES if not x.startswith("Eyring")])
def test_a_variable_prints_in_the_order_of_its_signature(name):
    given = arguments(name)
    shown = ", ".join("<constant>" if x == "times" else f"{given[x]:g}" for x in given)
    state = "[odds]" if name.startswith("BTGP") else ""
    printed = str_for_dist(getattr(dg, name).dist(**given))
    assert re.sub(r"f\(.*?\)", "3.3", printed).endswith(f"{name}{state}({shown})")


def test_a_state_function_is_printed_by_name():
    for state, shown in [("tan", "tan"), (lambda u: u / (1 - u) ** 2, "custom")]:
        assert f"[{shown}](" in str_for_dist(dg.BTGPPath.dist([1], 1, 1, 1, 1, state))


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_has_pymcs_order(name):
    parts = [".. math::", ".. image::", "Support ", "Mean ", "Variance ", "Parameters\n"]
    places = [getattr(dg, name).__doc__.index(x) for x in [*parts, ">>> with pm.Model():"]]
    assert places == sorted(places)


@pytest.mark.parametrize("name", NAMES)
def test_both_versions_have_real_signatures(name):
    *own, _ = inspect.signature(getattr(dg, name).dist).parameters
    core = ["core_dims"] if {"times", "theta"} & set(own) else []
    assert list(inspect.signature(getattr(dg, name)).parameters) == ["name", *own, "kwargs"]
    named = getattr(dg.dims, name)
    assert list(inspect.signature(named.dist).parameters) == [*own, *core, "kwargs"]
    assert list(inspect.signature(named).parameters) == ["name", *own, *core, "kwargs"]


@pytest.mark.parametrize("n_batches", [3, 4])
def test_one_eyring_coefficient_may_differ_by_batch(n_batches):
    first = np.linspace(-1, 1, n_batches)
    scales = np.exp(first + 700 / 300 + 0.2 - np.log(300)) ** (1 / 2)
    expected = stats.weibull_min(2, scale=scales).logpdf(0.2)
    plain = dg.EyringWeibull.dist([first, 700, 0.1, 0], 2, 300, 2)
    assert_allclose(evaluate(pm.logp(plain, 0.2)), expected)
    named = dg.dims.EyringWeibull.dist(
        [pmd.as_xtensor(first, dims=["batch"]), 700, 0.1, 0], 2, 300, 2
    )
    value = pmd.as_xtensor(np.full(n_batches, 0.2), dims=["batch"])
    assert_allclose(evaluate(lowered([pm.logp(named, value)])[0]), expected)
