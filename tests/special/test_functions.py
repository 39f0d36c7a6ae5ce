import subprocess
import sys

import jax
import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose, assert_array_equal
from pymc.sampling.jax import get_jaxified_graph
from pytensor.gradient import NullTypeGradError
from scipy import special

from pymc_degradation.special._gamma import log_gammainc, log_gammaincc
from pymc_degradation.special._normal import log_skewnorm_cdf, owens_t
from tests.distributions.families import gamma
from tests.helpers import evaluate, table

# Warnings are errors, so a fall back to Numba's object mode fails these tests.
BACK_ENDS = ["NUMBA", "CVM", "JAX"]
TAILS = {"p": log_gammainc, "q": log_gammaincc}
INF, NAN = np.inf, np.nan


def assert_relative(actual, expected, rtol):
    assert_allclose(actual, expected, rtol=rtol, atol=1e-300)


def assert_gamma_table(rows, tail, value, d_a, d_x, d_aa):
    assert_relative(value, rows[f"log_{tail}"], 1e-11)
    assert_relative(d_a, rows[f"dlog_{tail}_da"], 1e-9)
    assert_relative(d_x, rows[f"dlog_{tail}_dx"], 1e-9)
    assert_relative(d_aa, rows[f"d2log_{tail}_da2"], 1e-6)


@pytest.mark.parametrize("mode", BACK_ENDS)
@pytest.mark.parametrize("tail", TAILS)
def test_incomplete_gamma_table(tail, mode):
    rows = table("incomplete_gamma")
    a, x = pt.dvectors("a", "x")
    value = TAILS[tail](a, x)
    d_a, d_x = pt.grad(value.sum(), [a, x])
    function = pytensor.function([a, x], [value, d_a, d_x, pt.grad(d_a.sum(), a)], mode=mode)
    assert_gamma_table(rows, tail, *function(rows.a.to_numpy(), rows.x.to_numpy()))


def test_jax_differentiates_incomplete_gamma():
    rows = table("incomplete_gamma")
    a, x = pt.dscalars("a", "x")
    graph = get_jaxified_graph([a, x], [log_gammaincc(a, x)])

    def f(a, x):
        return graph(a, x)[0]

    parts = [f, jax.grad(f), jax.grad(f, 1), jax.grad(jax.grad(f))]
    assert_gamma_table(rows, "q", *(jax.vmap(g)(rows.a.values, rows.x.values) for g in parts))


