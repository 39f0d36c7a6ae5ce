"""What every scalar family must do. A new family needs only a row in `families.py`."""

from functools import partial

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import rewrite_pregrad
from pytensor.xtensor import as_xtensor
from scipy import integrate, stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import lowered
from tests.distributions.families import DIGITS, FAMILIES, TYPICAL, exact_gradient, varied
from tests.helpers import evaluate, slow_unless

PROBABILITIES = np.array([1e-9, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-9])
METHODS = ["logp", "logcdf", "logccdf"]
PYTHON = {"mode": "FAST_COMPILE"}


@pytest.fixture(params=FAMILIES, ids=lambda family: family.name, scope="module")
def family(request):
    return request.param


typical_first = pytest.mark.parametrize(
    "family", [slow_unless(f.name in TYPICAL, f, id=f.name) for f in FAMILIES]
)


def test_every_scalar_distribution_has_a_row():
    public = {name for name in dg.distributions.__all__ if hasattr(getattr(dg, name), "dist")}
    assert {f.name.split("-")[0] for f in FAMILIES} == {n for n in public if not n.endswith("Path")}


def test_density_integrates_to_the_cdf(family):
    edges = family.quantile(
        np.r_[1e-12, 1e-9, 1e-6, PROBABILITIES[1:-1], 1 - 1e-6, 1 - 1e-9, 1 - 1e-12]
    )

    def density(x):
        return np.exp(family.at(x.ravel())["logp"][0]).reshape(x.shape)

    pieces = integrate.tanhsinh(density, edges[:-1], edges[1:], atol=1e-11).integral
    assert pieces.sum() == pytest.approx(1, abs=1e-9)
    assert_allclose(pieces, np.diff(np.exp(family.at(edges)["logcdf"][0])), atol=1e-9)


def test_tails_sum_to_one_and_icdf_inverts(family):
    out = family.at(family.quantile(PROBABILITIES))
    assert_allclose(np.exp(out["logcdf"][0]) + np.exp(out["logccdf"][0]), 1, rtol=1e-13)
    assert_allclose(np.exp(out["logcdf"][0]), PROBABILITIES, rtol=1e-8)
    assert_allclose(np.exp(out["logccdf"][0]), 1 - PROBABILITIES, rtol=1e-6)


def test_values_and_gradients_match_mpmath(family):
    """Seeded parameters, at points from the bulk to tails far beyond the range of floats."""
    rng = np.random.default_rng(7)
    for upper, log_prob in [(False, -25), (True, -0.9), (True, -30), (True, -1500)]:
        params = varied(family, rng)
        law = (dist := family.dist(**params)).owner.op.law
        own = dist.owner.op.law_params(dist.owner)
        x = float(
            evaluate(law.quantile(upper, pt.as_tensor(float(log_prob), dtype="float64"), *own))
        )
        room = params.get("bound", np.inf) - params.get("level", 0)
        x = min(x, 1e200 if "Passage" in family.name else min(room * (1 - 1e-4), 1e200))
        ours = family.at(x, **params)
        point = np.array([x, *params.values()])
        with mp.workdps(DIGITS):
            for method in METHODS:
                exact = exact_gradient(partial(family.exact, method), point)
                assert_allclose(ours[method][0], exact[0], rtol=1e-9, atol=1e-300)
                # A derivative that is a difference is judged beside the largest one.
                slopes = exact[1:] * point
                assert_allclose(
                    ours[method][1:, 0] * point,
                    slopes,
                    rtol=1e-7,
                    atol=1e-9 * np.abs(slopes).max() + 1e-300,
                )


def test_icdf_gradient_matches_finite_differences(family):
    p = PROBABILITIES[1:-1]
    ours = family.at(p=p)["icdf"]
    assert_allclose(ours[1], np.exp(-family.at(ours[0])["logp"][0]), rtol=1e-7)
    for i, (name, value) in enumerate(family.params.items()):
        up, down = (family.quantile(p, **{name: value * (1 + h)}) for h in (1e-6, -1e-6))
        assert_allclose(
            ours[2 + i] * value, (up - down) / 2e-6, rtol=1e-5, atol=1e-7 * abs(ours[0]).max()
        )


def test_outside_the_support(family):
    first, last = family.quantile([0.0, 1.0])
    out = family.at([first - 1, -np.inf, last + 1, np.inf])
    assert_allclose(out["logp"][0], -np.inf)
    assert_allclose(out["logcdf"][0], [-np.inf, -np.inf, 0, 0])
    assert_allclose(out["logccdf"][0], [0, 0, -np.inf, -np.inf])
    assert all(np.all(out[method][1:] == 0) for method in METHODS)
    assert np.isnan(family.quantile([-0.1, 1.1])).all()
    assert all(np.isnan(family.at(np.nan)[method][0]) for method in METHODS)


