"""Incomplete gamma functions of tensors."""

import pytensor.tensor as pt

from pytensor.tensor import TensorLike, TensorVariable

from pymc_degradation.special import _hessians
from pymc_degradation.special._kernels import gamma
from pymc_degradation.special._op import Kernel

_TWICE = {0: (1, 2), 1: (3, 4), 2: (4, 5)}
_ONCE = {0: (1, 2)}

_tail = Kernel(gamma.log_gamma_tail, 3, 6, _TWICE)
_IN_X = _hessians.of_inverse(lambda y, a, upper: _tail.value(a, pt.exp(y), upper), 1)
_IN_SHAPE = _hessians.of_inverse(lambda y, x, upper: _tail.value(pt.exp(y), x, upper), 1)
# It takes positive a and x, and gives the log of the derivative of P(a, x) in x.
log_gamma_density = Kernel(gamma.log_gamma_density, 2, 6, _TWICE).value
# It takes a, the log of a tail and whether that is the upper one, and gives log x.
log_gamma_quantile = Kernel(gamma.log_gamma_quantile, 3, 3, _ONCE, _IN_X).value
# It takes x in place of a, and gives log a.
log_gamma_shape_quantile = Kernel(gamma.log_gamma_shape_quantile, 3, 3, _ONCE, _IN_SHAPE).value


def log_gammainc(a: TensorLike, x: TensorLike) -> TensorVariable:
    r"""Compute the log of the regularised lower incomplete gamma function.

    .. math:: \log P(a, x) = \log \frac{1}{\Gamma(a)} \int_0^x t^{a - 1} e^{-t} dt

    It can be differentiated twice in both arguments. It is -inf at x = 0, 0 at x = inf or
    a = 0, and NaN for a negative argument.

    Examples
    --------
    >>> round(float(dg.special.log_gammainc(400, 10).eval()), 6)
    -1089.441409
    """
    return log_gamma_tail(a, x, upper=False)


def log_gammaincc(a: TensorLike, x: TensorLike) -> TensorVariable:
    r"""Compute the log of the regularised upper incomplete gamma function.

    .. math:: \log Q(a, x) = \log \frac{1}{\Gamma(a)} \int_x^\infty t^{a - 1} e^{-t} dt

    It can be differentiated twice in both arguments. It is 0 at x = 0, -inf at x = inf or
    a = 0, and NaN for a negative argument.

    Examples
    --------
    >>> round(float(dg.special.log_gammaincc(2, 800).eval()), 6)
    -793.314139
    """
    return log_gamma_tail(a, x, upper=True)


def log_gamma_tail(a: TensorLike, x: TensorLike, upper: TensorLike) -> TensorVariable:
    """Compute log Q(a, x) where `upper` is true and log P(a, x) elsewhere."""
    return _tail(a, x, upper)[0]


def log_gamma_shape_density(a: TensorLike, x: TensorLike) -> TensorVariable:
    """Compute the log of the derivative of Q(a, x) in a, for a >= 0 and x > 0."""
    # The derivative is constant to rounding below this floor.
    a = pt.maximum(a, 1e-100)
    # Either tail gives it, but the log of one that is nearly 1 has an underflowing slope.
    value, slope, *_ = _tail(a, x, pt.gt(x, a))
    return value + pt.log(pt.abs(slope))
