"""One compilation serves every data set, and gives each its own density."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.sampling._machine_code.model import CompiledModel
from pymc_degradation.sampling._machine_code.template import template_of
from tests.helpers import TESTS, applied, gamma_levels, paths_of
from tests.life_tests import observed

# Seed, units, readings and the scale of the levels. Round numbers tempt a graph to simplify.
FLEETS = [(0, 5, 6, 0.37), (1, 2, 3, 1.0), (2, 40, 9, 250.0), (3, 7, 7, 2.0)]
HEAT = dg.Arrhenius("kelvin", unit="K")


def paths(seed, units, readings, scale, noise=0.0, step=None):
    rng = np.random.default_rng(seed)
    times = np.arange(1.0, readings + 1) * (1 if seed % 2 else rng.uniform(0.1, 90))
    levels = gamma_levels(rng, times / times[0], 1, 0.4, units)
    levels += rng.normal(0, noise, levels.shape)
    levels = scale * levels if step is None else np.round(levels / step) * step
    return paths_of(levels, times, kelvin=np.linspace(320, 380, units))


def noisy(*fleet):
    return paths(*fleet, noise=0.3)


def rounded(*fleet):
    return paths(*fleet, step=0.5)


def cracks(seed, units, readings, scale, noise=0.0):
    table = paths(seed, units, readings, 1.0, noise).to_frame()
    origins = table.drop_duplicates("unit").assign(time=0.0, level=0.0)
    table = pd.concat([origins, table])
    return dg.read_paths(table.assign(level=scale * np.exp(table["level"] / 10)))


def noisy_cracks(*fleet):
    return cracks(*fleet, noise=0.3)


def condensed(seed, units, readings, scale):
    return noisy(seed, units, 20 * readings, scale).condensed(readings)


def failing(data):
    """Every second unit fails, and of those the first at its last reading."""

    def with_failures(*fleet):
        table = data(*fleet).to_frame()
        ends = table.groupby("unit")["time"].max()[::2]
        return dg.read_paths(table, failures=ends * (1 + ends.index / 50))

    return with_failures


def lives_under(*schemes):
    def lives(seed, units, readings, scale):
        rng, n = np.random.default_rng(seed), 30 * units
        ages = 1e3 * scale * rng.weibull(3, n) + 2
        return observed(rng, ages, schemes[seed], kelvin=rng.choice([320.0, 350.0, 380.0], n))

    return lives


usual = lives_under("stopped", "complete", "withdrawn", "rounded")
inspected = lives_under("inspected", "late", "late inspected", "inspected")


def by_mode(seed, units, readings, scale):
    lives = 1e3 * scale * np.random.default_rng(seed).weibull(3, (2, 30 * units))
    table = pd.DataFrame({"time": lives.min(axis=0), "mode": lives.argmin(axis=0)})
    return dg.read_lifetimes(table, mode="mode")


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


SETTINGS = [
    (dg.GammaProcess(), paths),
    (dg.GammaProcess(noise=True), noisy),
    (dg.GammaProcess(varying="mu"), paths),
    slow(dg.BoundedGammaProcess(), paths),
    (dg.AcceleratedLife("weibull", HEAT), usual),
    slow(dg.AcceleratedLife("weibull"), inspected),
    slow(dg.GammaProcess(power=None, stress=HEAT, varying=["mu", "nu"]), paths),
    slow(dg.GammaProcess(noise=True, varying="mu", initial="first"), noisy),
    slow(dg.GammaProcess(varying="mu", pooling="none"), paths),
    slow(dg.GammaProcess(varying="mu", population="truncated_normal"), paths),
    slow(dg.GammaProcess(resolution=0.5), rounded),
    slow(dg.GammaProcess(level_power=None, varying="mu"), cracks),
    slow(dg.GammaProcess(level_power=None, varying="mu"), paths),
    slow(dg.GammaProcess(level_power=None, power=None, varying="mu", noise=True), noisy_cracks),
    slow(dg.GammaProcess(varying=["mu", "level_power"]), cracks),
    slow(dg.BoundedGammaProcess(varying="time_scale"), paths),
    slow(dg.BoundedGammaProcess(varying=["rate", "bound"], stress=HEAT, noise=True), noisy),
    slow(dg.GammaProcess(noise=True, varying="mu"), condensed),
    slow(dg.WienerProcess(noise=True, varying="mu"), noisy),
    slow(dg.InverseGaussianProcess(power=None), paths),
    slow(dg.BoundedGammaProcess("tan"), paths),
    slow(dg.AcceleratedLife("lognormal", HEAT), inspected),
    slow(dg.AcceleratedLife("gamma"), usual),
    slow(dg.AcceleratedLife("birnbaum_saunders"), usual),
    slow(dg.AcceleratedLife(limited=True), usual),
    slow(dg.CompetingModes(dg.AcceleratedLife()), by_mode),
    slow(dg.GeneralPath("linear", initial=0), noisy),
    slow(dg.GeneralPath("linear", initial=0), failing(noisy)),
    slow(dg.GammaProcess(varying="mu"), failing(paths)),
    slow(dg.GammaProcess(noise=True, varying="mu"), failing(noisy)),
    slow(dg.GeneralPath("spline", initial=0), noisy),
    slow(dg.GeneralPath("spline", initial="first"), condensed),
    slow(dg.DestructiveTest("exponential", HEAT), cracks),
    slow(dg.PowerPath("skew_normal", 10), usual),
]


def shown_of(model):
    return [*model.free_RVs, *model.deterministics]


def assert_is_density_of(model, rng):
    """Compare with PyMC's own graph of the density, in NumPy, and with its finite differences."""
    code = CompiledModel(model, shown_of(model), {})
    cuts = np.cumsum([np.prod(shape, dtype=int) for shape in code._shapes])[:-1]
    own = numpy_function(model.value_vars, model.logp())

    def expected(z):
        pieces = np.split(code._origin + z, cuts)
        return float(own(*map(np.reshape, pieces, code._shapes)))

    for z, direction in rng.normal(0, 0.1, (2, 2, code.size)):
        logp, gradient = code.density()(z)
        assert np.isfinite(logp)
        assert_allclose(logp, expected(z), rtol=1e-9)
        slope = (expected(z + 1e-5 * direction) - expected(z - 1e-5 * direction)) / 2e-5
        assert_allclose(gradient @ direction, slope, rtol=1e-5, atol=1e-9 * abs(logp) + 1e-7)
    return code._gradient


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
@pytest.mark.parametrize(("spec", "simulate"), SETTINGS)
def test_other_data_get_the_same_code_and_their_own_density(spec, simulate):
    functions = set()
    for fleet in FLEETS:
        problem = applied(spec, simulate(*fleet))
        form = getattr(problem, "latent_form", None)
        model = problem.fastest_form(problem.build()) if form is None else problem.build(form)
        functions.add(assert_is_density_of(model, np.random.default_rng(0)))
    assert len(functions) == 1


