import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.evidence._density import ModelDensity
from tests.helpers import QUIET, assert_mean_agrees, divergences
from tests.life_tests import FAMILIES, lifetimes, log_likelihood

AGES, INF = [9350, 9100, 8200, 5400, 5300], np.inf
NINE = [324, 459, 562, 649, 725, 795, 858, 918, 973]
DATA = {
    "one": lifetimes(AGES, [9350, INF, INF, INF, INF]),
    "none": lifetimes(AGES, INF),
    "two in a fleet": lifetimes(
        [900, 400, 2000, 1000], [900, 400, INF, INF], [500, 0, 1500, 0], [1, 1, 50, 50]
    ),
    "between visits": lifetimes([5000, 5000, 3000], [9000, INF, INF], count=[1, 20, 300]),
    "nine in a thousand": lifetimes([*NINE, 1000], [*NINE, INF], count=[1] * 9 + [991]),
    "found failed": lifetimes([0, 0], [100, 300]),
}
# The mean and standard deviation of the log of the shape, as the manual gives them.
SHAPE_PRIORS = {
    "weibull": (0.7, 2),
    "lognormal": (-0.7, 2),
    "birnbaum_saunders": (-0.7, 1.5),
    "log_logistic": (1.2, 2),
    "gamma": (1.4, 3),
}

pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.IdentifiabilityWarning")


def quadrature(family, data):
    """Return log shapes, log scales, their posterior masses and the log evidence."""
    times = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)
    centre, (mean, sd) = np.average(np.log(times), weights=data.count), SHAPE_PRIORS[family]
    shape, shape_step = np.linspace(mean - 4.5 * sd, mean + 4.5 * sd, 201, retstep=True)
    # The nodes crowd around the oldest age, where a large shape puts a narrow peak.
    u, step = np.linspace(-13, 13, 2001, retstep=True)
    shape = shape[:, None]
    scale = np.log(times.max()) - shape * (family == "gamma") + 2e-4 * np.sinh(u)
    law = FAMILIES[family][0](np.exp(shape)[..., None], scale=np.exp(scale)[..., None])
    log_mass = log_likelihood(law, data) + np.log(2e-4 * np.cosh(u) * step * shape_step)
    log_mass += stats.norm(mean, sd).logpdf(shape) + stats.norm(centre, 5).logpdf(scale)
    total = special.logsumexp(log_mass)
    return *np.broadcast_arrays(shape, scale), np.exp(log_mass - total), total


def assert_agrees_with_quadrature(family, data, seed):
    fit = dg.AcceleratedLife(family).fit(data, progressbar=False, random_seed=seed)
    assert divergences(fit) == 0
    *grids, mass, log_evidence = quadrature(family, data)
    keywords = FAMILIES[family][1](*map(np.exp, grids))
    assert {rv.name for rv in fit.model.free_RVs} == set(keywords)
    for name, grid in keywords.items():
        draws = fit.idata.posterior[name]
        on_axis = (lambda x: x) if name == "mu" else np.log
        assert_mean_agrees(on_axis(draws), (on_axis(grid) * mass).sum())
    evidence = fit.evidence(random_seed=1)
    assert evidence.log_evidence == pytest.approx(log_evidence, abs=4 * evidence.mcse + 0.005)
    return fit


@pytest.mark.slow
def test_one_failure_among_five_units():
    fit = assert_agrees_with_quadrature("weibull", DATA["one"], seed=1)
    _, scale, mass, _ = quadrature("weibull", DATA["one"])
    assert mass[scale < np.log(228_000)].sum() == pytest.approx(0.95, abs=0.001)
    assert_mean_agrees(fit.idata.posterior["beta"] < 228_000, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("weibull", "nine in a thousand"),
        ("gamma", "none"),
        ("lognormal", "between visits"),
        ("birnbaum_saunders", "two in a fleet"),
        ("log_logistic", "found failed"),
    ],
)
def test_every_family_samples_cleanly(family, name):
    assert_agrees_with_quadrature(family, DATA[name], seed=2)


@pytest.mark.slow
def test_two_failures_at_two_stresses_sample_cleanly():
    data = lifetimes(
        [300, 1000, 900, 250], [300, 1000, INF, INF], 0, [1, 1, 9, 3], c=[120, 80, 80, 120]
    )
    fit = dg.AcceleratedLife("weibull", dg.Arrhenius("c", unit="C")).fit(data, **QUIET)
    assert divergences(fit) == 0


STRESSED = lifetimes([300, 1000, 250], [300, INF, INF], [100, 0, 0], [1, 9, 3], x=[2, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (dg.AcceleratedLife("gamma", priors={"beta": pm.Uniform.dist(1e-4, 1e-2)}), DATA["none"]),
        (dg.AcceleratedLife("weibull", priors={"alpha": 3}), DATA["found failed"]),
        (
            dg.AcceleratedLife("lognormal", priors={"mu": pm.TruncatedNormal.dist(8, 2, upper=10)}),
            DATA["between visits"],
        ),
        (dg.AcceleratedLife("log_logistic", dg.LogLinear("x")), STRESSED),
        (dg.PowerPath("skew_normal", 20), DATA["one"]),
        (dg.PowerPath("log_logistic", 20), DATA["two in a fleet"]),
    ],
)
def test_the_coordinates_leave_the_density_as_it_is(model, data):
    """The Jacobian is taken by differences, and the densities on the parameters' own scale."""
    built = model.build(data)
    density, names = ModelDensity(built), [rv.name for rv in built.free_RVs]
    own = numpy_function(built.value_vars, built.replace_rvs_by_values(built.free_RVs))
    for point in np.random.default_rng(1).normal(0, 1, (4, len(names))):
        values = {name: np.array([x]) for name, x in zip(names, own(*point), strict=True)}
        assert_allclose(density.unconstrain(values)[0], point, atol=1e-6)
        steps = 1e-5 * np.eye(len(names))
        slopes = [np.subtract(own(*(point + h)), own(*(point - h))) / 2e-5 for h in steps]
        expected = np.add(*density.log_prior_and_likelihood(values)) + np.linalg.slogdet(slopes)[1]
        assert np.isfinite(expected)
        assert_allclose(density.log_joint(point[None]), expected, atol=1e-5)
