"""Normal and skew-normal functions of tensors."""

from pytensor.tensor import TensorLike, TensorVariable

from pymc_degradation.special import _hessians
from pymc_degradation.special._kernels import normal, skew_normal
from pymc_degradation.special._op import Kernel

# The standard normal's log cdf, with a finite gradient in both tails.
log_normal_cdf = Kernel(normal.log_normal_cdf, 1, 3, {0: (1,), 1: (2,)}).value
# Its inverse.
normal_quantile = Kernel(normal.normal_quantile, 1, 2, {0: (1,)}, _hessians.normal_quantile).value
# The standard normal's hazard less z, which cancels for large z.
normal_hazard_excess = Kernel(
    normal.normal_hazard_excess, 1, 2, {0: (1,)}, _hessians.normal_hazard_excess
).value
_owens_t = Kernel(skew_normal.owens_t, 2, 3, {0: (1, 2)}, _hessians.owens_t)
_log_skewnorm_cdf = Kernel(
    skew_normal.log_skewnorm_cdf, 2, 3, {0: (1, 2)}, _hessians.log_skewnorm_cdf
)
# The inverse of `log_skewnorm_cdf` in z.
skewnorm_quantile = Kernel(
    skew_normal.skewnorm_quantile,
    2,
    3,
    {0: (1, 2)},
    _hessians.of_inverse(_log_skewnorm_cdf.value, 0),
).value


def owens_t(h: TensorLike, a: TensorLike) -> TensorVariable:
    r"""Compute Owen's T function, with two derivatives in both arguments.

    .. math:: T(h, a) = \frac{1}{2\pi} \int_0^a \frac{e^{-h^2 (1 + x^2) / 2}}{1 + x^2} dx

    Examples
    --------
    >>> round(float(dg.special.owens_t(0, 1).eval()), 12)
    0.125
    """
    return _owens_t(h, a)[0]


def log_skewnorm_cdf(z: TensorLike, alpha: TensorLike) -> TensorVariable:
    r"""Compute the standard skew-normal's log cdf, with two derivatives in both arguments.

    .. math:: \log F(z, \alpha) = \log(\Phi(z) - 2 T(z, \alpha))

    The short tail is integrated directly, so the difference never cancels.

    Examples
    --------
    >>> round(float(dg.special.log_skewnorm_cdf(-6, 2).eval()), 6)
    -97.048521
    """
    return _log_skewnorm_cdf(z, alpha)[0]