# A family in closed form, and one for each kind of kernel. The others compile in the slow suite.
COMPILED_ALWAYS = ("Weibull", "SkewNormal", "GammaPassageTime")


@pytest.mark.parametrize(
    "family", [slow_unless(f.name in COMPILED_ALWAYS, f, id=f.name) for f in FAMILIES]
)
def test_compiled_code_agrees(family):
    """PyTensor's rewrites and Numba's fast maths change neither values nor finite gradients.

    Samplers rewrite a graph before they differentiate it, and so does this test.
    """
    if not family.compiled:
        function = pytensor.function(
            *family.graphs(rewrite_pregrad),
            mode=pytensor.compile.Mode("py", "fast_run").excluding("fusion", "inplace"),
        )
    else:
        function = family.numba
    x = np.r_[family.quantile(PROBABILITIES), -1.0, 3 * family.quantile(1 - 1e-9), np.inf]
    p = np.resize(PROBABILITIES, len(x))
    ours, plain = family.at(x, p, function), family.at(x, p)
    for method in ours:
        assert_allclose(ours[method][0], plain[method][0], rtol=1e-9)
        assert np.isfinite(ours[method][1:]).all()
        assert_allclose(ours[method][1:], plain[method][1:], rtol=1e-5, atol=1e-9)


def test_draws_follow_the_cdf(family):
    draws = pm.draw(family.dist(**family.params, size=2000), random_seed=3, **PYTHON)
    assert stats.kstest(draws, lambda x: np.exp(family.at(x)["logcdf"][0])).pvalue > 1e-3


def test_mean_matches_the_quantile_function(family):
    dist = family.dist(**family.params)
    mean = evaluate(dist.owner.op.law.mean(*dist.owner.op.law_params(dist.owner)))
    if family.name == "LogLogisticTTF":
        assert mean == np.inf
        return
    z = np.linspace(-7.9, 7.9, 400)
    expected = np.trapezoid(family.quantile(stats.norm.cdf(z)) * stats.norm.pdf(z), z)
    assert mean == pytest.approx(expected, rel=1e-6)


def test_shapes_broadcast(family):
    first, second, *_ = family.params
    params = family.params | {
        first: np.full((2, 1), family.params[first]),
        second: np.full(3, family.params[second]),
    }
    for kwargs, shape in [({}, (2, 3)), ({"shape": (4, 2, 3)}, (4, 2, 3))]:
        dist = family.dist(**params, **kwargs)
        draws = pm.draw(dist, random_seed=1, **PYTHON)
        assert draws.shape == shape
        assert len(np.unique(draws)) == draws.size
        assert evaluate(pm.logp(dist, draws)).shape == shape


def test_support_point_and_transform(family):
    with pm.Model(coords={"unit": range(3)}) as model:
        rv = model.register_rv(family.dist(**family.params, size=3), "x", dims=("unit",))
    assert np.isfinite(family.at(evaluate(support_point(rv)))["logp"][0]).all()
    logp = numpy_function(model.value_vars, model.logp(sum=False)[0])
    if model.rvs_to_transforms[rv] is not None:
        assert np.isfinite(logp(np.array([-6.0, 0, 3]))).all()
    else:
        assert family.quantile(0.0) == -np.inf


def test_bad_parameters_are_refused(family):
    for bad in family.bad:
        dist, [name] = family.dist(**family.params | bad), bad
        for graph in (
            pm.logp(dist, 1.5),
            pm.logcdf(dist, 1.5),
            pm.logccdf(dist, 1.5),
            pm.icdf(dist, 0.5),
        ):
            with pytest.raises(ParameterValueError, match=name):
                evaluate(graph)
        # NumPy's own generators may refuse first, and rewrites divide by the literal zeros.
        numpy_draws = "Increment" in family.name or family.name == "Gamma"
        error = ValueError if numpy_draws else ParameterValueError
        with pytest.raises(error), np.errstate(all="ignore"):
            pm.draw(dist, **PYTHON)


def test_censored(family):
    low, middle, high = family.quantile([0.2, 0.5, 0.7])
    censored = pm.Censored.dist(family.dist(**family.params), low, high, size=3)
    logp = evaluate(pm.logp(censored, np.array([low, middle, high])))
    assert_allclose(logp, [np.log(0.2), family.at(middle)["logp"][0, 0], np.log(0.3)], rtol=1e-9)


