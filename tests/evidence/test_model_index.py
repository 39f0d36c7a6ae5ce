import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

from scipy import special, stats

import pymc_degradation as dg

from tests.helpers import QUIET, as_idata, assert_mean_agrees

Y = np.array([0.9, 0.2, 1.4, 0.6])


def log_evidence(y, noise, prior_sd=1.0):
    return stats.multivariate_normal.logpdf(y, cov=noise**2 * np.eye(len(y)) + prior_sd**2)


@pytest.fixture(scope="module")
def rivals():
    with pm.Model() as model:
        mu = pm.Normal("mu")
        candidates = {"tight": pm.Normal.dist(mu, 0.4), "wide": pm.Normal.dist(mu, 1.0)}
        dg.ModelIndex("noise", candidates, observed=Y, prior={"wide": 3, "tight": 1})
        return model, pm.sample(chains=4, **QUIET)


def test_probabilities(rivals):
    table = dg.model_probabilities(rivals[1], "noise")
    tight, wide = log_evidence(Y, 0.4), log_evidence(Y, 1.0)
    assert (
        abs(table.loc["tight", "probability"] - 1 / (1 + 3 * np.exp(wide - tight)))
        < 4 * table.loc["tight", "mcse"]
        < 0.03
    )
    assert (
        abs(table.loc["wide", "log_bayes_factor"] - (wide - tight))
        < 4 * table.loc["wide", "log_bayes_factor_mcse"]
    )
    assert table["reliable"].all()
    evidence = dg.marginal_likelihood(rivals[1], rivals[0], random_seed=1)
    assert evidence.log_evidence == pytest.approx(
        np.logaddexp(tight, np.log(3) + wide) - np.log(4), abs=0.02
    )


def test_index_draws_own_posteriors_and_predictions(rivals):
    model, idata = rivals
    index = dg.model_index_draws(idata, "noise", random_seed=1)
    assert_mean_agrees(
        index == "wide", dg.model_probabilities(idata, "noise").loc["wide", "probability"]
    )
    for label, noise in [("tight", 0.4), ("wide", 1.0)]:
        assert_mean_agrees(
            dg.model_posterior(idata, "noise", label, 1)["mu"], Y.sum() / (4 + noise**2)
        )
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, **QUIET}
    predicted = pm.sample_posterior_predictive(idata, model, **options).posterior_predictive
    assert predicted["noise_observed"].shape == (4, 1000, 4)
    with pytest.raises(ValueError, match="no ModelIndex named 'mu'"):
        dg.model_probabilities(idata, "mu")


def test_a_candidate_with_zero_density_leaves_the_gradient_finite():
    with pm.Model() as model:
        x = pm.Normal("x")
        dg.ModelIndex(
            "m", {"root": pm.Normal.dist(0, pt.sqrt(x)), "shift": pm.Normal.dist(x, 1)}, observed=Y
        )
    assert model.compile_dlogp()({"x": -0.5}) == pytest.approx(0.5 + (Y + 0.5).sum())


@pytest.mark.parametrize(
    "first",
    [np.repeat([[1.0], [1], [0], [0]], 500, axis=1), np.ones((4, 500))],
    ids=["split", "stuck"],
)
def test_chains_that_do_not_move_are_reported(first):
    idata = as_idata(m=np.stack([first, 1 - first], axis=-1))
    idata["constant_data"] = xr.Dataset({"m_prior": ("m_0", [0.5, 0.5])})
    with pytest.warns(dg.UnreliableEstimateWarning, match="did not move.*dg.product_space"):
        assert not dg.model_probabilities(idata, "m")["reliable"].any()


