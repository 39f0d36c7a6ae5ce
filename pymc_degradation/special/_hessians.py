"""The second derivatives of kernels, in closed form from the first ones that they return."""

from collections.abc import Callable, Sequence

import pytensor
import pytensor.tensor as pt

from pytensor.tensor import TensorVariable

from pymc_degradation.special._op import Hessian, Matrix

type Tensors = Sequence[TensorVariable]


def _of_log(over_value: Matrix, slopes: Tensors) -> Matrix:
    """Turn F'' / F into the second derivatives of log F, whose first ones are `slopes`."""
    return [
        [entry - first * second for entry, second in zip(row, slopes, strict=True)]
        for row, first in zip(over_value, slopes, strict=True)
    ]


def owens_t(inputs: Tensors, outputs: Tensors) -> Matrix:
    (h, a), (_, d_h, d_a) = inputs, outputs
    mixed = -h * (1 + a**2) * d_a
    return [[-h * d_h - a * (1 + a**2) * d_a, mixed], [mixed, -a * (h**2 + 2 / (1 + a**2)) * d_a]]


def log_skewnorm_cdf(inputs: Tensors, outputs: Tensors) -> Matrix:
    # The cdf is Phi(h) - 2 T(h, a), and Phi obeys the same linear equations as T.
    return _of_log(owens_t(inputs, outputs), outputs[1:])


def log_invgauss_tail(inputs: Tensors, outputs: Tensors) -> Matrix:
    (a, x, _), (_, d_a, d_x) = inputs, outputs
    # Where the tail is certain, both slopes are 0 and a or x may be 0 or infinite.
    a, x = (pt.switch(pt.eq(d_x, 0), 1.0, value) for value in (a, x))
    mixed = d_x * (1 / a + (x - a) / x)
    in_x = -d_x * (3 + (x - a) * (1 + a / x)) / (2 * x)
    return _of_log([[2 * (d_a + d_x), mixed], [mixed, in_x]], outputs[1:])


def normal_hazard_excess(inputs: Tensors, outputs: Tensors) -> Matrix:
    [z], (excess, slope) = inputs, outputs
    return [[(slope + 1) * excess + (excess + z) * slope]]


def normal_quantile(inputs: Tensors, outputs: Tensors) -> Matrix:
    z, slope = outputs
    return [[slope * (1 + z * slope)]]


def of_inverse(log_tail: Callable[..., TensorVariable], log_prob_at: int) -> Hessian:
    """Return that of the y which solves ``log_tail(y, parameter, *switches) == log_prob``.

    The kernel's first two inputs are the parameter and `log_prob`, which has this position.
    """

    def hessian(inputs: Tensors, outputs: Tensors) -> Matrix:
        y, *slopes = outputs
        in_prob, in_parameter = slopes[log_prob_at], slopes[1 - log_prob_at]
        # Copies, so that the derivatives are partial ones, and are not summed over any axis.
        y, parameter = (x.copy() for x in pt.broadcast_arrays(y, inputs[1 - log_prob_at]))
        tail = log_tail(y, parameter, *inputs[2:])
        by_y, by_parameter = pytensor.grad(tail.sum(), [y, parameter], [y, parameter])
        yy, mixed = pytensor.grad(by_y.sum(), [y, parameter], [y, parameter])
        pp = pytensor.grad(by_parameter.sum(), parameter, [y, parameter])
        crossed = -(yy * in_parameter + mixed) * in_prob**2
        of_parameter = -(yy * in_parameter**2 + 2 * mixed * in_parameter + pp) * in_prob
        of_prob = -yy * in_prob**3
        first, second = (of_parameter, of_prob) if log_prob_at else (of_prob, of_parameter)
        return [[first, crossed], [crossed, second]]

    return hessian
