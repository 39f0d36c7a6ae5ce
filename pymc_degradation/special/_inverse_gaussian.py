"""Functions of tensors for the inverse Gaussian law whose mean and variance are both a."""

import pytensor.tensor as pt

from pytensor.tensor import TensorVariable

from pymc_degradation.special import _hessians
from pymc_degradation.special._kernels import inverse_gaussian
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._normal import normal_hazard_excess
from pymc_degradation.special._op import Kernel

_ONCE = {0: (1, 2)}

# It takes a, x and whether the tail is the upper one, and gives the log of that tail.
log_invgauss_tail = Kernel(
    inverse_gaussian.log_invgauss_tail, 3, 3, _ONCE, _hessians.log_invgauss_tail
).value
_IN_X = _hessians.of_inverse(lambda y, a, upper: log_invgauss_tail(a, pt.exp(y), upper), 1)
_IN_SHAPE = _hessians.of_inverse(lambda y, x, upper: log_invgauss_tail(pt.exp(y), x, upper), 1)
# It takes the log of the tail in place of x, and gives log x.
log_invgauss_quantile = Kernel(inverse_gaussian.log_invgauss_quantile, 3, 3, _ONCE, _IN_X).value
# It takes x, the log of the tail and whether that is the upper one, and gives log a.
log_invgauss_shape_quantile = Kernel(
    inverse_gaussian.log_invgauss_shape_quantile, 3, 3, _ONCE, _IN_SHAPE
).value


def _log_gaussian_factor(a: TensorVariable, x: TensorVariable) -> TensorVariable:
    return -0.5 * ((x - a) / pt.sqrt(x)) ** 2 - LOG_SQRT_2PI


def log_invgauss_density(a: TensorVariable, x: TensorVariable) -> TensorVariable:
    """Compute the log density at x."""
    return _log_gaussian_factor(a, x) + pt.log(a) - 1.5 * pt.log(x)


def log_invgauss_shape_density(a: TensorVariable, x: TensorVariable) -> TensorVariable:
    """Compute the log of the derivative of the upper tail in a."""
    root = pt.sqrt(x)
    v = (x + a) / root
    excess = normal_hazard_excess(v)
    return _log_gaussian_factor(a, x) + pt.log(2 * (excess + a / root) / ((v + excess) * root))
