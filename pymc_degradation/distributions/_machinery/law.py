"""A law: the formulas of a distribution as plain PyTensor, apart from PyMC's machinery."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pymc.distributions import transforms
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Rng, Size, Tensor
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._portable.scalar import Conditions, ScalarFormulas

type Draw = tuple[Rng, Tensor]
type Support = tuple[TensorLike | None, TensorLike | None]


@dataclass(frozen=True)
class Law[*Params](ABC):
    """What every law defines. The methods take its `Params` last, in a fixed order."""

    improper = False

    @property
    def name(self) -> str:
        return type(self).__name__.removesuffix("Law")

    @property
    def label(self) -> str:
        """What PyMC prints: the name, and any option that is no parameter."""
        return self.name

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


class ScalarLaw[*Params](ScalarFormulas[*Params], Law[*Params]):
    """The formulas of a law on an interval, with its support, its mean and its transform."""

    has_quantile = True
    only_where = staticmethod(only_where)

    def support(self, *params: *Params) -> Support:
        """Return the ends of the support, with None for an infinite one."""
        return 0.0, None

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

    def ends(self, *params: *Params) -> tuple[TensorLike, TensorLike]:
        """Return the ends of the support as numbers."""
        lower, upper = self.support(*params)
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def transform(self, params: tuple[*Params]) -> Transform | None:
        lower, upper = self.support(*params)
        if upper is None and lower is None:
            return None
        if upper is None and isinstance(lower, float) and lower == 0:
            return transforms.log
        return transforms.Interval(bounds_fn=lambda rng, size, *params: self.support(*params))
