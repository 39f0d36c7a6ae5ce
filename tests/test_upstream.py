"""The files that CONTRIBUTING lists are all that a family needs."""

import re
import shutil

import pytest

from tests.helpers import TESTS, slow_unless
from tests.test_neighbour import PACKAGE, run

GUIDE = (TESTS.parent / "CONTRIBUTING.md").read_text().split("## Carrying work upstream")[1]
FILES = {
    name: re.findall("`(.+?)`", files)
    for name, files in re.findall(r"^\| (\w+) \| (`[^|]+`) \|$", GUIDE, re.MULTILINE)
}
# The second parameter, and SciPy's law.
SCIPY = {
    "Weibull": ("beta", "weibull_min(alpha, scale=beta)"),
    "LogLogistic": ("scale", "fisk(alpha, scale=scale)"),
    "Gamma": ("beta", "gamma(alpha, scale=1 / beta)"),
}


def test_every_row_is_checked():
    assert set(FILES) == set(SCIPY)


@pytest.mark.parametrize("family", ["Weibull", "LogLogistic"])
def test_a_family_without_a_kernel_is_two_short_modules_of_plain_pytensor(family):
    texts = [(PACKAGE / name).read_text() for name in FILES[family]]
    assert len(texts) == 2
    assert sum(text.count("\n") for text in texts) <= 300
    assert not re.search(r"numba|rewrit|Op\):", "".join(texts))


@pytest.mark.parametrize("family", [slow_unless(x == "LogLogistic", x) for x in SCIPY])
def test_a_copy_passes_pymcs_checks_beside_this_package(family, tmp_path):
    home = tmp_path / "carried"
    for name in FILES[family]:
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        copy = shutil.copytree if name.endswith("/") else shutil.copy
        copy(PACKAGE / name, home / name)
    for path in home.rglob("*.py"):
        path.write_text(path.read_text().replace(PACKAGE.name, home.name))
    module, (second, law) = FILES[family][0].removesuffix(".py").replace("/", "."), SCIPY[family]
    script = f"""
        import sys
        import numpy as np, pymc as pm, pytensor.tensor as pt
        from numpy.testing import assert_allclose
        from pymc import testing
        from pymc.pytensorf import rewrite_pregrad
        from scipy import stats
        from carried.{module} import {family} as Copy

        assert "{PACKAGE.name}" not in sys.modules
        import {PACKAGE.name} as dg

        def law(alpha, {second}):
            return stats.{law}

        def by_scipy(method):
            return lambda value, **params: getattr(law(**params), method)(value)

        domain = testing.Domain([0, 0.5, 1, 2.5, np.inf])
        params = {{"alpha": domain, "{second}": domain}}
        testing.check_logp(Copy, domain, params, by_scipy("logpdf"), n_samples=-1)
        testing.check_logcdf(Copy, domain, params, by_scipy("logcdf"), n_samples=-1)
        testing.check_logccdf(Copy, domain, params, by_scipy("logsf"), n_samples=-1)
        testing.check_icdf(Copy, params, lambda q, **params: law(**params).ppf(q), n_samples=-1)

        x, t, own = pt.dvector(), np.array([-1, 0.5, 3, 30]), law(2.5, 3)
        for family in (Copy, dg.{family}):
            dist = family.dist(2.5, 3, size=500)
            assert isinstance(dist.owner.op, family)
            assert stats.kstest(pm.draw(dist, random_seed=1), own.cdf).pvalue > 1e-3
            tail = rewrite_pregrad(pm.logccdf(family.dist(2.5, 3), x).sum())
            hazard = np.exp(own.logpdf(t) - own.logsf(t))
            assert_allclose(pt.grad(tail, x).eval({{x: t}}), -hazard, rtol=1e-9)
            with pm.Model() as model:
                family("life", 2.5, 3)
            assert np.isfinite(model.initial_point()["life_log__"])
    """
    run(script, tmp_path, PYTHONPATH=str(tmp_path), PYTENSOR_FLAGS="mode=FAST_COMPILE,cxx=")
