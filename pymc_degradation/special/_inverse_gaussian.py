"""Functions of tensors for the inverse Gaussian law whose mean and variance are both a."""

import pytensor.tensor as pt

from pytensor.tensor import TensorLike, TensorVariable

from pymc_degradation.special._kernels import inverse_gaussian
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._normal import normal_hazard_excess
from pymc_degradation.special._op import Kernel

_tail = Kernel(inverse_gaussian.log_invgauss_tail, 3, 3, {0: (1, 2)})
_quantile = Kernel(inverse_gaussian.log_invgauss_quantile, 3, 3, {0: (1, 2)})
_shape_quantile = Kernel(inverse_gaussian.log_invgauss_shape_quantile, 3, 3, {0: (1, 2)})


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


def log_invgauss_tail(a: TensorLike, x: TensorLike, upper: TensorLike) -> TensorVariable:
    """Compute the log of the upper or lower tail at x."""
    return _tail(a, x, upper)[0]


def log_invgauss_quantile(a: TensorLike, log_prob: TensorLike, upper: TensorLike) -> TensorVariable:
    """Invert `log_invgauss_tail` in x, and return log x."""
    return _quantile(a, log_prob, upper)[0]


def log_invgauss_shape_quantile(
    x: TensorLike, log_prob: TensorLike, upper: TensorLike
) -> TensorVariable:
    """Invert `log_invgauss_tail` in a, and return log a."""
    return _shape_quantile(x, log_prob, upper)[0]
