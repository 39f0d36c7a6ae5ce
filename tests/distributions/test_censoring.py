import arviz as az
import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function
from tests.distributions.families import DIGITS, FAMILIES, TYPICAL, exact_gradient, varied
from tests.helpers import QUIET, evaluate, slow_unless

INF = np.inf


def pointwise(dist, *args, **kwargs):
    with pm.Model() as model:
        dg.observe_lifetimes("life", dist, *args, **kwargs)
    return model.logp(sum=False)[0]


# family, parameters, lower, upper, entry, log-likelihood, leading entries of its gradient
HARD_CASES = [
    ("Weibull", (4, 1), 11, INF, None, -14641, [-35107.585]),
    ("Gamma", (3, 3), 16, INF, None, -40.909090, [2.969666]),
    ("Gamma", (2, 1), 800, INF, None, -793.314139, []),
    ("Gamma", (400, 1), 0, 10, None, -1089.441409, [-3.690193]),
    ("Weibull", (2, 100), 4640, 5000, None, -2152.96, [-2152.96 * np.log(46.4), 43.0592]),
    ("Weibull", (2, 5000), 4640, INF, None, -0.861184, [0.06435072]),
    (
        "Weibull",
        (3, 10),
        101,
        101,
        100,
        -26.879902,
        [1 / 3 + (1 - 10.1**3) * np.log(10.1) + 1000 * np.log(10), 8.7903],
    ),
    ("Weibull", (2, 1), [1, 1], [1, 1], [0, 0.5], -0.3637056, [0.8267132, -0.5]),
]


@pytest.mark.parametrize(
    ("library", "build", "case"),
    [
        *(
            pytest.param(library, numpy_function, case, id=f"{library.__name__}-{i}")
            for library in (dg, pm)
            for i, case in enumerate(HARD_CASES)
        ),
        *(
            slow_unless(i in (0, 2), dg, pytensor.function, case, id=f"compiled-{i}")
            for i, case in enumerate(HARD_CASES)
        ),
    ],
)
def test_cases_that_defeat_pymc(library, build, case):
    name, point, lower, upper, entry, value, slopes = case
    params = pt.dscalars(2)
    total = pointwise(getattr(library, name).dist(*params), lower, upper, entry).sum()
    ours, *gradient = build(params, [total, *pt.grad(total, params)])(*point)
    assert ours == pytest.approx(value, abs=1e-6)
    assert np.isfinite(gradient).all()
    assert_allclose(gradient[: len(slopes)], slopes, rtol=3e-7)


POSITIVE = [
    f
    for f in FAMILIES
    if f.name not in ("SkewNormal", "WienerIncrement")
    and f.name.split("-")[-1] not in ("tan", "own", "log")
]


@pytest.mark.parametrize("family", [slow_unless(f.name in TYPICAL, f, id=f.name) for f in POSITIVE])
def test_every_kind_of_row_matches_mpmath(family):
    params = varied(family, np.random.default_rng(11))
    early, middle, late = family.quantile([1e-12, 0.4, 1 - 1e-14], **params)
    near = 1 + (1e-3 if family.name.startswith("BTGPIncrement") else 0.5)
    rows = np.array([
        (middle, middle, 0), (late, late, middle), (late, INF, 0), (late * near, INF, late),
        (0, early, 0), (0, late, middle), (early, late, 0), (late, late * near, 0), (0, INF, 0),
        (early, early * (1 + 1e-13), 0), (middle, middle * (1 + 1e-9), early),
        (middle, middle * (1 + 1e-4), 0), (middle, middle * (1 + 1e-2), 0),
        (late, late * (1 + 1e-14), 0),
    ])  # fmt: skip
    symbols = [pt.dvector(name, shape=(len(rows),)) for name in params]
    logp = pointwise(family.dist(**dict(zip(params, symbols, strict=True))), *rows.T)
    function = numpy_function(
        symbols, [logp, *pt.grad(logp.sum(), symbols, disconnected_inputs="ignore")]
    )
    point = np.array(list(params.values()), float)
    ours = np.transpose(function(*np.tile(point[:, None], len(rows))))

    def exact(lower, upper, entry, *values):
        def tails(x):
            ends = {0: (0, 1), INF: (1, 0)}
            return ends.get(x) or family.tails(mp.mpf(x), **dict(zip(params, values, strict=True)))

        if lower == upper:
            return family.exact("logp", mp.mpf(lower), *values) - mp.log(tails(entry)[1])
        (f0, s0), (f1, s1) = tails(max(lower, entry)), tails(upper)
        return mp.log((f1 - f0 if f1 < s0 else s0 - s1) / tails(entry)[1])

    with mp.workdps(DIGITS):
        for row, result in zip(rows, ours, strict=True):
            expected = exact_gradient(lambda *values, row=row: exact(*row, *values), point)
            assert_allclose(result[0], expected[0], rtol=1e-8, atol=1e-11, err_msg=str(row))
            slopes = expected[1:] * point
            assert_allclose(
                result[1:] * point, slopes, rtol=1e-6, atol=1e-8 * (1 + abs(slopes).max())
            )