@pytest.mark.slow
def test_product_space_measures_a_huge_bayes_factor():
    y = np.array([4.0, 4.3, 3.9, 4.4])
    models = {}
    for label, sd in {"free": 3.0, "again": 3.0}.items():
        with pm.Model() as models[label]:
            pm.Normal("y", pm.Normal("mu", 0, sd), observed=y)
    with pm.Model() as models["null"]:
        pm.Normal("y", pm.Normal("parts", 0, 0.05, shape=2).sum(), observed=y)
    table = dg.product_space(models, chains=4, **QUIET).probabilities
    exact = log_evidence(y, 1, 0.05 * np.sqrt(2)) - log_evidence(y, 1, 3)
    assert exact < -np.log(1e13)
    assert table.loc["null", "log_bayes_factor"] == pytest.approx(exact, abs=0.03)
    assert abs(table.loc["free", "probability"] - 0.5) < 4 * table.loc["free", "mcse"] < 0.02

    with pm.Model() as other:
        pm.Normal("y", pm.Normal("mu"), observed=Y)
    with pytest.raises(ValueError, match="different data"):
        dg.product_space({"a": other, "b": models["free"]})


def far_apart(y, **keywords):
    """The candidates want values of `mu` that lie many standard deviations apart."""
    with pm.Model() as model:
        mu, spare = pm.Normal("mu", 0, 5, **keywords), pm.Normal("spare", 0, 2)
        candidates = {
            "up": pm.Normal.dist(mu, 0.3),
            "down": pm.Normal.dist(-mu, 0.4),
            "own": pm.Normal.dist(spare, 0.3),
        }
        dg.ModelIndex("kind", candidates, observed=y, prior=[1, 2, 5])
    return model


@pytest.mark.slow
def test_product_space_of_one_model_whose_chains_would_stick():
    for y, prior in [(Y + 2, None), (np.r_[Y, Y[:3]] - 4, [3, 1, 1])]:
        model = far_apart(y, initval=1.0)
        result = dg.product_space(model, prior, **QUIET)
        exact = np.array([log_evidence(y, *sds) for sds in [(0.3, 5), (0.4, 5), (0.3, 2)]])
        odds = np.exp(exact) * (prior or [1, 2, 5])
        table = result.probabilities
        assert list(table.index) == ["up", "down", "own"]
        assert (abs(table["probability"] - odds / odds.sum()) < 4 * table["mcse"]).all()
        assert table["mcse"].max() < 0.002
        assert table["reliable"].all()
        mean = y.sum() / (len(y) + (0.4 / 5) ** 2)
        assert_mean_agrees(result.pilots["down"].posterior["mu"], -mean)
        assert model.rvs_to_initial_values[model["mu"]] == 1


def test_product_space_says_which_index_it_needs():
    model = far_apart(Y)
    with model:
        dg.ModelIndex("other", {k: pm.Normal.dist(model["mu"], k) for k in (1, 2)}, observed=Y)
    with pytest.raises(ValueError, match=r"\['kind', 'other'\]; choose one with name="):
        dg.product_space(model)
    with pytest.raises(ValueError, match=r"name takes .*, and not 'mu'"):
        dg.product_space(model, name="mu")
    with pytest.raises(ValueError, match="holds no ModelIndex"):
        dg.product_space(pm.Model())


