"""The priors of the two papers on the bounded transformed gamma process."""

import pymc as pm

from pymc_degradation._base import arguments
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._internal import (
    GammaLaw,
    ImproperReciprocalLaw,
    ShiftedLaw,
    make_rv,
)
from pymc_degradation.evidence._internal import is_improper


def _check(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None:
            arguments.positive(name, value)


def _above(floor: float, mean: float | None, sd: float | None) -> Tensor:
    """Return 1 / x, an exponential or a gamma law above `floor`, by how much is known."""
    if mean is None:
        if sd is not None:
            raise ValueError("sd needs a mean.")
        return make_rv(floor, law=ImproperReciprocalLaw())
    if mean <= floor:
        raise ValueError(f"mean must be above {floor:g}; it is {mean:g}.")
    excess = mean - floor
    rate = excess / (excess if sd is None else sd) ** 2
    return make_rv(floor, rate * excess, rate, law=ShiftedLaw(GammaLaw()))


def _between(low: float, high: float, mean: float | None, sd: float | None) -> Tensor:
    """Return a uniform law or, on (0, 1), a beta law."""
    if mean is None and sd is None:
        return pm.Uniform.dist(float(low), float(high))
    if mean is None or sd is None:
        raise ValueError("Give both mean and sd, or neither.")
    if not sd**2 < mean * (1 - mean):
        raise ValueError(f"No law between 0 and 1 has the mean {mean:g} and the sd {sd:g}.")
    size = mean * (1 - mean) / sd**2 - 1
    return pm.Beta.dist(as_float(mean * size), as_float((1 - mean) * size))


def bound(
    above: float | None = None,
    below: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
) -> Tensor:
    """Make a prior for the level that the process never reaches.

    ======================  ==================================================================
    Known                   PriorSpec
    ======================  ==================================================================
    nothing, or `above`     1 / bound (improper)
    `above`, `below`        uniform
    `above`, `mean`         exponential from `above`; a mean of 50 times `above` is vague
    `above`, `mean`, `sd`   gamma from `above`
    ======================  ==================================================================

    The bound always exceeds the largest reading. Pass that as `above` if no other floor is known.

    Examples
    --------
    >>> dg.priors.is_proper(dg.priors.bound(above=4.3, mean=4.6, sd=0.3))
    True
    >>> dg.priors.is_proper(dg.priors.bound(above=4.3))
    False
    """
    above = None if above is None else arguments.number("above", above)
    _check(above=above or None, below=below, mean=mean, sd=sd)
    if above is None and (below, mean) != (None, None):
        raise ValueError("Give `above` too: a known floor, or else the largest reading.")
    if below is None:
        return _above(above or 0.0, mean, sd)
    if (mean, sd) != (None, None):
        raise ValueError("Give either a range or a mean and sd.")
    if not below > (above or 0.0):
        raise ValueError(f"below must exceed above, but they are {below:g} and {above:g}.")
    return _between(above or 0.0, below, None, None)


def power(
    inflection: bool | None = None, mean: float | None = None, sd: float | None = None
) -> Tensor:
    """Make a prior for the clock's exponent. The mean curve has an inflection if it exceeds 1.

    ==================================  ======================================================
    Known                               PriorSpec
    ==================================  ======================================================
    nothing                             1 / power (improper)
    ``inflection=False``                uniform on (0, 1)
    ``inflection=False``, `mean`, `sd`  beta
    ``inflection=True``                 1 / power above 1 (improper)
    ``inflection=True``, `mean`, `sd`   gamma from 1
    `sd`, and perhaps `mean`            gamma; the mean is 1 by default, a nearly straight start
    ==================================  ======================================================

    Examples
    --------
    >>> dg.priors.is_proper(dg.priors.power(inflection=True, mean=1.5, sd=0.3))
    True
    """
    _check(mean=mean, sd=sd)
    if inflection is None:
        return _above(0.0, 1.0 if mean is None and sd is not None else mean, sd)
    return (
        _above(1.0, mean, sd)
        if arguments.flag("inflection", inflection)
        else _between(0, 1, mean, sd)
    )


def is_proper(prior: Tensor) -> bool:
    """Say whether a prior integrates to 1, as a marginal likelihood requires."""
    return not is_improper(prior)