ROWS = {"lower": [2, 3, 0, 1, 4], "upper": [2, INF, 1.5, 2.5, 4], "entry": [0, 0, 0, 0.5, 1]}


def scipy_rows(pdf, sf):
    return np.log([pdf(2), sf(3), sf(0) - sf(1.5), (sf(1) - sf(2.5)) / sf(0.5), pdf(4) / sf(1)])


def test_a_pymc_distribution_without_an_equivalent():
    scale = pt.dscalar()
    logp = pointwise(pm.HalfCauchy.dist(scale), **ROWS)
    value, slope = numpy_function([scale], [logp, pt.grad(logp.sum(), scale)])(2.0)

    def exact(scale):
        return scipy_rows(stats.halfcauchy(scale=scale).pdf, stats.halfcauchy(scale=scale).sf)

    assert_allclose(value, exact(2))
    assert slope == pytest.approx((exact(2 + 1e-6) - exact(2 - 1e-6)).sum() / 2e-6, rel=1e-6)


@pytest.mark.parametrize("batched", [False, True])
def test_mixtures(batched):
    parts = (
        dg.Weibull.dist([1, 3], 2) if batched else [pm.Exponential.dist(0.5), dg.Weibull.dist(3, 2)]
    )
    mixture = pm.Mixture.dist([0.3, 0.7], parts)
    laws = stats.weibull_min([1, 3], scale=2)
    expected = scipy_rows(lambda t: laws.pdf(t) @ [0.3, 0.7], lambda t: laws.sf(t) @ [0.3, 0.7])
    assert_allclose(evaluate(pointwise(mixture, **ROWS)), expected)
    assert_allclose(evaluate(pointwise(mixture, 4000, INF)), np.log(0.3) - 2000)


