import numpy as np
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import (
    evaluate,
)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (dg.priors.bound(4.3, mean=4.6, sd=0.2), stats.gamma(2.25, 4.3, 0.04 / 0.3)),
        (dg.priors.bound(3, mean=150), stats.expon(3, 147)),
        (dg.priors.bound(4, 6), stats.uniform(4, 2)),
        (dg.priors.power(inflection=False), stats.uniform(0, 1)),
        (dg.priors.power(inflection=False, mean=0.8, sd=0.1), stats.beta(12, 3)),
        (dg.priors.power(inflection=True, mean=1.5, sd=0.3), stats.gamma(25 / 9, 1, 0.18)),
        (dg.priors.power(sd=0.2), stats.gamma(25, 0, 0.04)),
    ],
)
def test_proper_priors(prior, law):
    x = law.ppf([0.1, 0.7])
    assert dg.priors.is_proper(prior)
    assert_allclose(evaluate(pm.logp(prior, x)), law.logpdf(x), atol=1e-9)


@pytest.mark.parametrize(
    ("prior", "floor"),
    [
        (dg.priors.bound(), 0),
        (dg.priors.bound(4.3), 4.3),
        (dg.priors.power(), 0),
        (dg.priors.power(inflection=True), 1),
    ],
)
def test_improper_priors(prior, floor):
    assert not dg.priors.is_proper(prior)
    assert_allclose(
        evaluate(pm.logp(prior, [floor - 0.1, floor + 2])), [-np.inf, -np.log(floor + 2)]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dg.priors.bound(4.3, mean=4), "mean must be above 4.3"),
        (lambda: dg.priors.bound(mean=4, sd=1), "Give `above`"),
        (lambda: dg.priors.bound(5, 4), "below must exceed"),
        (lambda: dg.priors.power(False, 0.9, 0.4), "No law between"),
        (lambda: dg.priors.power(True, sd=0.4), "sd needs a mean"),
        (lambda: dg.priors.power(sd=-1), "sd must be positive"),
    ],
)
def test_impossible_priors(make, message):
    with pytest.raises(ValueError, match=message):
        make()
