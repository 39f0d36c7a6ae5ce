"""Sample a positive parameter in coordinates that follow its conditional posterior.

Given the other parameters, the data roughly fix a rate's log at `guess` with some `precision`.
Combined with the prior, that gives a centre and a width which the transform divides out. It is
non-centred where data are weak and centred where they are strong, so there is no funnel. The
prior and the posterior are unchanged, however poor the guess.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc.logprob.transforms import Transform

from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.sampling._axes import Unconstrained
from pymc_degradation.sampling._reparameterised import add_reparameterised


@dataclass(frozen=True)
class _PartlyCentred(Transform):
    ceiling: float
    name = "steered"  # as in the names of released models' value variables
    ndim_supp = 0

    # Below a finite ceiling the coordinate is log(x / (1 - x / ceiling)), which is nearly log x.
    def forward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return (pt.log(value) - pt.log1p(-value / self.ceiling) - centre) / width

    def _log_value(self, u: Tensor) -> Tensor:
        return u if self.ceiling == np.inf else u - pt.softplus(u - np.log(self.ceiling))

    def backward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return pt.exp(self._log_value(centre + width * value))

    def log_jac_det(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        u = centre + width * value
        return 2 * self._log_value(u) - u + pt.log(width)


def log_moments(prior: Tensor, near: float) -> tuple[float, float]:
    """Return the mean and standard deviation of a prior's log, within e^20 of exp(`near`)."""
    return Unconstrained(0.0, np.inf).moments(prior, near)


def add_partly_centred(
    name: str,
    prior: Tensor,
    prior_log_moments: tuple[Numeric, Numeric],
    guess: Numeric,
    precision: Numeric,
    ceiling: float = np.inf,
    dims: str | None = None,
) -> Tensor:
    """Add a parameter with the distribution `prior` on (0, `ceiling`) to the model in context."""
    mean, sd = prior_log_moments
    kept = 1 / (1 + precision * sd**2)
    centre = guess + kept * (mean - guess)
    start = pt.minimum(centre, np.log(ceiling / 2))
    return add_reparameterised(
        name, _PartlyCentred(ceiling), prior, start, sd * pt.sqrt(kept), dims=dims
    )


@dataclass(frozen=True)
class _NonCentredAbove(Transform):
    """Non-centred well above a floor, and logarithmic in the distance next to it."""

    name = "above"
    ndim_supp = 0

    def forward(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        height = pt.log(value / floor) / sd
        return height + pt.log1mexp(-height) - (mean - pt.log(floor)) / sd

    def backward(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        return floor * pt.exp(sd * pt.softplus(value + (mean - pt.log(floor)) / sd))

    def log_jac_det(
        self, value: Tensor, dist: Tensor, floor: Tensor, mean: Tensor, sd: Tensor
    ) -> Tensor:
        u = value + (mean - pt.log(floor)) / sd
        return pt.log(floor * sd) + sd * pt.softplus(u) - pt.softplus(-u)


def add_non_centred_above(
    name: str, prior: Tensor, prior_log_moments: tuple[Numeric, Numeric], floor: Numeric, dims: str
) -> Tensor:
    """Add a parameter that is sampled only above `floor`, below which the likelihood is zero."""
    return add_reparameterised(
        name, _NonCentredAbove(), prior, floor, *prior_log_moments, dims=dims
    )


@dataclass(frozen=True)
class _Affine(Transform):
    log: bool
    name = "affine"
    ndim_supp = 0

    def forward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return ((pt.log(value) if self.log else value) - centre) / width

    def backward(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return pt.exp(centre + width * value) if self.log else centre + width * value

    def log_jac_det(self, value: Tensor, dist: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return pt.log(width) + (centre + width * value if self.log else pt.zeros_like(value))


def add_centred(
    name: str,
    prior: Tensor,
    centre: Numeric,
    width: Numeric,
    dims: str | None = None,
    log: bool = False,
) -> Tensor:
    """Add a real parameter, or with `log` a positive one, sampled in `width`s from `centre`."""
    return add_reparameterised(name, _Affine(log), prior, centre, width, dims=dims)
