"""The files that CONTRIBUTING lists are all that a family needs."""

import re
import shutil

import pytest

from tests.helpers import TESTS
from tests.test_neighbour import PACKAGE, run

GUIDE = (TESTS.parent / "CONTRIBUTING.md").read_text().split("## Carrying work upstream")[1]
FILES = {
    name: re.findall("`(.+?)`", files)
    for name, files in re.findall(r"^\| ([\w ]+) \| (`[^|]+`) \|$", GUIDE, re.MULTILINE)
}
SCIPY = {
    "Weibull": "weibull_min(2.5, scale=3)",
    "LogLogistic": "fisk(2.5, scale=3)",
    "Gamma": "gamma(2.5, scale=1 / 3)",
}


def test_every_row_is_checked():
    assert set(FILES) == {"every one", *SCIPY}


@pytest.mark.parametrize(
    "family", ["Weibull", *(pytest.param(x, marks=pytest.mark.slow) for x in list(SCIPY)[1:])]
)
def test_a_family_works_in_an_empty_package(family, tmp_path):
    home = tmp_path / "carried"
    for name in FILES["every one"] + FILES[family]:
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        copy = shutil.copytree if name.endswith("/") else shutil.copy
        copy(PACKAGE / name, home / name)
    for path in home.rglob("*.py"):
        path.write_text(path.read_text().replace(PACKAGE.name, home.name))
    module = FILES[family][0].removesuffix(".py").replace("/", ".")
    script = f"""
        import sys
        sys.modules["{PACKAGE.name}"] = None
        import numpy as np, pymc as pm, pytensor, pytensor.tensor as pt
        from numpy.testing import assert_allclose
        from scipy import stats
        from carried.{module} import {family}

        law, x = stats.{SCIPY[family]}, pt.dvector()
        dist = {family}.dist(2.5, 3)
        tail = pm.logccdf(dist, x)
        graphs = [pm.logp(dist, x), pm.logcdf(dist, x), tail, pm.icdf(dist, x / 100)]
        t = np.array([0.5, 3, 30])
        ours = pytensor.function([x], [*graphs, pt.grad(tail.sum(), x)])(t)
        hazard = np.exp(law.logpdf(t) - law.logsf(t))
        theirs = [law.logpdf(t), law.logcdf(t), law.logsf(t), law.ppf(t / 100), -hazard]
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-15)
        draws = pm.draw({family}.dist(2.5, 3, size=500), random_seed=1)
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3
        with pm.Model() as model:
            {family}("life", 2.5, 3)
        assert model.value_vars[0].name == "life_log__"
    """
    run(script, tmp_path, PYTHONPATH=str(tmp_path))