def many_ops(rng, n, k):
    design, y = rng.normal(size=(n, k)), rng.normal(size=(n, 1))
    group, counts = rng.integers(k, size=n), rng.poisson(3, n)
    with pm.Model() as model:
        slopes, weights = pm.Normal("slopes", shape=k), pm.Dirichlet("weights", np.ones(k) + n)
        scale = pm.Truncated("scale", pm.Gamma.dist(2.5, n / 10), upper=3.0 + k)[None, None]
        grid = (design @ slopes)[:, None] + slopes.cumsum()[None] ** 3 - slopes.max()
        mean = (grid * weights).sum(axis=1, keepdims=True)
        pm.StudentT("y", 4, mu=mean, sigma=scale, observed=y)
        pm.Poisson("counts", pt.exp(slopes[group]) * (1 + (slopes[group] > -9)), observed=counts)
        pm.Potential("wall", pt.switch(pt.all(abs(slopes) < 50), -slopes[1:].var(), -np.inf))
    return model


@pytest.mark.slow
def test_a_model_of_many_other_ops():
    rng = np.random.default_rng(0)
    sizes = [(9, 4), (5, 5), (4, 7)]
    assert len({assert_is_density_of(many_ops(rng, *size), rng) for size in sizes}) == 1


def key_of(formula):
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        pm.Potential("formula", formula(x, x[::-1]))
    return template_of(model, []).key