@pytest.mark.parametrize("tail", TAILS)
def test_incomplete_gamma_where_its_regimes_meet(tail):
    points = [
        (a, x) for a in (1e-4, 0.0999, 0.1, 1, 2, 2.01, 9.99, 10, 60) for x in (2, 2 + 1e-9, a)
    ]
    a, x = (pt.as_tensor(np.array(column, float)).copy() for column in zip(*points, strict=True))
    value = TAILS[tail](a, x)
    d_a, d_x = pt.grad(value.sum(), [a, x])
    ours = np.transpose(evaluate([value, *pt.grad(d_a.sum(), [a, x]), pt.grad(d_x.sum(), x)]))

    def exact(a, x):
        own, other = gamma(a, x)[:: 1 if tail == "p" else -1]
        return mp.log(own) if own < other else mp.log1p(-other)

    with mp.workdps(25):
        for row, point in zip(ours, points, strict=True):
            orders = [(0, 0), (2, 0), (1, 1), (0, 2)]
            expected = [float(mp.diff(exact, point, order)) for order in orders]
            assert_relative(row[0], expected[0], 1e-11)
            assert_allclose(row[1:], expected[1:], rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("mode", BACK_ENDS)
def test_incomplete_gamma_limits_and_domain(mode):
    a, x = pt.dvectors("a", "x")
    function = pytensor.function([a, x], [log_gammainc(a, x), log_gammaincc(a, x)], mode=mode)
    lower, upper = function(
        [2, 2, 0, INF, -1, 2, NAN, 2, 0, INF], [0, INF, 1, 1, 1, -1, 1, NAN, 0, INF]
    )
    assert_array_equal(lower, [-INF, 0, 0, -INF] + [NAN] * 6)
    assert_array_equal(upper, [0, -INF, -INF, 0] + [NAN] * 6)


def test_incomplete_gamma_far_beyond_the_table():
    a = np.array([1e9, 1e12, 1e15])
    assert_allclose(np.exp(evaluate(log_gammainc(a, a))), special.gammainc(a, a), rtol=1e-8)
    assert_allclose(evaluate(log_gammaincc(1, [1e30, 1e300])), [-1e30, -1e300], rtol=1e-14)


def test_integers_and_broadcasting():
    value = evaluate(log_gammainc([[1], [2]], [1, 2, 3]))
    assert_allclose(value, np.log(special.gammainc([[1], [2]], [1, 2, 3])), rtol=1e-13)


def test_a_third_derivative_is_refused():
    a = pt.dscalar()
    with pytest.raises(NullTypeGradError, match="no derivative of this order"):
        pt.grad(pt.grad(pt.grad(log_gammainc(a, 1.0), a), a), a)


@pytest.mark.parametrize("mode", BACK_ENDS)
def test_skew_normal_table(mode):
    rows = table("skew_normal")
    z, alpha = pt.dvectors("z", "alpha")
    values = [log_skewnorm_cdf(z, alpha), owens_t(z, alpha)]
    grads = [g for value in values for g in pt.grad(value.sum(), [z, alpha])]
    h, a = rows.z.to_numpy(), rows.alpha.to_numpy()
    logcdf, t, d_z, d_alpha, t_h, t_a = pytensor.function([z, alpha], values + grads, mode=mode)(
        h, a
    )
    assert_relative(logcdf, rows.logcdf, 1e-11)
    assert_relative(t, rows.owens_t, 1e-11)
    assert_relative(d_z, rows.dlogcdf_dz, 1e-9)
    assert_relative(d_alpha, rows.dlogcdf_dalpha, 1e-9)
    theirs = pt.grad(pt.owens_t(z, alpha).sum(), [z, alpha])
    assert_relative(
        [t_h, t_a], pytensor.function([z, alpha], theirs, mode="FAST_COMPILE")(h, a), 1e-9
    )


def test_owens_t_against_scipy():
    rng = np.random.default_rng(1)
    h = np.append(rng.normal(0, 4, 2000), [0, 0, 1, INF, 1, NAN, 1])
    a = np.append(rng.standard_cauchy(2000), [INF, 1, INF, 2, 0, 1, NAN])
    assert_allclose(evaluate(owens_t(h, a)), special.owens_t(h, a), rtol=1e-11, atol=1e-300)


def test_skew_normal_cdf_closed_forms():
    z = np.array([-1e5, -40, -2.0001, -2, -0.3, 0, 1e-8, 0.599, 0.6, 6, 30])
    assert_relative(evaluate(log_skewnorm_cdf(z, 0)), special.log_ndtr(z), 1e-12)
    assert_relative(evaluate(log_skewnorm_cdf(z, 1)), 2 * special.log_ndtr(z), 1e-12)
    limits = log_skewnorm_cdf([-INF, INF, -1, 1, NAN, 1], [2, 2, INF, -INF, 1, NAN])
    assert_array_equal(evaluate(limits), [-INF, 0, -INF, 0, NAN, NAN])


def test_jax_is_imported_only_when_it_is_used():
    script = (
        "import sys, pymc_degradation as dg, pytensor.tensor as pt;"
        "assert not {'jax', 'matplotlib.pyplot'} & set(sys.modules);"
        "h = pt.dscalar(); print(dg.special.owens_t(h, 1).eval({h: 0.0}, mode='JAX'))"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert float(output.stdout) == pytest.approx(0.125)


def test_rewrites_pass_over_a_kernel():
    a = pt.dvector()
    graph = pt.log(a * pt.abs(log_gammainc(a, 1.0)))
    with pytensor.config.change_flags(on_opt_error="raise"):
        assert_allclose(graph.eval({a: [2.0]}), np.log(-2 * np.log(special.gammainc(2, 1))))
