"""A law: the formulas of a distribution as plain PyTensor, apart from PyMC's machinery."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc.distributions import transforms
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.numerics import Upper, only_where

type Conditions = dict[str, Tensor]
type Draw = tuple[Rng, Tensor]
type Support = tuple[TensorLike | None, TensorLike | None]


@dataclass(frozen=True)
class Law[*Params](ABC):
    """What every law defines. The methods take its `Params` last, in a fixed order."""

    improper = False

    @property
    def name(self) -> str:
        """The name that PyMC prints."""
        return type(self).__name__.removesuffix("Law")

    def signature(self, n_params: int) -> tuple[str, str]:
        """Return the core shapes of the parameters and of a draw, as a gufunc writes them."""
        return ",".join(["()"] * n_params), "()"

    def core_ndims(self, n_params: int) -> list[int]:
        """Return how many last axes of each parameter belong to one draw."""
        return [int(core != "()") for core in self.signature(n_params)[0].split(",")]

    @abstractmethod
    def conditions(self, *params: *Params) -> Conditions:
        """Return what the parameters must satisfy, by its wording in the error."""

    @abstractmethod
    def logp(self, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log density anywhere."""

    @abstractmethod
    def draw(self, rng: Rng, size: Size, *params: *Params) -> Draw:
        """Return the next generator, and draws."""

    @abstractmethod
    def centre(self, *params: *Params) -> Tensor:
        """Return a point of high density, from which to start sampling."""

    @abstractmethod
    def transform(self, params: tuple[*Params]) -> Transform | None:
        """Return the map from the support to the real line."""


class ScalarLaw[*Params](Law[*Params]):
    """A law on an interval. A family gives the formulas that hold strictly inside it."""

    has_quantile = True

    def support(self, *params: *Params) -> Support:
        """Return the ends of the support, with None for an infinite one."""
        return 0.0, None

    @abstractmethod
    def log_density(self, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log density."""

    @abstractmethod
    def log_tail(self, upper: bool, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log of the upper or lower tail, directly."""

    @abstractmethod
    def quantile(self, upper: Upper, log_prob: Tensor, /, *params: *Params) -> Tensor:
        """Invert `log_tail`."""

    def mean(self, *params: *Params) -> Tensor:
        """Compute the mean, which is infinite if it does not exist."""
        raise NotImplementedError(f"{self.name} has no formula for its mean")

    @property
    def has_mean_formula(self) -> bool:
        return type(self).mean is not ScalarLaw.mean

    def quick_mean(self, *params: *Params) -> Tensor:
        """Compute the mean where that is cheap, and give NaN elsewhere."""
        return self.mean(*params)

    def log_share_of_mean_beyond(self, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log of the share of the mean that is owed to values above `x` >= 0."""
        raise NotImplementedError(f"{self.name} has no formula for parts of its mean")

    def log_density_at_lower_end(self, *params: *Params) -> TensorLike:
        """Return the log density at the lower end of the support."""
        return -np.inf

    def centre(self, *params: *Params) -> Tensor:
        return self.quantile(False, pt.as_tensor(np.log(0.5)), *params)

    def draw(self, rng: Rng, size: Size, *params: *Params) -> Draw:
        rng, exponential = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        return rng, self.quantile(True, -exponential, *params)

    def ends(self, *params: *Params) -> tuple[TensorLike, TensorLike]:
        """Return the ends of the support as numbers."""
        lower, upper = self.support(*params)
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def _inside(
        self, formula: Callable[..., Tensor], x: Tensor, params: tuple[Any, ...], outside: Tensor
    ) -> Tensor:
        lower, upper = self.ends(*params)
        outside = pt.switch(pt.isnan(x), np.nan, outside)
        return only_where((x > lower) & (x < upper), formula, (x, *params), outside)

    def logp(self, x: Tensor, /, *params: *Params) -> Tensor:
        at_end = self.log_density_at_lower_end(*params)
        outside = pt.switch(pt.eq(x, self.ends(*params)[0]), at_end, -np.inf)
        return self._inside(self.log_density, x, params, outside)

    def log_probability(self, upper: bool, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log of the upper or lower tail anywhere."""
        below = x <= self.ends(*params)[0]
        outside = pt.switch(below if upper else ~below, 0.0, -np.inf)
        return self._inside(lambda *args: self.log_tail(upper, *args), x, params, outside)

    def transform(self, params: tuple[*Params]) -> Transform | None:
        lower, upper = self.support(*params)
        if upper is None and lower is None:
            return None
        if upper is None and isinstance(lower, float) and lower == 0:
            return transforms.log
        return transforms.Interval(bounds_fn=lambda rng, size, *params: self.support(*params))


def positive(**params: Tensor) -> Conditions:
    """Return the conditions that the named parameters are positive."""
    return {f"{name} > 0": value > 0 for name, value in params.items()}


def power_law_at_zero(alpha: Tensor, log_rate: Tensor) -> Tensor:
    """Return the log density at 0 of a law that starts like x^(alpha - 1)."""
    return pt.switch(alpha < 1, np.inf, pt.switch(pt.eq(alpha, 1), log_rate, -np.inf))
