"""The special functions beside PyTensor's and SciPy's."""

import timeit

import numpy as np
import pytensor
import pytensor.tensor as pt

from scipy import special

import pymc_degradation as dg

from benchmarks.report import report

N = 20_000


def nanoseconds(function, *args):
    function(*args)
    return min(timeit.repeat(lambda: function(*args), number=3, repeat=7)) / (3 * N) * 1e9


def main():
    rng, inputs = np.random.default_rng(1), pt.dvectors(2)
    a = np.exp(rng.uniform(np.log(0.5), np.log(300), N))
    x = rng.gamma(a)
    times, results = [], []
    for value in (dg.special.log_gammainc(*inputs), pt.log(pt.gammainc(*inputs))):
        function = pytensor.function(inputs, [value, *pt.grad(value.sum(), inputs)])
        times.append(nanoseconds(function, a, x))
        results.append(function(a, x))
    np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-7)
    report(
        "log_gammainc with gradients: times PyTensor's speed",
        times[1] / times[0],
        "{:.0f} against {:.0f} ns".format(*times),
        least=2,
    )

    h, slope = rng.normal(0, 2, (2, N))
    ours = pytensor.function(inputs, dg.special.owens_t(*inputs))
    times = [nanoseconds(function, h, slope) for function in (ours, special.owens_t)]
    report(
        "owens_t: times SciPy's time",
        times[0] / times[1],
        "{:.0f} against {:.0f} ns".format(*times),
        most=2,
    )
