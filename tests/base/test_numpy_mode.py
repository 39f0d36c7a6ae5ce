"""Graphs evaluated in NumPy agree with PyTensor's own Python back end."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode
from pytensor.conditional import ifelse

from pymc_degradation._base.numpy_mode import numpy_function

FORMULAS = {
    "mixed choice": lambda x, y: pt.switch(x > 0, pt.log(x), y),
    "one-sided choice": lambda x, y: pt.switch(x < 99, x[0] * 2, y),
    "other-sided choice": lambda x, y: pt.switch(x > 99, y, 3),
    "shared steps": lambda x, y: pt.exp(x) * y + pt.exp(x) - (y - x) / (x - y),
    "small integers": lambda x, y: pt.log(pt.constant(3, dtype="int8")) * x + (x > 0) + (y > 0),
    "known shape": lambda x, y: pt.zeros_like(pt.specify_shape(x, 3)) + y.shape[0],
    "many terms": lambda x, y: pt.add(x, y, x) * pt.mul(x, y, y),
    "lazy branch": lambda x, y: ifelse(x.sum() > 0, x.cumsum(), x[::-1]),
    "indexing": lambda x, y: y[[1, 0, 1], 1:].max(axis=0) + x[0].set(4).sum(),
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_values_shapes_and_types(formula):
    inputs = pt.dvector(), pt.dmatrix()
    graph = formula(*inputs)
    ours, theirs = (
        numpy_function(inputs, graph),
        pytensor.function(inputs, graph, mode=Mode("py", None), on_unused_input="ignore"),
    )
    for sign in (1, -1):
        values = sign * np.array([0.5, -1.5, 2.0]), np.arange(-2.2, 3).reshape(2, 3)
        with np.errstate(invalid="ignore"):
            assert_allclose(ours(*values), theirs(*values), rtol=1e-7, strict=True)
