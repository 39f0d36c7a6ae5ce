"""Log-space arithmetic and masking that keep gradients finite."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from pytensor.graph.basic import Constant
from pytensor.tensor import TensorLike

from pymc_degradation._tensors import Tensor
from pymc_degradation.special._guard import guarded


def only_where(
    mask: Tensor, function: Callable[..., Tensor], args: Sequence[Tensor], otherwise: TensorLike
) -> Tensor:
    """Take ``function(*args)`` where `mask` holds, and `otherwise` elsewhere.

    A plain switch would multiply the unused side's gradient by zero, and so pass on its NaN.
    Guarding the arguments as well discards that gradient.
    """
    # A constant has no gradient, but PyTensor's rewrites must not meet a division by a literal 0.
    masked = (x if isinstance(x, Constant) and x.data.any() else guarded(mask, x) for x in args)
    return pt.switch(mask, function(*masked), otherwise)


def logaddexp(a: Tensor, b: Tensor) -> Tensor:
    """Compute log(exp(a) + exp(b)), also where both are -inf."""
    larger, smaller = pt.switch(a > b, a, b), pt.switch(a > b, b, a)
    return larger + only_where(
        smaller > -np.inf, lambda x, y: pt.softplus(y - x), (larger, smaller), 0.0
    )


def logdiffexp(larger: Tensor, smaller: Tensor) -> Tensor:
    """Compute log(exp(larger) - exp(smaller)), which is -inf unless larger > smaller."""
    return only_where(
        larger > smaller, lambda x, y: x + pt.log1mexp(y - x), (larger, smaller), -np.inf
    )


def as_tail(log_prob: Tensor, upper: TensorLike, wanted_upper: bool) -> Tensor:
    """Restate the log probability of the upper or lower tail as that of the wanted one."""
    if isinstance(upper, bool):
        return log_prob if upper == wanted_upper else pt.log1mexp(log_prob)
    return only_where(pt.neq(upper, int(wanted_upper)), pt.log1mexp, (log_prob,), log_prob)


def tail_sign(upper: TensorLike) -> TensorLike:
    """Return -1 for the upper tail and 1 for the lower."""
    return 1.0 - 2.0 * upper


def unit_legendre_sum(function: Callable[[Tensor], Tensor], n: int, ndim: int) -> Tensor:
    """Integrate over (0, 1) by Gauss-Legendre; `function` gets the nodes on a new first axis."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    shape = (n,) + (1,) * ndim
    values = function(pt.as_tensor((nodes.reshape(shape) + 1) / 2))
    return (values * weights.reshape(shape) / 2).sum(axis=0)
