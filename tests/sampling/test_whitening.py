"""The search for the mode, on a normal law."""

import numpy as np

from numpy.testing import assert_allclose

from pymc_degradation.sampling._whitening import whitening

SIZE = 30
CENTRE, PRECISIONS = np.linspace(-2, 2, SIZE), np.geomspace(1, 1e3, SIZE)


def normal(z):
    return -PRECISIONS @ (z - CENTRE) ** 2 / 2, -PRECISIONS * (z - CENTRE)


def test_it_finds_the_mode_and_the_scales():
    mode, root = whitening(normal, SIZE)
    assert_allclose(mode, CENTRE, atol=0.02)
    assert_allclose(root, np.diag(2 / np.sqrt(PRECISIONS)), atol=1e-6)


def test_it_ends_although_the_gradient_is_not_that_of_any_density():
    calls, twist = [], np.eye(SIZE) + (np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)) / 10

    def twisted(z):
        calls.append(z)
        assert len(calls) < 5000
        return -PRECISIONS @ (z - 0.01) ** 2 / 2, -PRECISIONS * (twist @ (z - 0.01))

    assert np.isfinite(whitening(twisted, SIZE)[0]).all()
