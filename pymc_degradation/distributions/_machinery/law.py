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

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.numerics import only_where

type Conditions = dict[str, Tensor]
type Draw = tuple[Any, Tensor]
type Support = tuple[TensorLike | None, TensorLike | None]


@dataclass(frozen=True)
class Law(ABC):
    """What every law defines. The methods take the parameters last, in a fixed order."""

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
    def conditions(self, *params: Any, **_: Any) -> Conditions:
        """Return what the parameters must satisfy, by its wording in the error."""

    @abstractmethod
    def logp(self, x: Tensor, *params: Tensor) -> Tensor:
        """Compute the log density anywhere."""

    @abstractmethod
    def draw(self, *args: Any, **_: Any) -> Draw:
        """Take a generator, a size and the parameters; return the next generator and draws."""

    @abstractmethod
    def centre(self, *params: Any, **_: Any) -> Tensor:
        """Return a point of high density, from which to start sampling."""

    @abstractmethod
    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
        """Return the map from the support to the real line."""


class ScalarLaw(Law):
    """A law on an interval. A family gives the formulas that hold strictly inside it."""

    def support(self, *params: Any, **_: Any) -> Support:
        """Return the ends of the support, with None for an infinite one."""
        return 0.0, None

    @abstractmethod
    def log_density(self, *args: Any, **_: Any) -> Tensor:
        """Take x and the parameters; compute the log density."""

    @abstractmethod
    def log_tail(self, *args: Any, **_: Any) -> Tensor:
        """Take `upper`, x and the parameters; compute the log of that tail, directly."""

    @abstractmethod
    def quantile(self, *args: Any, **_: Any) -> Tensor:
        """Take `upper` (which may be a tensor), a log probability and the parameters."""

    def mean(self, *params: Any, **_: Any) -> Tensor:
        """Compute the mean, which is infinite if it does not exist."""
        raise NotImplementedError(f"{self.name} has no formula for its mean")

    def log_density_at_lower_end(self, *params: Any, **_: Any) -> TensorLike:
        """Return the log density at the lower end of the support."""
        return -np.inf

    def centre(self, *params: Any, **_: Any) -> Tensor:
        return self.quantile(False, pt.as_tensor(np.log(0.5)), *params)

    def draw(self, *args: Any, **_: Any) -> Draw:
        rng, size, *params = args
        rng, exponential = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        return rng, self.quantile(True, -exponential, *params)

    def ends(self, *params: Tensor) -> tuple[TensorLike, TensorLike]:
        """Return the ends of the support as numbers."""
        lower, upper = self.support(*params)
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def _inside(
        self, formula: Callable[..., Tensor], x: Tensor, params: tuple[Tensor, ...], outside: Any
    ) -> Tensor:
        lower, upper = self.ends(*params)
        outside = pt.switch(pt.isnan(x), np.nan, outside)
        return only_where((x > lower) & (x < upper), formula, (x, *params), outside)

    def logp(self, x: Tensor, *params: Tensor) -> Tensor:
        at_end = self.log_density_at_lower_end(*params)
        outside = pt.switch(pt.eq(x, self.ends(*params)[0]), at_end, -np.inf)
        return self._inside(self.log_density, x, params, outside)

    def log_probability(self, upper: bool, x: Tensor, *params: Tensor) -> Tensor:
        """Compute the log of the upper or lower tail anywhere."""
        below = x <= self.ends(*params)[0]
        outside = pt.switch(below if upper else ~below, 0.0, -np.inf)
        return self._inside(lambda *args: self.log_tail(upper, *args), x, params, outside)

    def transform(self, params: tuple[Tensor, ...]) -> Transform | None:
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
