"""Conversion to tensors."""

import numpy as np
import pytensor.tensor as pt

from pytensor.tensor import TensorLike, TensorVariable

type Tensor = TensorVariable


def as_float(x: TensorLike) -> Tensor:
    """Convert to a float64 tensor. A number or an array stays a constant."""
    if not isinstance(x, pt.Variable):
        try:
            return pt.constant(np.array(x, dtype="float64"), dtype="float64")
        except (TypeError, ValueError):  # a list that holds tensors
            pass
    return pt.as_tensor(x).astype("float64")