@pytest.mark.usefixtures("_without_compiler")
@pytest.mark.parametrize("entry", [0, 3])
@pytest.mark.parametrize("name", ["Weibull", "HalfCauchy"])
def test_draws_are_for_each_unit_given_its_entry(name, entry):
    scale = np.array([1.0, 5.0])
    dist, law = {
        "Weibull": (dg.Weibull.dist(2, scale), lambda s: stats.weibull_min(2, scale=s)),
        "HalfCauchy": (pm.HalfCauchy.dist(scale), lambda s: stats.halfcauchy(scale=s)),
    }[name]
    with pm.Model():
        life = dg.observe_lifetimes("life", dist, [4, 5], [4, INF], entry, count=[400, 600])
    for draws, s in zip(np.split(pm.draw(life, random_seed=1), [400]), scale, strict=True):
        assert stats.kstest(law(s).sf(draws) / law(s).sf(entry), "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_counts_are_units_in_cross_validation():
    with pm.Model():
        rate = pm.Gamma("rate", 2, 1)
        dg.observe_lifetimes(
            "life", pm.Exponential.dist(rate), [1, 2, 9], [1, INF, 9], count=[20, 30, 0]
        )
        idata = pm.sample(**QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
        assert (
            pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["life"].shape[-1]
            == 50
        )
    # Without one unit, the posterior is gamma and the predictive law is Lomax.
    exact = 20 * stats.lomax(21, scale=80).logpdf(1) + 30 * stats.lomax(22, scale=79).logsf(2)
    assert az.loo(idata).elpd == pytest.approx(exact, abs=0.2)


def test_data_containers():
    with pm.Model() as model:
        data = {name: pm.Data(name, np.ones(2) * (name != "entry")) for name in ROWS}
        life = dg.observe_lifetimes("life", dg.Gamma.dist(2, 1), **data)
        pm.set_data({name: np.array(values, float) for name, values in ROWS.items()})
    assert_allclose(
        evaluate(model.logp(sum=False)[0]), scipy_rows(stats.gamma(2).pdf, stats.gamma(2).sf)
    )
    assert pm.draw(life, mode="FAST_COMPILE").shape == (5,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower": [1, -2], "upper": [1, 3]}, "Row 1: the time -2 is negative"),
        ({"upper": [1, 1.5]}, "Row 1: the upper end 1.5 is below"),
        ({"upper": [np.nan, 2]}, "Row 0: the upper end is missing"),
        ({"entry": [0, 3]}, "Row 1: entry at 3 is after the failure"),
        ({"upper": [1, INF], "entry": [0, 3]}, "Row 1: entry at 3 is after the unit was last seen"),
        ({"count": [1.5, 1]}, "Row 0: the count 1.5"),
        ({"count": [1, np.nan]}, "Row 1: the count is missing"),
        ({"lower": [0, 2], "upper": [0, 2]}, "Row 0: a failure at time 0"),
        ({"count": [1, 2, 3]}, "one length"),
    ],
)
def test_bad_rows(change, message):
    with pytest.raises(ValueError, match=message):
        pointwise(dg.Weibull.dist(2, 1), **{"lower": [1, 2], "upper": [1, 2]} | change)


def test_bad_distributions():
    with pytest.raises(TypeError, match="continuous scalar"):
        pointwise(pm.Poisson.dist(1), 1, 1)
    with pytest.raises(ValueError, match="3 entries for 2 rows"):
        pointwise(dg.Weibull.dist(2, [1, 2, 3]), [1, 2], [1, 2])


def log_of_weibull():
    return pm.CustomDist.dist(2.0, dist=lambda a, size: pt.log(pm.Weibull.dist(a, 1, size=size)))


def shifted_normal():
    return pm.CustomDist.dist(1.0, dist=lambda mu, size: mu + pm.Normal.dist(size=size))


def normal_by_its_cdf():
    return pm.CustomDist.dist(
        1.0,
        logp=lambda x, mu: pm.logp(pm.Normal.dist(mu), x),
        logcdf=lambda x, mu: pm.logcdf(pm.Normal.dist(mu), x),
        support_point=lambda rv, size, mu: pt.full_like(rv, mu),
    )


@pytest.mark.parametrize("as_data", [False, True])
@pytest.mark.parametrize(
    ("dist", "law"),
    [
        (lambda: pm.Normal.dist(1, 1), stats.norm(1)),
        (lambda: pm.Gumbel.dist(1, 1), stats.gumbel_r(1)),
        (lambda: dg.SkewNormal.dist(-2, 1), stats.skewnorm(-2, 1)),
        (lambda: pm.NormalMixture.dist([0.5, 0.5], [1, 1], 1), stats.norm(1)),
        (log_of_weibull, stats.gumbel_l(0, 0.5)),
        (shifted_normal, stats.norm(1)),
        (normal_by_its_cdf, stats.norm(1)),
    ],
)
def test_zero_is_a_real_end_for_a_law_on_the_whole_line(dist, law, as_data):
    lower, upper = np.array([0, 0, -1, -np.inf, -2, 0]), np.array([2.3, np.inf, 0, 0.5, -2, 0])
    expected = np.log(
        np.where(lower == upper, law.pdf(lower.clip(-9)), law.cdf(upper) - law.cdf(lower))
    )
    # Nothing says of a CustomDist's formulas that they hold for negative times.
    rows = slice(2 if dist is normal_by_its_cdf else None)
    with pm.Model() as model:
        ends = [
            pm.Data(f"end {i}", x[rows]) if as_data else x[rows]
            for i, x in enumerate([lower, upper])
        ]
        dg.observe_lifetimes("y", dist(), *ends)
    with np.errstate(all="ignore"):
        assert_allclose(evaluate(model.logp(sum=False)[0]), expected[rows])