@pytest.mark.parametrize(
    ("observed", "message"),
    [(np.ma.masked_equal([1, 9], 9), "masked"), ([1, np.nan], "NaN"), ([1, 2.5], "not whole")],
)
def test_data_that_the_candidates_would_misread_are_refused(observed, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        dg.ModelIndex("m", {k: pm.Poisson.dist(k) for k in (1, 2)}, observed=observed)


WEAR = stats.weibull_min(8).ppf((np.arange(30) + 0.5) / 30)


def wear_or_chance(observed=lambda: WEAR, prior=None):
    with pm.Model() as model:
        scale = pm.LogNormal("s", 0, 0.01)
        rivals = {"wear": dg.Weibull.dist(8, scale), "random": dg.Weibull.dist(1, scale)}
        dg.ModelIndex("k", rivals, observed=observed(), prior=prior)
    return model


def share_by_chance(replicates):
    return float((replicates.std(axis=-1) > 0.35).mean())


def replicates_of(model, idata, **options):
    found = pm.sample_posterior_predictive(idata, model, **QUIET, **options)
    return found["posterior_predictive"]["k_observed"].to_numpy()


@pytest.mark.usefixtures("_without_compiler")
@pytest.mark.parametrize("observed", [lambda: WEAR, lambda: pm.Data("y", WEAR)])
def test_replicates_follow_the_posterior_or_the_prior_of_the_index(observed):
    model = wear_or_chance(observed, prior=[0.25, 0.75])
    later = replicates_of(model, as_idata(s=np.ones((1, 100))))
    assert stats.kstest(later.ravel(), stats.weibull_min(8).cdf).pvalue > 1e-3
    before = pm.sample_prior_predictive(400, model, random_seed=1)["prior_predictive"]
    assert share_by_chance(before["k_observed"].to_numpy()) == pytest.approx(0.75, abs=0.08)


@pytest.mark.usefixtures("_without_compiler")
def test_replicates_for_other_data_keep_the_sampled_probabilities_or_warn():
    model = wear_or_chance(lambda: pm.Data("y", WEAR))
    idata = as_idata(s=np.ones((1, 400)), k=np.tile([0.8, 0.2], (1, 400, 1)))
    model.set_data("y", np.full(40, 3.0))
    with pytest.warns(dg.UnreliableEstimateWarning, match=r"freeze_vars=\['k'\]"):
        replicates_of(model, idata.isel(draw=[0]))
    frozen = replicates_of(model, idata, freeze_vars=["k"])
    assert share_by_chance(frozen) == pytest.approx(0.2, abs=0.08)


@pytest.mark.usefixtures("_without_compiler")
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_other_observed_values_have_their_own_density_and_probabilities(precision):
    other = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    with pytensor.config.change_flags(floatX=precision):
        model = wear_or_chance()
        changed = pm.observe(model, {"k_observed": other.astype(precision)})
        for own, data in [(model, WEAR), (changed, other)]:
            terms = [stats.weibull_min(shape).logpdf(data).sum() for shape in (8, 1)]
            graphs = [own.observedlogp, *own.replace_rvs_by_values([own["k"]])]
            logp, chances = own.compile_fn(graphs, inputs=own.value_vars)(own.initial_point())
            assert logp == pytest.approx(special.logsumexp(terms) - np.log(2), rel=1e-3)
            np.testing.assert_allclose(chances, special.softmax(terms), atol=1e-6)
    if precision == "float64":
        assert share_by_chance(replicates_of(changed, as_idata(s=np.ones((1, 50))))) == 1


@pytest.mark.usefixtures("_without_compiler")
def test_candidates_with_named_dimensions_are_matched_by_name():
    data = np.array([[0.5, 2.5], [1.5, 4.0]])
    with pm.Model(coords={"batch": [*"ab"], "unit": [*"xy"]}) as model:
        scale = pmd.Normal("s", dims="batch")
        rivals = {"wear": dg.dims.Weibull.dist(30, scale), "random": pmd.Exponential.dist(1.0)}
        dg.ModelIndex("k", rivals, observed=pmd.Data("y", data, dims=("batch", "unit")))
    scales = np.array([2.0, 3.9])
    terms = [stats.weibull_min(30, scale=scales[:, None]).logpdf(data).sum(), -data.sum()]
    expected = special.logsumexp(terms) - np.log(2) + stats.norm.logpdf(scales).sum()
    assert model.compile_logp()({"s": scales}) == pytest.approx(expected)
    assert np.isfinite(model.compile_dlogp()({"s": -scales})).all()
    model.set_data("y", scales[:, None] * np.ones(2))
    fixed = pm.do(model, {"s": pmd.as_xtensor(scales, dims=["batch"])})
    with pytest.warns(dg.UnreliableEstimateWarning, match="follow the prior weights"):
        draws = pm.draw(fixed["k_observed"], 40, 1)
    assert np.isclose(draws, scales[:, None], rtol=0.2).all(axis=(1, 2)).mean() > 0.25