def test_graphs_that_differ_have_other_keys():
    formulas = [
        lambda x, y: x - y,
        lambda x, y: y - x,
        lambda x, y: x + y,
        lambda x, y: x**2,
        lambda x, y: x**3,
        lambda x, y: x**0.5,
        lambda x, y: x * y,
        lambda x, y: x[1:],
        lambda x, y: x[:1],
        lambda x, y: x.astype("float32"),
        lambda x, y: x.astype("int32"),
        lambda x, y: pt.outer(x, y).max(axis=0),
        lambda x, y: pt.outer(x, y).max(axis=1),
        lambda x, y: dg.special.log_gammainc(x, y),
        lambda x, y: dg.special.owens_t(x, y),
    ]
    keys = set(map(key_of, formulas))
    assert len(keys) == len(formulas)
    assert None not in keys


def test_an_op_of_the_users_is_never_served_from_a_cache():
    def scaled(factor):
        op = pytensor.wrap_py([pt.dvector], [pt.dvector])(lambda x: factor * x)
        return lambda x, y: op(x)

    assert key_of(scaled(2)) is None


def test_a_check_that_fails_leaves_no_density():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("checked", pytensor.raise_op.Assert("x")(-x * x, x < 1))
    density = CompiledModel(model, [x], {}).density()
    assert density(np.array([0.5]))[0] == pytest.approx(-0.375 - np.log(2 * np.pi) / 2)
    assert density(np.array([1.5]))[0] == -np.inf


@pytest.mark.parametrize(
    ("shape", "dims"), [(1, "two"), (3, "two"), ((3, 2), ("two", "three")), ((2, 2), ("two",) * 2)]
)
def test_dimensions_that_do_not_describe_a_variable_are_not_compiled(shape, dims):
    with pm.Model(coords={"two": range(2), "three": range(3)}) as model:
        pm.Deterministic("d", pm.Normal("x") * pm.Data("ones", np.ones(shape)), dims=dims)
    with pytest.raises(NotImplementedError, match="dimensions of d"):
        CompiledModel(model, shown_of(model), {})


def test_a_variable_that_outgrows_its_room_is_an_error():
    with pm.Model() as model:
        pm.Deterministic("d", pm.Normal("x") * pm.Data("ones", np.ones(2)))
    code = CompiledModel(model, shown_of(model), {})
    for size, status, written in [(2, 0, [1, 1, 1]), (500, 1, [0, 0, 0])]:
        other, out = code.with_data({"ones": np.ones(size)}), np.zeros(600)
        arrays = map(np.ctypeslib.as_ctypes, (np.ones(1), out, other._table()))
        assert other._values.ctypes(1, 3, *arrays) == status
        assert list(out) == written + [0] * 597


LATER = """
import sys
import pymc_degradation as dg
from numba.core import event
from tests.sampling.test_machine_code import paths

data = paths(*map(int, sys.argv[1:]))
with event.install_recorder("numba:run_pass") as passes:
    dg.GammaProcess().fit(data, progressbar=False).remaining_life(1e3).summary()
print(len(passes.buffer))
"""


@pytest.mark.slow
def test_a_later_process_compiles_nothing():
    def passes(*fleet):
        command = [sys.executable, "-c", LATER, *map(str, fleet)]
        return int(subprocess.check_output(command, cwd=TESTS.parent))

    passes(0, 5, 6, 3)
    assert passes(1, 11, 4, 20) == 0
