import numpy as np
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose

from pymc_degradation.distributions._machinery.numerics import as_tail
from tests.helpers import evaluate


@pytest.mark.parametrize(("wanted_upper", "expected"), [(True, [0.1, 0.9]), (False, [0.9, 0.1])])
def test_a_tail_that_differs_by_element(wanted_upper, expected):
    given = pt.as_tensor(np.log(0.1)), pt.as_tensor(np.array([True, False]))
    assert_allclose(np.exp(evaluate(as_tail(*given, wanted_upper))), expected)