@pytest.mark.parametrize("ends", [(0.2, 0.7), (1 - 1e-13, None), (None, 1e-13)], ids=str)
@typical_first
def test_truncated(family, ends):
    lower, upper = (p and float(family.quantile(p)[0]) for p in ends)
    truncated = pm.Truncated.dist(family.dist(**family.params), lower, upper, size=300)
    draws = pm.draw(truncated, random_seed=5, **PYTHON)
    tail = "logcdf" if lower is None else "logccdf"

    def mass(x):
        return np.exp(family.at(x)[tail][0])

    first, last = (0 if end is None else mass(end)[0] for end in (lower, upper))
    assert stats.kstest(draws, lambda x: (mass(x) - first) / (last - first)).pvalue > 1e-3
    expected = family.at(draws)["logp"][0] - np.log(abs(last - first))
    assert_allclose(evaluate(pm.logp(truncated, draws)), expected, rtol=1e-9, atol=1e-9)


@typical_first
def test_mixture(family):
    name = list(family.params)[-1]
    other = {name: family.params[name] * 1.2}
    parts = [family.dist(**family.params), family.dist(**family.params | other)]
    x = family.quantile([0.3, 0.8])
    expected = 0.4 * np.exp(family.at(x)["logp"][0]) + 0.6 * np.exp(
        family.at(x, **other)["logp"][0]
    )
    logp = pm.logp(pm.Mixture.dist([0.4, 0.6], parts), x)
    assert_allclose(np.exp(evaluate(logp)), expected, rtol=1e-9)


def in_model(family, *args, **kwargs):
    """Add the family to the model in context, through its class."""
    return family.variable(*args, **family.params | kwargs)


def test_parameters_must_fit_the_data(family):
    name, value = next(iter(family.params.items()))
    for shape in [(3,), (2, 1)]:
        with pm.Model(), pytest.raises(ValueError, match="does not broadcast"):
            in_model(family, "x", **{name: np.full(shape, value)}, observed=np.ones(1))


def test_durations_and_masks_are_refused(family):
    days, masked = np.array([1, 2], "m8[D]"), np.ma.array([1.0, 2], mask=[0, 1])
    with pm.Model(), pytest.raises(TypeError, match="durations"):
        in_model(family, "x", observed=days)
    for name in family.params.keys() - {"t1", "t2", "t3", "t4"}:
        for bad in (days, masked):
            with pytest.raises(TypeError, match=r"durations|mask"):
                family.dist(**family.params | {name: bad})


def test_single_precision(family):
    x = family.quantile([0.3, 0.8])
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        in_model(family, "x", observed=x)
        assert_allclose(evaluate(model.logp()), family.at(x)["logp"][0].sum(), rtol=1e-4, atol=1e-4)


@typical_first
def test_imputed_values_have_the_default_transform(family):
    known = family.quantile(0.5)[0]
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        in_model(family, "x", observed=np.array([known, np.nan, known]))
    with pm.Model() as latent:
        in_model(family, "x_unobserved", shape=1)
    assert [v.name for v in model.value_vars] == [v.name for v in latent.value_vars]
    ours, plain = (numpy_function(m.value_vars, m.logp())([-0.5]) for m in (model, latent))
    assert ours == pytest.approx(plain + 2 * family.at(known)["logp"][0, 0])


@typical_first
def test_named_dimensions_change_no_number(family):
    name, value = list(family.params.items())[-1]
    own = {name: value * np.array([1, 1.1, 1.2])}
    x = family.quantile([0.2, 0.7])[:, None] * np.ones(3)
    expected = family.at(x.ravel(), 0.3, **{name: np.tile(own[name], 2)})
    dist, value = family.with_dims(**own), as_xtensor(x.T, ("unit", "point"))
    for method in [*METHODS, "icdf"]:
        graph = getattr(pm, method)(dist, value * 0 + 0.3 if method == "icdf" else value)
        ours = evaluate(lowered([graph.transpose("point", "unit").values])[0])
        assert_allclose(ours.ravel(), expected[method][0], rtol=1e-12)


@typical_first
def test_named_dimensions_in_a_model(family):
    name, value = list(family.params.items())[-1]
    own = {name: value * np.array([1, 1.1, 1.2])}
    coords, free = {"unit": range(3), "copy": range(200)}, np.linspace(-2, 1, 600).reshape(3, 200)
    with pm.Model(coords=coords) as named:
        rv = family.with_dims("x", **own, dims=("unit", "copy"))
    with pm.Model(coords=coords) as plain:
        in_model(family, "x", **own, dims=("copy", "unit"))
    ours = numpy_function(named.value_vars, lowered([named.logp()])[0])(free)
    assert ours == pytest.approx(numpy_function(plain.value_vars, plain.logp())(free.T))
    draws = pm.draw(rv, random_seed=1, **PYTHON)
    shares = family.at(draws.ravel(), **{name: own[name].repeat(200)})["logcdf"][0]
    assert stats.kstest(np.exp(shares), "uniform").pvalue > 1e-3
